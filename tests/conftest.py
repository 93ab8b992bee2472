import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Read once, then hidden: a test sees outside data only by asking for its fixture.
OUTSIDE = {
    name: os.environ.get(name) and Path(os.environ[name]).absolute()
    for name in ("FOLIOBENCH_DATA", "FOLIOBENCH_TEST_REFERENCE")
}


@pytest.fixture(autouse=True)
def isolated(monkeypatch):
    monkeypatch.setenv("FOLIOBENCH_OFFLINE", "1")
    for name in ("FOLIOBENCH_DATA", "FOLIOBENCH_DB", "FOLIOBENCH_MIRROR"):
        monkeypatch.delenv(name, raising=False)


def outside_folder(variable, contents):
    folder = OUTSIDE[variable]
    if not folder or not folder.is_dir():
        pytest.skip(f"set {variable} to a folder of {contents}")
    return folder


@pytest.fixture(scope="session")
def orlib_dir():
    return outside_folder("FOLIOBENCH_DATA", "OR-Library's port and portef files")


@pytest.fixture(scope="session")
def reference_dir():
    return outside_folder("FOLIOBENCH_TEST_REFERENCE", "independently proved optima")
