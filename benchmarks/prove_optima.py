"""Fill in data/optima.csv: the built-in suites' optima, or failing a proof their best portfolios.

Proved rows are kept. The others get a long run of the exact solver and of `pbil-ls`, and keep the
best portfolio and the best bound that they ever had. With --new-only, only problems without a row
are run, and with --suite only that suite's. The curves of whole frontiers go into frontiers.csv,
beside it.
"""

import argparse
import csv
import random
import sys
import threading
from dataclasses import replace
from pathlib import Path

from foliobench.errors import FoliobenchError, RunError
from foliobench.model.curve import Curve
from foliobench.model.outcome import ANSWERS, Outcome
from foliobench.plans.plan import make_plan
from foliobench.plans.reproduction import experiments
from foliobench.plans.suite import built_in_suites, load_suite
from foliobench.plans.task import Task
from foliobench.plugins.registry import configure
from foliobench.scoring.optima import shipped_frontiers
from foliobench.store.fronts import CURVE_FIGURES
from foliobench.workers.pool import LocalPool

COLUMNS = ("problem", "instance", "status", "objective", "variance", "bound", "assets")


Row = dict[str, str]


def built_in_tasks(seconds: float, only: str | None = None) -> list[Task]:
    tasks = {}
    suites = [*map(load_suite, built_in_suites()), *(each.suite for each in experiments())]
    for suite in [load_suite(only)] if only else suites:
        exact = suite.overridden(
            instances=suite.instances + suite.fallback,
            solvers=["perspective-bnb"],
            time_limit=seconds,
        )
        tasks.update({task.problem.key: task for task in make_plan(exact).tasks})
    return list(tasks.values())


def improve(row: Row, curves: dict[str, Curve], task: Task, outcome: Outcome) -> None:
    problem, portfolio = task.problem, outcome.portfolio
    if outcome.status not in ANSWERS:
        raise RunError(f"{problem.market.name} point {task.point} ended as {outcome.status}")
    row.update(problem=problem.key, instance=problem.market.name, status=outcome.status.value)
    if portfolio and problem.objective(portfolio) < float(row["objective"] or "inf"):
        row["objective"] = f"{problem.objective(portfolio):.11e}"
        row["variance"] = f"{portfolio.variance:.11e}"
        row["assets"] = " ".join(problem.market.assets[asset] for asset in portfolio.assets)
    if problem.axes and outcome.curve:
        objective = -outcome.curve.hypervolume(problem.axes)
        if objective < float(row["objective"] or "inf"):
            row["objective"], curves[problem.key] = f"{objective:.11e}", outcome.curve
    if outcome.bound is not None and outcome.bound > float(row["bound"] or "-inf"):
        row["bound"] = f"{outcome.bound:.11e}"


def main(target: Path, seconds: float, new_only: bool, suite: str | None, jobs: int | None) -> None:
    tasks = built_in_tasks(seconds, suite)
    with target.open(encoding="utf-8") as file:
        known = {row["problem"]: row for row in csv.DictReader(file)}
    rows = {
        task.problem.key: known.get(task.problem.key, dict.fromkeys(COLUMNS, "")) for task in tasks
    }
    if suite:  # otherwise rows that no suite poses any longer are dropped
        rows = known | rows
    wanted = [task for task in tasks if not (new_only and task.problem.key in known)]
    curves = dict(shipped_frontiers())
    searcher = configure("pbil-ls", {"restarts": None})
    with LocalPool(jobs) as pool:
        for configuration in (tasks[0].configuration, searcher):
            seed = random.randrange(1000, 10**9)
            unproved = [
                task for task in wanted if rows[task.problem.key]["status"] in ("", "feasible")
            ]
            for task, outcome in pool.run(
                [replace(each, configuration=configuration, seed=seed) for each in unproved],
                threading.Event(),
            ):
                improve(rows[task.problem.key], curves, task, outcome)
    with target.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows.values())
    lines = [",".join(("problem", *CURVE_FIGURES))] + [
        ",".join((key, *(f"{value:.10g}" for value in each[: len(CURVE_FIGURES)])))
        for key in rows
        for each in curves.get(key, Curve()).segments
    ]
    target.with_name("frontiers.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    left = sum(row["status"] == "feasible" for row in rows.values())
    print(f"Wrote {len(rows):,} problems into {target}; {left} of them are not proved")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", type=Path, help="the CSV file to fill in")
    parser.add_argument("seconds", type=float, help="for each solver on each problem")
    parser.add_argument("--new-only", action="store_true", help="leave existing rows as they are")
    parser.add_argument("--suite", help="run only this suite's problems")
    parser.add_argument("--jobs", type=int, help="trials to run at a time")
    try:
        main(**vars(parser.parse_args()))
    except FoliobenchError as error:
        sys.exit(f"Error: {error}")
