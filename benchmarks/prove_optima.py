"""Prove every problem of the built-in suites with perspective-bnb, and write the optima as CSV."""

import csv
import sys
import threading
from pathlib import Path

from foliobench.errors import FoliobenchError, RunError
from foliobench.model.outcome import Outcome, Status
from foliobench.plans.plan import make_plan
from foliobench.plans.reproduction import experiments
from foliobench.plans.suite import built_in_suites, load_suite
from foliobench.plans.task import Task
from foliobench.workers.pool import LocalPool

COLUMNS = ("problem", "instance", "status", "objective", "variance", "bound", "assets")


def built_in_tasks() -> list[Task]:
    tasks = {}
    for suite in [*map(load_suite, built_in_suites()), *(each.suite for each in experiments())]:
        exact = suite.overridden(
            instances=suite.instances + suite.fallback, solvers=["perspective-bnb"], time_limit=600
        )
        tasks.update({task.problem.key: task for task in make_plan(exact).tasks})
    return list(tasks.values())


def as_row(task: Task, outcome: Outcome) -> list[str]:
    problem, portfolio = task.problem, outcome.portfolio
    if outcome.status not in (Status.OPTIMAL, Status.INFEASIBLE):
        raise RunError(f"{problem.market.name} point {task.point} ended as {outcome.status}")
    row = [problem.key, problem.market.name, outcome.status.value]
    if portfolio is None:
        return [*row, "", "", "", ""]
    numbers = (problem.objective(portfolio), portfolio.variance, outcome.bound)
    assets = " ".join(problem.market.assets[asset] for asset in portfolio.assets)
    return [*row, *(f"{number:.11e}" for number in numbers), assets]


def main(target: Path) -> None:
    tasks = built_in_tasks()
    with LocalPool() as pool:
        rows = {task: as_row(task, outcome) for task, outcome in pool.run(tasks, threading.Event())}
    with target.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([COLUMNS, *(rows[task] for task in tasks)])
    print(f"Proved {len(rows):,} problems into {target}")


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]))
    except FoliobenchError as error:
        sys.exit(f"Error: {error}")
