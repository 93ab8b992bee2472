import uuid

import pytest
from support.servers import postgres


@pytest.fixture(scope="session")
def server():
    with postgres() as url:
        yield url


@pytest.fixture(params=["sqlite", "postgresql"])
def new_location(request, tmp_path):
    def location():
        name = f"d{uuid.uuid4().hex}"
        if request.param == "sqlite":
            return tmp_path / f"{name}.db"
        url = request.getfixturevalue("server")
        with pytest.importorskip("psycopg").connect(url + "postgres", autocommit=True) as admin:
            admin.execute(f"CREATE DATABASE {name}")
        return url + name

    return location
