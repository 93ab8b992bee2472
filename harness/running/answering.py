"""An analyst's question, outside any run: one problem or a sweep, under the usual rules."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from foliobench.errors import InputError, RunError
from foliobench.judging.solved import Progress, Remedies, Solved, has_stalled
from foliobench.model import Axes, Constraints, Frontier, Market, Portfolio, Problem
from foliobench.model.linear import conflict
from foliobench.model.outcome import Outcome, Status
from foliobench.model.reach import highest_return, is_reachable
from foliobench.plans.constraining import constraints_for
from foliobench.plans.question import Question
from foliobench.plans.suite import Suite, settings_with
from foliobench.plans.task import Task
from foliobench.plugins.registry import Configuration, configure
from foliobench.running.desk import STRONGEST as STRONGEST
from foliobench.running.desk import Desk as Desk
from foliobench.running.remedies import remedies_for
from foliobench.running.sharpe import best_sharpe

_USUAL_COUNT = 10

_log = logging.getLogger(__name__)


def settings_for(market: Market, solver: str, **changes: Any) -> Suite:
    """Without a stated count: exactly 10, or any number of a market with no more than that.

    A published instance has no limit on the count, and its own limits on the weights.
    """
    usual: dict[str, Any] = {}
    if changes.get("cardinality") is None:
        count = "none" if market.terms else min(_USUAL_COUNT, market.size)
        usual = {"cardinality": count, "at_most": market.size <= _USUAL_COUNT}
    if terms := market.terms:
        usual |= {"min_weight": terms.min_weight, "max_weight": terms.max_weight}
    return settings_with(solvers=[solver], **usual).overridden(**changes)


def pose(market: Market, settings: Suite, question: Question) -> Problem:
    """Where nothing else is asked, a published instance has its own target."""
    levels = question.levels
    if market.terms and all(level is None for level in levels) and not question.max_sharpe:
        levels = (market.terms.target_return, None, None)
    return Problem(market, _constraints(market, settings, question.annual), *levels)


def pose_frontier(
    market: Market, settings: Suite, unconstrained: Frontier, annual: bool = False
) -> Problem:
    for key in ("lot", "capital", "max_cash"):
        if getattr(settings, key):
            raise InputError(
                f"a whole frontier is not proved with --{key.replace('_', '-')}. `solve "
                "--frontier` proves single points of it"
            )
    if market.held_out:
        _log.warning(
            "A whole frontier has no figure on the held-out dates. `solve --frontier` has them "
            "for single points."
        )
    constraints = _constraints(market, settings, annual)
    return Problem(market, constraints, axes=Axes.of(unconstrained, market))


def _constraints(market: Market, settings: Suite, annual: bool) -> Constraints:
    constraints = constraints_for(market, settings, only_count(settings), annual=annual)
    if settings.horizon and not (constraints.mandate and constraints.mandate.costs):
        _log.warning("--horizon has no effect without a cost.")
    return constraints


def only_count(settings: Suite) -> int | None:
    if len(settings.counts) > 1:
        raise InputError("give one cardinality; only bench takes several")
    return settings.counts[0]


def with_alternatives(name: str, params: dict[str, object], count: int | None) -> Configuration:
    return configure(name, params if count is None else {**params, "alternatives": count})


def answer(desk: Desk, task: Task, question: Question, progress: Progress | None = None) -> Solved:
    if not question.max_sharpe:
        return _solved(desk, task, question, progress)

    def weighted(risk_weight: float, watch: Progress | None) -> Solved:
        problem = replace(task.problem, risk_weight=risk_weight)
        return _solved(desk, replace(task, problem=problem), question, watch)

    return best_sharpe(weighted, progress)


def sweep(
    desk: Desk, task: Task, question: Question, points: int, progress: Progress | None = None
) -> list[Solved]:
    """Evenly spaced targets, from the highest reachable return down to the least variance's.

    Once the desk is stopped it gives the points so far, and failing those the least risky one.
    """
    problem = task.problem
    top = _extreme(desk, task, highest=True)
    least = _run(desk, replace(_extreme_task(task, False), point=points), question, progress)
    if desk.stop.is_set():
        return [replace(least, interrupted=True)]
    if top is None or (bottom := least.outcome.portfolio) is None:
        rules = conflict(problem.at(None))
        reason = "no portfolio that meets the constraints was found"
        if rules:
            reason = f"no portfolio keeps all of these rules: {'; '.join(rules)}"
        remedies = str(remedies_for(problem.at(None), rules))
        raise RunError(f"{reason}. {remedies}" if remedies else reason)
    answers: list[Solved] = []
    for point, target in enumerate(np.linspace(top.net_return, bottom.net_return, points), 1):
        posed = replace(task, point=point, problem=replace(problem, target_return=target))
        answers.append(_solved(desk, posed, question, progress))
        if answers[-1].interrupted:
            break
    return answers


def _run(desk: Desk, task: Task, question: Question, progress: Progress | None) -> Solved:
    def tell(outcome: Outcome) -> None:
        if progress:
            progress(Solved(task, outcome, question=question))

    outcome = desk.run(task, tell if progress else None)
    tell(outcome)
    interrupted = desk.stop.is_set() and outcome.status in (Status.FEASIBLE, Status.NO_SOLUTION)
    if interrupted and outcome.portfolio is None:
        outcome = replace(outcome, message="interrupted before any portfolio was found")
    solved = Solved(task, outcome, question=question, interrupted=interrupted)
    return replace(solved, stalled=has_stalled(solved))


def _solved(desk: Desk, task: Task, question: Question, progress: Progress | None) -> Solved:
    solved, problem = _run(desk, task, question, progress), task.problem
    if solved.outcome.status is Status.NO_SOLUTION and not solved.interrupted:
        rules = conflict(problem)  # a heuristic cannot say why
        remedies = remedies_for(problem, rules) if rules else Remedies()
        return replace(solved, conflict=rules, remedies=remedies)
    if solved.outcome.status is not Status.INFEASIBLE:
        return solved
    if is_reachable(problem):
        raise RunError(f"{task.configuration.label} claims infeasible, but there is a portfolio")
    nearest = _extreme(desk, task, highest=problem.variance_cap is None)
    if desk.stop.is_set():  # what it has found may be far from the nearest
        raise RunError("no portfolio meets the request; interrupted while looking for the nearest")
    rules = conflict(problem)
    remedies = Remedies() if nearest else remedies_for(problem, rules)
    return replace(solved, nearest=nearest, conflict=rules, remedies=remedies)


def _extreme(desk: Desk, task: Task, highest: bool) -> Portfolio | None:
    exact = _extreme_task(task, highest)
    return (highest_return(exact.problem) if highest else None) or desk.run(exact).portfolio


def _extreme_task(task: Task, highest: bool) -> Task:
    market, constraints = task.problem.market, task.problem.constraints
    problem = Problem(market, constraints, risk_weight=0.0 if highest else None)
    return replace(task, problem=problem, configuration=configure(STRONGEST, {}))
