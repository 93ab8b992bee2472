"""`foliobench solve`."""

from enum import StrEnum
from typing import Annotated

from typer import Argument, Option

from foliobench.cli import options
from foliobench.errors import RunError


class AnswerFormat(StrEnum):
    TABLE = "table"
    JSON = "json"


def solve(
    market: Annotated[str, Argument(metavar="NAME|FILE", help="A built-in market, or a file.")],
    target_return: Annotated[
        float | None, Option(metavar="R", help="Least mean return.  [default: no target]")
    ] = None,
    solver: Annotated[str, Option(metavar="NAME[:key=value,...]")] = "scip-miqp",
    time_limit: Annotated[float, Option(metavar="SECONDS")] = 10.0,
    seed: Annotated[int, Option(min=0)] = 0,
    cardinality: options.Cardinality = None,
    at_most: options.AtMost = None,
    min_weight: options.MinWeight = None,
    max_weight: options.MaxWeight = None,
    format: Annotated[AnswerFormat, Option("--format")] = AnswerFormat.TABLE,
    data_dir: options.DataDir = None,
) -> None:
    """Solve one problem and print the verified portfolio. Nothing is stored."""
    from foliobench.cli.output import show, write
    from foliobench.markets.catalog import load_market
    from foliobench.model import Problem
    from foliobench.model.outcome import ANSWERS, Status
    from foliobench.model.reach import is_reachable
    from foliobench.reports.answer import answer_table
    from foliobench.reports.export import export_trial
    from foliobench.reports.formats import to_json
    from foliobench.running.registry import configure, parse_solver
    from foliobench.running.suite import load_suite
    from foliobench.running.task import Task
    from foliobench.running.worker import Worker

    settings = load_suite("default").overridden(
        time_limit=time_limit,
        cardinality=cardinality,
        at_most=at_most,
        min_weight=min_weight,
        max_weight=max_weight,
    )
    problem = Problem(load_market(market, data_dir), settings.constraints, target_return)
    task = Task(problem, 1, configure(*parse_solver(solver)), seed, time_limit)
    worker = Worker()
    try:
        outcome = worker.run(task)
    finally:
        worker.close()
    if outcome.status is Status.INFEASIBLE and is_reachable(problem):
        raise RunError(f"{task.configuration.label} claims infeasible, but there is a portfolio")
    if format is AnswerFormat.JSON:
        write(to_json(export_trial(task, outcome)))
    elif outcome.status in ANSWERS:
        show(answer_table(task, outcome))
    if outcome.status not in ANSWERS:
        reason = outcome.message or "no portfolio was found in the time"
        raise RunError(f"{task.configuration.label} ended as {outcome.status}: {reason}")
