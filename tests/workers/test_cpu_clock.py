"""The processor clock, with real workers. The tests assert what was counted, never a speed."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import replace

import psutil
import pytest
from support.driving import rogue, task_for
from support.generated import random_market

from foliobench.markets.catalog import load_market
from foliobench.model import Constraints, Problem
from foliobench.plans.task import grace, wall_limit
from foliobench.workers import stopwatch
from foliobench.workers.worker import Worker

PROBLEM = Problem(random_market(0, 8), Constraints(3, min_weight=0.05))
BURN = "import time\nwhile time.process_time() < {}: pass\n"


@pytest.fixture(scope="module")
def worker():
    with closing(Worker()) as running:
        yield running


def on_cpu(problem, solver, limit):
    return replace(task_for(problem, solver, limit), clock="cpu")


@contextmanager
def kept_from_the_core(worker):
    """Stops the worker for two thirds of the time, as other processes would."""
    family, over = psutil.Process(worker._process._supervisor.pid).children(), threading.Event()

    def interfere():
        while not over.wait(0.02):
            for number, pause in ((signal.SIGSTOP, 0.04), (signal.SIGCONT, 0)):
                family[0].send_signal(number)
                time.sleep(pause)

    thread = threading.Thread(target=interfere)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


@pytest.mark.parametrize(
    "solver",
    [
        "pbil-qp:restart=true",
        "sa-qp:restarts=none",
        "perspective-bnb",
        "scip-miqp",
        "cvxpy-miqp",
        "cvxpy-miqp:backend=GUROBI",
        rogue("Busy"),
    ],
)
def test_a_solver_that_loses_its_core_still_gets_its_whole_limit(worker, solver):
    if "GUROBI" in solver:
        pytest.importorskip("gurobipy")
    problem = Problem(load_market("synthetic-track-90"), Constraints(20))
    worker.run(on_cpu(PROBLEM, solver, 0.01))  # it warms up undisturbed
    with kept_from_the_core(worker):
        began = time.monotonic()
        outcome = worker.run(on_cpu(problem, solver, 0.5))
        wall = time.monotonic() - began
    assert not outcome.killed and outcome.status in ("feasible", "no_solution"), outcome.message
    assert 0.42 < outcome.seconds < 0.6 * wall
    assert outcome.usage.cpu_seconds == outcome.seconds


def test_sleeping_is_not_counted(worker):
    outcome = worker.run(on_cpu(PROBLEM, rogue("Honest:pause=1.0"), 0.2))
    assert (outcome.status, outcome.killed) == ("feasible", False)
    assert outcome.history[0][0] <= outcome.seconds < 0.2


def test_a_solver_that_only_sleeps_is_killed_at_the_wall_limit(worker):
    outcome = worker.run(on_cpu(PROBLEM, rogue("Hang"), 0.05))
    assert (outcome.status, outcome.killed) == ("feasible", True)
    assert f"after {wall_limit(0.05):g} s of wall time" in outcome.message
    assert outcome.seconds == 0.05


@pytest.mark.parametrize("how", ["ended", "living", "grandchild", "thread"])
def test_the_time_of_children_is_in_the_stamps(worker, how):
    solver = rogue(f"Delegate:how={how},pause=0.3")
    outcome = worker.run(on_cpu(PROBLEM, solver, 5.0))
    assert 0.28 <= outcome.history[0][0] <= outcome.seconds < 5
    assert worker.run(on_cpu(PROBLEM, solver, 0.2)).status == "no_solution"


def test_a_child_that_overruns_is_killed_by_its_processor_time(worker):
    outcome = worker.run(on_cpu(PROBLEM, rogue("Delegate:how=ended,pause=100"), 0.2))
    assert (outcome.status, outcome.killed, outcome.message) == ("no_solution", True, None)
    assert 0.2 + grace(0.2) <= outcome.seconds < 0.2 + grace(0.2) + 2


def test_an_executable_behind_a_script_is_charged_and_can_ask_for_the_time(worker, tmp_path):
    (tmp_path / "solver.py").write_text(
        """
import sys, time
print("ready", flush=True)
for line in sys.stdin:
    if line.startswith("clock"):
        assert line.split() == ["clock", "cpu"]
    if line.startswith("solve"):
        time.sleep(1.0)
        until = time.process_time() + 0.2
        while time.process_time() < until:
            pass
        print("remaining", flush=True)
        print("bound", -float(input()))
        print("evaluate 0 1 2", flush=True)
        input()
        print("done", flush=True)
"""
    )
    script = tmp_path / "solver"
    script.write_text(f"#!/bin/sh\n{sys.executable} {tmp_path}/solver.py\nexit\n")
    script.chmod(0o755)
    for _ in range(2):  # the second trial is not charged the first's time
        outcome = worker.run(on_cpu(PROBLEM, str(script), 0.9))
        assert outcome.status == "feasible" and 0.19 < outcome.history[0][0] < 0.39
        assert 0.9 - 0.39 < -outcome.bound < 0.9 - 0.19


@pytest.mark.parametrize("has_child_lists", [stopwatch._HAS_CHILD_LISTS, False])
def test_a_process_tree_has_the_time_of_its_living_members(monkeypatch, has_child_lists):
    monkeypatch.setattr(stopwatch, "_HAS_CHILD_LISTS", has_child_lists)
    child = f'{sys.executable} -c "{BURN.format(0.3)}print(flush=True); input()"; true'
    with subprocess.Popen(
        child, shell=True, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as shell:
        os.read(shell.stdout.fileno(), 1)
        assert stopwatch.process_tree_seconds(shell.pid) == pytest.approx(0.3, abs=0.05)
        shell.communicate(b"\n")
    assert stopwatch.process_tree_seconds(shell.pid) == 0
