import uuid

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from support.servers import PASSWORD

from foliobench.store import schema
from foliobench.store.database import Database

SMALL = ["--instance", "synthetic-31", "--points", 4, "--seeds", 2, "--jobs", 1]


@pytest.fixture
def url(server):
    import psycopg

    name = f"d{uuid.uuid4().hex}"
    with psycopg.connect(server + "postgres", autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return server + name


def test_models_and_migrations_agree(url):
    with Database(url, create=True) as database, database.reading() as connection:
        options = {"version_table": schema.VERSION_TABLE}
        context = MigrationContext.configure(connection, opts=options)
        assert compare_metadata(context, schema.metadata) == []


def test_everything_works_and_the_password_shows_nowhere(cli, url, monkeypatch):
    monkeypatch.setenv("FOLIOBENCH_DB", url)
    bench = ["bench", *SMALL, "--solver", "pbil-qp", "--solver", "perspective-bnb", "--no-compare"]
    together = [cli.start(*bench, "--time-limit", 30) for _ in "ab"]
    said = [text for process in together for text in process.communicate()]
    assert [process.returncode for process in together] == [0, 0], said
    commands = [
        ["runs"],
        ["baseline", "set", 1],
        ["history"],
        ["tune", "cga-qp", *SMALL, "--trials", 3, "--evaluations", 200, "--study", "s"],
        ["report", "--run", 2, "--study", "s"],
        ["merge", url, "--db", "copy.db"],
        ["delete", 2],
        ["merge", "copy.db"],
    ]
    for command in commands:
        done = cli(*command)
        said += [done.stdout, done.stderr]
    ours, copied = cli.json("export", "--run", 1), cli.json("export", "--db", "copy.db")
    assert [trial["weights"] for trial in ours] == [trial["weights"] for trial in copied]
    assert len([run for run in cli.json("runs") if run["study"] is None]) == 2
    said += [(cli.folder / name).read_text("latin-1") for name in ("report.html", "copy.db")]
    assert PASSWORD not in "".join(said)


def test_a_failure_to_connect_shows_no_password(cli, server):
    host = server.partition("@")[2]
    for wrong, status in (
        (f"postgresql://bench:not-{PASSWORD}@{host}postgres", 3),
        (f"postgresql://bench@{host}missing?password={PASSWORD}", 3),
        (f"postgresql://bench:x@{PASSWORD}@{host}postgres", 2),
        (f"host=127.0.0.1 password={PASSWORD}", 2),
        (f"postgresql:/bench:{PASSWORD}@{host}postgres", 2),
    ):
        assert PASSWORD not in cli("runs", "--db", wrong, expect=status).stderr
