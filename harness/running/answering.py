"""An analyst's question, outside any run: one problem or a sweep, under the usual rules."""

from dataclasses import replace
from typing import Any

import numpy as np

from foliobench.errors import RunError
from foliobench.judging.solved import Solved
from foliobench.model import Market, Portfolio, Problem
from foliobench.model.outcome import Status
from foliobench.model.reach import highest_return, is_reachable
from foliobench.plans.suite import Suite, settings_with
from foliobench.plans.task import Task
from foliobench.plugins.registry import Configuration, configure
from foliobench.workers.worker import Worker

STRONGEST = "perspective-bnb"
_USUAL_COUNT = 10


def settings_for(market: Market, solver: str, **changes: Any) -> Suite:
    """Without a stated count: exactly 10, or any number of a market with no more than that."""
    usual = {}
    if changes.get("cardinality") is None:
        usual = {
            "cardinality": min(_USUAL_COUNT, market.size),
            "at_most": market.size <= _USUAL_COUNT,
        }
    return settings_with(solvers=[solver], **usual).overridden(**changes)


def with_alternatives(name: str, params: dict[str, object], count: int | None) -> Configuration:
    return configure(name, params if count is None else {**params, "alternatives": count})


def answer(worker: Worker, task: Task) -> Solved:
    outcome, problem = worker.run(task), task.problem
    if outcome.status is not Status.INFEASIBLE:
        return Solved(task, outcome)
    if is_reachable(problem):
        raise RunError(f"{task.configuration.label} claims infeasible, but there is a portfolio")
    nearest = _extreme(worker, task, highest=problem.variance_cap is None)
    return Solved(task, outcome, nearest)


def sweep(worker: Worker, task: Task, points: int) -> list[Solved]:
    """Evenly spaced targets, from the highest reachable return down to the least variance's."""
    top, bottom = (_extreme(worker, task, highest) for highest in (True, False))
    if top is None or bottom is None:
        raise RunError("no portfolio that meets the constraints was found")
    problem = task.problem
    return [
        answer(worker, replace(task, point=point, problem=replace(problem, target_return=target)))
        for point, target in enumerate(np.linspace(top.mean_return, bottom.mean_return, points), 1)
    ]


def _extreme(worker: Worker, task: Task, highest: bool) -> Portfolio | None:
    market, constraints = task.problem.market, task.problem.constraints
    problem = Problem(market, constraints, risk_weight=0.0 if highest else None)
    if highest and (top := highest_return(problem)):
        return top
    exact = replace(task, problem=problem, configuration=configure(STRONGEST, {}))
    return worker.run(exact).portfolio
