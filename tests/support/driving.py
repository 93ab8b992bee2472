"""Running the product for a test: one trial, a suite, or the real command."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil

from foliobench.plans.plan import make_plan
from foliobench.plans.suite import Suite
from foliobench.plans.task import Task
from foliobench.plugins.registry import configure, parse_solver
from foliobench.running.benchmark import run_plan
from foliobench.scoring.trials import score_trials
from foliobench.store.reader import read_run
from foliobench.store.writer import RunMetadata
from foliobench.workers.pool import LocalPool
from support.forking import run_forked

ROGUES = Path(__file__).with_name("rogues.py")
COMMAND = [sys.executable, "-m", "foliobench"]


def rogue(text):
    return f"{ROGUES}:{text}"


def task_for(problem, solver, limit=30.0, seed=0):
    return Task(problem, 1, configure(*parse_solver(solver)), seed, limit)


def small_suite(*solvers, **settings):
    defaults = {"instances": ["synthetic-12"], "cardinality": 3, "points": 4, "seeds": 2}
    return Suite.model_validate({**defaults, "time_limit": 30, "solvers": solvers, **settings})


def run_suite(database, suite, jobs=1, label=None, data_dir=None):
    with LocalPool(jobs) as pool:
        run_id = run_plan(make_plan(suite, data_dir), database, pool, RunMetadata(jobs, label))
    return score_trials(read_run(database, run_id))


def python_settings():
    return {name: value for name, value in os.environ.items() if name.startswith("PYTHON")}


_USUAL_SETTINGS = python_settings()


class Cli:
    """The real command, in an empty folder."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, *arguments, expect=0):
        arguments = list(map(str, arguments))
        if python_settings() != _USUAL_SETTINGS:  # Python reads them only as it starts
            command = [*COMMAND, *arguments]
            done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True)
        else:
            done = run_forked(arguments, self.folder)
        assert done.returncode == expect, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done

    def json(self, *arguments):
        return json.loads(self(*arguments, "--format", "json").stdout)

    def start(self, *arguments):
        return subprocess.Popen(
            [*COMMAND, *map(str, arguments)],
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def noted(path):
    return [int(pid) for pid in path.read_text().split()] if path.exists() else []


def alive(pids):
    def is_alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [pid for pid in pids if is_alive(pid)]


def write_port(path, market):
    deviations = market.covariance.diagonal() ** 0.5
    lines = [f" {market.size}"]
    lines += [f" {mean:.17g} {sd:.17g}" for mean, sd in zip(market.means, deviations, strict=True)]
    for i in range(market.size):
        for j in range(i, market.size):
            correlation = market.covariance[i, j] / (deviations[i] * deviations[j])
            lines.append(f" {i + 1} {j + 1} {correlation:.15f}")
    path.write_text("\n".join(lines) + "\n")
    return path
