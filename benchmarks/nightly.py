"""Can the nightly check be trusted? docs/nightly.md has the figures. Needs an idle machine."""

import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir, closing, nullcontext
from pathlib import Path
from sqlite3 import connect

from load import bursts_of_load
from perf_harness import INSTANT, command_seconds

COMMAND = [sys.executable, "-m", "foliobench"]
PLUGIN = f"{Path(__file__).with_name('nightly_solvers.py').absolute()}:Plugin"


def suite_with(*solvers: str) -> list[str]:
    settings = 'instances = ["synthetic-98"]\npoints = 8\nseeds = 2\ntime_limit = 0.3\n'
    Path("small.toml").write_text(f"{settings}solvers = {json.dumps(solvers)}\n")
    return ["bench", "--suite", "small.toml"]


def run(*arguments: str, fault: str = "") -> subprocess.CompletedProcess[str]:
    environment = {**os.environ, "NIGHTLY_FAULT": fault}
    return subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, env=environment)


def exported(*arguments: str) -> list[dict[str, object]]:
    return list(json.loads(run("export", *arguments).stdout))


def false_alarms() -> Iterator[str]:
    """100 repeats of unchanged suites, every other one under bursts of processor and disk load"""
    # Quick trials are the more exposed, since one burst can cover all of a market's.
    quick = ["bench", "--solver", "pbil-qp", "--points", "20", "--seeds", "2", "--jobs", "2"]
    quick += ["--instance", "synthetic-85", "--instance", "synthetic-98"]
    mixed = suite_with("pbil-qp", "cga-qp", "scip-miqp", "perspective-bnb")
    for name, bench, repeats in (("pbil-qp alone", quick, 70), ("four solvers", mixed, 30)):
        assert run(*bench).returncode == 0
        stopped = sum(t["solver"] == "scip-miqp" and t["status"] == "feasible" for t in exported())
        alarms = 0
        for repeat in range(repeats):
            with bursts_of_load() if repeat % 2 == 0 else nullcontext():
                night = run(*bench, "--require-baseline")
            if night.returncode:
                alarms += 1
                yield night.stdout.rpartition("\n\n")[2] + night.stderr
        yield f"{name}: {alarms} alarms in {repeats}; SCIP was at its limit on {stopped} points"


def catches() -> Iterator[str]:
    """Whether each of three deliberate faults is caught, on five nights"""
    assert run(*suite_with("pbil-qp", PLUGIN)).returncode == 0
    target = exported()[-1]["target_return"]
    for name, pbil, fault, sign in (
        ("pbil-qp with samples=10", "pbil-qp:samples=10", "", "gap %"),
        ("an adapter twice as slow", "pbil-qp", "slow", "time ms"),
        ("an adapter that fails at one point", "pbil-qp", f"failing at {target}", "failures"),
    ):
        nights = [run(*suite_with(pbil, PLUGIN), fault=fault) for _ in range(5)]
        caught = sum(
            n.returncode == 1 and sign in n.stdout.partition("Regressions")[2] for n in nights
        )
        yield f"{name}: caught {caught} times in 5"


def kills() -> Iterator[str]:
    """SIGKILL at ten random moments, each followed by --resume"""
    bench = [*suite_with("pbil-qp", "cga-qp", "pbil-ls"), "--points", "50", "--time-limit", "30"]
    bench += ["--no-compare"]

    def results(db: str) -> list[object]:
        return [(t["label"], t["point"], t["seed"], t["weights"]) for t in exported("--db", db)]

    seconds = command_seconds(*bench, "--db", "unbroken.db")
    same, stored = 0, []
    for attempt in range(10):
        db = f"killed-{attempt}.db"
        victim = subprocess.Popen(
            [*COMMAND, *bench, "--db", db], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        time.sleep(random.Random(attempt).uniform(0.2, 0.95) * seconds)
        victim.send_signal(signal.SIGKILL)
        victim.wait()
        stored.append(len(json.loads(run("export", "--db", db).stdout or "[]")))
        same += not run(*bench, "--db", db, "--resume").returncode and results(db) == results(
            "unbroken.db"
        )
    yield f"{same} of 10 equal the unbroken run; of 300 trials, the kills left {sorted(stored)}"


def growth() -> Iterator[str]:
    """leaderboard and compare with 2 runs of 2,500 trials stored, and with 200"""
    for _ in range(2):
        run(
            "bench", "--instance", "synthetic", "--solver", INSTANT, "--seeds", "10", "--no-compare"
        )
    commands = (("leaderboard", "--run", "2"), ("compare", "1", "2"))
    before = [command_seconds(*command, repeats=5) for command in commands]
    total = _multiply_run(copies=198)
    for command, small in zip(commands, before, strict=True):
        large = command_seconds(*command, repeats=5)
        times = f"{small:.2f} s, and {large:.2f} s at {total:,} trials"
        yield f"{command[0]}: {times}: {large / small:.2f}×"


def _multiply_run(copies: int) -> int:
    """Copy run 1 with its weights and histories, in SQL: storing them one by one takes too long."""
    with closing(connect("foliobench.db")) as db, db:
        tables = {
            "fb_runs": {"id": "id + :copy", "uid": "uid || :copy"},
            "fb_trials": {"id": "id + 2500 * :copy", "run_id": "run_id + :copy"},
            "fb_weights": {"trial_id": "trial_id + 2500 * :copy"},
            "fb_incumbents": {"trial_id": "trial_id + 2500 * :copy"},
        }
        for table, changed in tables.items():
            names = [row[1] for row in db.execute(f"PRAGMA table_info({table})")]
            columns = ", ".join(changed.get(name, name) for name in names)
            first = f"{names[0]} <= {1 if table == 'fb_runs' else 2500}"
            db.executemany(
                f"INSERT INTO {table} SELECT {columns} FROM {table} WHERE {first}",
                [{"copy": copy} for copy in range(2, copies + 2)],
            )
        return int(db.execute("SELECT COUNT(*) FROM fb_trials").fetchone()[0])


SECTIONS = {"alarms": false_alarms, "catches": catches, "kills": kills, "growth": growth}

if __name__ == "__main__":
    os.environ.pop("FOLIOBENCH_DB", None)
    for name in sys.argv[1:] or SECTIONS:
        print(SECTIONS[name].__doc__)
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            for line in SECTIONS[name]():
                print(f"  {line}", flush=True)
