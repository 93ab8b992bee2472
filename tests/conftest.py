import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from support.driving import Cli, task_for

from foliobench.store.database import Database
from foliobench.workers.worker import Worker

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
    for name in (
        "FOLIOBENCH_DATA",
        "FOLIOBENCH_TEST_REFERENCE",
        "FOLIOBENCH_TEST_INPUTS",
        "FOLIOBENCH_TEST_PARD",
        "FOLIOBENCH_TEST_MANDATES",
        "FOLIOBENCH_TEST_LOTS",
    )
}


def pytest_itemcollected(item):
    if "cli" in item.fixturenames:
        item.add_marker(pytest.mark.command_line)


@pytest.fixture(autouse=True, scope="session")
def isolated():
    # A job in the background ignores Ctrl-C, and so would every command that a test interrupts.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FOLIOBENCH_OFFLINE", "1")
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        for name in ("FOLIOBENCH_DATA", "FOLIOBENCH_DB", "FOLIOBENCH_MIRROR", "COLUMNS"):
            patch.delenv(name, raising=False)
        yield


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


@pytest.fixture(scope="session")
def inputs_dir():
    return outside_folder("FOLIOBENCH_TEST_INPUTS", "real price and return files")


@pytest.fixture(scope="session")
def mandates_dir():
    return outside_folder("FOLIOBENCH_TEST_MANDATES", "independently proved mandates")


@pytest.fixture(scope="session")
def lots_dir():
    return outside_folder("FOLIOBENCH_TEST_LOTS", "independently proved problems in whole lots")


@pytest.fixture(scope="session")
def pard_dir():
    return outside_folder("FOLIOBENCH_TEST_PARD", "Frangioni and Gentile's instances")


@pytest.fixture(scope="session")
def solve():
    """Runs one trial in a real worker and returns its verified outcome."""
    worker = Worker()
    yield lambda *arguments, **options: worker.run(task_for(*arguments, **options))
    worker.close()


@pytest.fixture
def database(tmp_path):
    with Database(tmp_path / "foliobench.db", create=True) as opened:
        yield opened


@pytest.fixture
def cli(tmp_path):
    return Cli(tmp_path)
