"""What the harness itself costs, and how it does on a large market."""

import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from foliobench.markets.catalog import load_market
from foliobench.plans.plan import make_plan
from foliobench.plans.suite import load_suite
from foliobench.workers.worker import Worker

INSTANT = f"{Path(__file__).with_name('instant.py')}:Instant"


def command_seconds(*arguments: str, repeats: int = 1) -> float:
    """The median wall time of the real command, from start to exit."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "foliobench", *arguments], check=True, capture_output=True
        )
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


def time_harness() -> Iterator[str]:
    """The harness, with one job, on 10,000 trials; first of an adapter that returns at once"""
    with tempfile.TemporaryDirectory() as folder:
        db = ("--db", f"{folder}/perf.db")
        settings = ("--instance", "synthetic", "--solver", INSTANT, "--seeds", "40", "--jobs", "1")
        each = command_seconds("bench", *settings, *db) / 10_000
        yield f"bench, start-up and storage included: {1e3 * each:.2f} ms a trial"
        rivals = ("--solver", "cga-qp", "--solver", "cga-qp:n=10", "--seeds", "20")
        command_seconds("bench", "--instance", "synthetic", *rivals, *db)
        seconds = command_seconds("leaderboard", *db, repeats=5)
        yield f"leaderboard, of two CGAs: {seconds:.2f} s"


def time_start_up() -> Iterator[str]:
    """From the start of the command to its exit, with the solvers compiled; the median of nine"""
    command_seconds("solve", "port4")
    yield f"solve port4: {command_seconds('solve', 'port4', repeats=9):.2f} s"
    yield f"--help: {command_seconds('--help', repeats=9):.2f} s"


def time_reading() -> Iterator[str]:
    """Loading prices of 3,000 assets, against pandas.read_csv and numpy.cov; the best of three"""
    steps = np.random.default_rng(0).normal(0, 0.01, (1_260, 3_000))
    frame = pd.DataFrame(50 * np.exp(steps.cumsum(axis=0)), pd.bdate_range("2020", periods=1_260))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "prices.csv"
        for separator, mark in (",.", ";,"):
            frame.add_prefix("A").to_csv(path, sep=separator, decimal=mark, float_format="%.4f")

            def by_pandas(separator: str = separator, mark: str = mark) -> None:
                prices = pd.read_csv(path, sep=separator, decimal=mark, index_col=0).to_numpy()
                np.cov(prices[1:] / prices[:-1] - 1, rowvar=False)

            own, theirs = (
                min(timeit.repeat(each, number=1, repeat=3))
                for each in (lambda: load_market(str(path)), by_pandas)
            )
            yield (
                f"{path.stat().st_size / 1e6:.0f} MB, as 1{mark}5{separator}: ours {own:.2f} s, "
                f"theirs {theirs:.2f} s: {own / theirs:.1f}×"
            )


def try_large_market() -> Iterator[str]:
    """2,250 assets, three points, 10 s a trial"""
    for count in (10, 50):
        for solver in ("pbil-qp", "pbil-ls", "perspective-bnb"):
            suite = load_suite("default").overridden(
                instances=["synthetic-2250"],
                solvers=[solver],
                cardinality=count,
                points=3,
                seeds=1,
                time_limit=10,
            )
            with closing(Worker()) as worker:
                outcomes = [worker.run(task) for task in make_plan(suite).tasks]
                peak = max(map(_peak_bytes, psutil.Process().children(recursive=True)), default=0)
            endings = ", ".join(
                f"{each.status}{' (killed)' * each.killed} {each.seconds:.1f} s"
                for each in outcomes
            )
            yield f"K = {count}, {solver:15} {peak / 1e6:4.0f} MB: {endings}"


def _peak_bytes(process: psutil.Process) -> int:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])
