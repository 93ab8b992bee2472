"""The exact solver on real markets: singular covariances, tracking and large minimum weights."""

import csv
import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from foliobench.judging.solve_result import SolveResult
from foliobench.model.outcome import Status
from foliobench.plans.plan import make_plan
from foliobench.plans.suite import settings_with
from foliobench.plans.task import Task
from foliobench.plugins.registry import configure
from foliobench.workers.worker import Worker

PEERS = {"CPLEX": ("cvxpy-miqp", {"backend": "CPLEX"}), "SCIP": ("scip-miqp", {})}
# Proved by CPLEX, for exactly K assets at 1 % or more.
TRACKING = (
    ("track1", 5, 3.953095477e-05),
    ("track1", 10, 1.293266840e-05),
    ("track2", 5, 5.835686449e-05),
)


def prove_real_markets() -> Iterator[str]:
    """perspective-bnb on real markets, beside CPLEX and SCIP on a sample"""
    with closing(Worker()) as worker:
        yield from _singular(worker)
        yield from _tracking(worker)
        yield from _minimum_weights(worker)


def _tasks(market: str, **settings: Any) -> list[Task]:
    suite = settings_with(instances=[market], solvers=["perspective-bnb"], **settings)
    return make_plan(suite).tasks


def _solved(worker: Worker, task: Task, name: str = "", params: Any = None) -> SolveResult:
    task = replace(task, configuration=configure(name, params)) if name else task
    return SolveResult(task, worker.run(task))


def _ending(result: SolveResult) -> str:
    if result.outcome.status is Status.OPTIMAL:
        return f"proved in {result.outcome.seconds:.2f} s"
    return result.outcome.status if result.gap is None else f"gap {100 * result.gap:.1f} %"


def _beside_peers(worker: Worker, ours: SolveResult) -> str:
    endings = [f"ours {_ending(ours)}"]
    for peer, solver in PEERS.items():
        theirs = _solved(worker, ours.task, *solver)
        if (found := theirs.outcome.portfolio) and ours.outcome.bound is not None:
            assert found.variance >= ours.outcome.bound * (1 - 1e-6), f"{peer} refutes our bound"
        endings.append(f"{peer} {_ending(theirs)}")
    return ", ".join(endings)


def _singular(worker: Worker) -> Iterator[str]:
    for count in (10, 20):
        answers = [
            _solved(worker, task) for task in _tasks("indtrack6", cardinality=count, time_limit=10)
        ]
        proved = [
            each.outcome.seconds
            for each in answers
            if each.outcome.status in (Status.OPTIMAL, Status.INFEASIBLE)
        ]
        widest = max(each.gap or 0 for each in answers)
        yield (
            f"indtrack6, exactly {count}, 10 s: {len(proved)} of 50 proved, the slowest in "
            f"{max(proved):.1f} s; the widest gap is {100 * widest:.1f} %"
        )
        for each in answers[37::12] if count == 10 else ():
            yield f"  point {each.task.point}: {_beside_peers(worker, each)}"


def _tracking(worker: Worker) -> Iterator[str]:
    for market, count, optimum in TRACKING:
        (task,) = _tasks(market, cardinality=count, points=1, time_limit=10)
        result = _solved(worker, replace(task, problem=replace(task.problem, target_return=None)))
        assert result.outcome.portfolio is not None
        error = abs(result.outcome.portfolio.variance / optimum - 1)
        yield f"{market}, exactly {count}: {_ending(result)}, {error:.0e} from CPLEX's optimum"


def _minimum_weights(worker: Worker) -> Iterator[str]:
    if not (folder := os.environ.get("FOLIOBENCH_TEST_PARD")):
        yield "Set FOLIOBENCH_TEST_PARD to a folder of Frangioni and Gentile's instances for those."
        return
    with (Path(folder) / "published.csv").open() as file:
        published = {row["instance"]: float(row["published_upper"]) for row in csv.DictReader(file)}
    seconds, errors, misses, free = [], [], [], []
    for name, value in published.items():
        path = str(Path(folder) / f"{name}.txt")
        for count in ("none", [6, 8, 10, 12]):
            answers = [
                _solved(worker, task)
                for task in _tasks(path, cardinality=count, at_most=True, time_limit=5)
            ]
            seconds += [
                each.outcome.seconds for each in answers if each.outcome.status is Status.OPTIMAL
            ]
            free += answers if count == "none" else []
        best = free[-1].outcome.portfolio
        quick = _solved(
            worker, replace(free[-1].task, time_limit=1), "pbil-ls", {}
        ).outcome.portfolio
        assert best is not None and quick is not None
        errors.append(abs(best.variance / value - 1))
        misses.append(quick.variance / best.variance - 1)
    yield (
        f"Frangioni and Gentile, 5 s: {len(seconds)} of {5 * len(published)} proved, the slowest "
        f"in {max(seconds):.2f} s; at most {max(errors):.1e} from the published values; "
        f"pbil-ls at 1 s at most {100 * max(misses):.3f} % above"
    )
    for each in free[::10]:
        yield f"  {each.task.problem.market.name}: {_beside_peers(worker, each)}"
