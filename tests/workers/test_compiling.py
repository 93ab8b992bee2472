"""The kernel cache, on a copy of the one that the other tests use; and what precedes the clock."""

import json
import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from support.driving import small_suite
from support.generated import random_problem

from foliobench.environment import kernel_folders
from foliobench.model import Problem
from foliobench.plans.plan import make_plan
from foliobench.solvers.compiled.groups import KernelGroup
from foliobench.workers.compiler import seconds_left
from foliobench.workers.worker import Worker

PRICES = Path(__file__).parents[2] / "examples/prices.csv"
SOLVE = ("solve", "synthetic-12", "--cardinality", 3, "--solver", "cga-qp")
OWN_WARM_UP = """
from foliobench.adapter import SelectionSolver
from foliobench.solvers.slave.fitness import evaluate

class Mine(SelectionSolver):
    def warm_up(self):
        pass

    def search(self, problem, trial):
        assert evaluate.signatures, "the slave would be loaded on the clock"
        trial.evaluate(range(3))
"""
SLOW_METERS = """
import os, time

def burning(name, sysconf=os.sysconf):
    end = time.process_time() + 0.1
    while time.process_time() < end:
        pass
    return sysconf(name)

os.sysconf = burning

def instant(problem, trial):
    trial.evaluate(range(3))
"""
WATCHED = """
from numba.core.event import install_recorder
from foliobench.plugins.loading import load_solver
from foliobench.plugins.registry import configure

class Watched(load_solver(configure("{name}", {{}}).location)):
    def solve(self, problem, trial):
        with install_recorder("numba:compiler_lock") as recorder:
            claim = super().solve(problem, trial)
        assert not recorder.buffer, "a kernel was loaded"
        return claim
"""


OTHER_NUMBA = """
import numba
from numba.core import caching, compiler, dispatcher, serialize
{change}

from foliobench.adapter import Solver
from foliobench.adapter.kernels import Kernels
from foliobench.solvers.compiled.compiling import kernel
from foliobench.solvers.compiled.groups import KernelGroup

@kernel
def share(count):
    return 1 / count

def call():
    share(3)

class Equal(Solver):
    @staticmethod
    def _kernels():
        return Kernels((KernelGroup(call, 1),))

    def solve(self, problem, trial):
        assert share.signatures, "the kernel would be compiled on the clock"
        trial.report([share(3)] * 3 + [0] * 9)
"""
NUMBA_CHANGES = {
    "loading is gone": "del compiler.CompileResult._rebuild",
    "loading takes other arguments": "compiler.CompileResult._rebuild = lambda: None",
    "saving takes other arguments": "compiler.CompileResult._reduce = lambda self, more: None",
    "the cache has another name": (
        "import inspect, textwrap\n"
        "for name in '__init__', 'compile':\n"
        "    code = inspect.getsource(getattr(dispatcher.Dispatcher, name))\n"
        "    code = textwrap.dedent(code).replace('self._cache.', 'self._store.')\n"
        "    exec(code.replace('self._cache =', 'self._store ='), vars(dispatcher))\n"
        "    setattr(dispatcher.Dispatcher, name, vars(dispatcher).pop(name))"
    ),
}


@pytest.fixture
def cache(solve, tmp_path, monkeypatch):
    solve(random_problem(0, 5, 2), "cga-qp")
    shutil.copytree(kernel_folders()[-1], tmp_path / "cache/kernels")
    monkeypatch.setenv("FOLIOBENCH_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache/kernels"


def test_a_damaged_file_heals(cli, cache):
    for file in cache.glob("has_room-*"):
        file.write_bytes(file.read_bytes()[:-100])
    assert "Compiling" in cli(*SOLVE).stderr
    assert "Compiling" not in cli(*SOLVE).stderr


def test_a_problem_waits_only_for_the_parts_that_it_needs(cache):
    for name in ("_solve_under_rules", "_relax", "trace"):
        for file in cache.glob(f"{name}-*"):
            file.unlink()
    with closing(Worker()) as worker:

        def must_compile(**changes):
            return worker.must_compile(make_plan(small_suite("cga-qp", **changes)).tasks[0])

        assert not must_compile() and not must_compile(form="frontier")
        assert must_compile(limits=["1 <= 0.2"])
        task = make_plan(small_suite("cga-qp")).tasks[0]
        with_cash = replace(task.problem.constraints, max_cash=0.1)
        assert worker.must_compile(replace(task, problem=Problem(task.problem.market, with_cash)))


def test_an_unwritable_cache_is_named_and_one_folder_stands_in(cli, cache, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(temporary := cli.folder / "tmp"))
    monkeypatch.setenv("FOLIOBENCH_CACHE", str(PRICES / "under-a-file"))
    monkeypatch.setattr("tempfile.tempdir", str(temporary))
    temporary.mkdir()
    for file in cache.iterdir():
        if not file.name.startswith("has_room-"):
            shutil.copy(file, kernel_folders()[-1])
    assert "cannot be written" in cli(*SOLVE).stderr
    assert "Compiling" not in cli(*SOLVE).stderr
    assert len(list(temporary.iterdir())) == 1


@pytest.mark.parametrize("change", NUMBA_CHANGES)
def test_a_change_in_numbas_cache_gives_a_notice_and_an_answer(cli, monkeypatch, change):
    (cli.folder / "other_numba.py").write_text(OTHER_NUMBA.format(change=NUMBA_CHANGES[change]))
    (cli.folder / "mine.py").write_text("from other_numba import Equal")
    monkeypatch.setenv("PYTHONPATH", str(cli.folder))
    monkeypatch.setenv("FOLIOBENCH_CACHE", str(cli.folder / "empty"))
    done = cli(*SOLVE[:-1], "mine.py:Equal", "--format", "json")
    assert list(json.loads(done.stdout)["weights"].values()) == pytest.approx([1 / 3] * 3)
    assert done.stderr.count("cannot cache compiled solvers with numba") == 1
    assert "Make room" not in done.stderr


def test_a_small_proof_needs_no_compiling(cli, solve, monkeypatch):
    compiled = cli.json("solve", PRICES, "--cardinality", 5)
    monkeypatch.setenv("FOLIOBENCH_CACHE", str(cli.folder / "empty"))
    plain = cli.json("solve", PRICES, "--cardinality", 5)
    assert plain["status"] == "optimal" and plain["weights"] == pytest.approx(compiled["weights"])
    assert not list((cli.folder / "empty/kernels").iterdir())


def test_the_estimate_follows_the_needs_the_cores_and_the_pace():
    first, other = KernelGroup(print, 10), KernelGroup(repr, 4)
    last = KernelGroup(input, 5, needs=(first,))
    assert [seconds_left([first, other, last], {}, {}, cores) for cores in (1, 2)] == [19, 15]
    assert seconds_left([last], {first: 8.0}, {other: 8.0}, 2) == 12 + 10


def test_a_plug_ins_own_warm_up_does_not_replace_ours(cli):
    (cli.folder / "mine.py").write_text(OWN_WARM_UP)
    assert cli.json(*SOLVE[:-1], "mine.py:Mine")["status"] == "feasible"


def test_processor_time_covers_no_more_than_the_trial(cli):
    (cli.folder / "mine.py").write_text(SLOW_METERS)
    flags = ["--instance", "synthetic-12", "--cardinality", 3, "--form", "weighted", "--points", 1]
    assert "more than one core" not in cli("bench", *flags, "--solver", "mine.py:instant").stdout


@pytest.mark.parametrize("name", ["perspective-bnb", "pbil-ls", "pbil-qp", "ga-rar"])
def test_no_kernel_is_loaded_on_the_clock(tmp_path, name):
    (tmp_path / "watched.py").write_text(WATCHED.format(name=name))
    suite = small_suite(f"{tmp_path}/watched.py:Watched", time_limit=0.3)
    singular = {"instances": ["synthetic-sample-90"], "cardinality": 8}
    with closing(Worker()) as worker:
        for changes in (singular, {"limits": ["1 <= 0.2"]}, {"form": "frontier"}):
            outcome = worker.run(make_plan(suite.overridden(**changes)).tasks[-1])
            assert outcome.portfolio or outcome.front, outcome.message
