"""Solves one problem, or a sweep of return targets, without storing a run."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from foliobench.errors import InputError, RunError
from foliobench.judging.solve_result import Remedies, SolveCallback, SolveResult, has_stalled
from foliobench.model import Axes, Constraints, Frontier, Market, Portfolio, Problem
from foliobench.model.linear import conflict
from foliobench.model.outcome import Outcome, Status
from foliobench.model.reach import highest_return, is_reachable
from foliobench.plans.constraints import constraints_for
from foliobench.plans.goal import Goal
from foliobench.plans.suite import Suite, settings_with
from foliobench.plans.task import Task
from foliobench.plugins.registry import Configuration, configure
from foliobench.running.remedies import remedies_for
from foliobench.running.session import EXACT_SOLVER as EXACT_SOLVER
from foliobench.running.session import SolverSession as SolverSession
from foliobench.running.sharpe import best_sharpe

_DEFAULT_CARDINALITY = 10  # as in the OR-Library benchmarks

_log = logging.getLogger(__name__)


def settings_for(market: Market, solver: str, **changes: Any) -> Suite:
    """The settings for one market: the user's `changes` on top of the defaults.

    By default a portfolio holds exactly 10 assets, or any number if the market has 10 or fewer.
    A published instance has no cardinality limit, and has its own limits on the weights.
    """
    defaults: dict[str, Any] = {}
    if changes.get("cardinality") is None:
        count = "none" if market.terms else min(_DEFAULT_CARDINALITY, market.size)
        defaults = {"cardinality": count, "at_most": market.size <= _DEFAULT_CARDINALITY}
    if terms := market.terms:
        defaults |= {"min_weight": terms.min_weight, "max_weight": terms.max_weight}
    return settings_with(solvers=[solver], **defaults).overridden(**changes)


def make_problem(market: Market, settings: Suite, goal: Goal) -> Problem:
    """Build the problem. If the user gives no objective, a published instance uses its target."""
    levels = goal.levels
    if market.terms and all(level is None for level in levels) and not goal.max_sharpe:
        levels = (market.terms.target_return, None, None)
    return Problem(market, _constraints(market, settings, goal.annual), *levels)


def make_frontier_problem(
    market: Market, settings: Suite, unconstrained: Frontier, annual: bool = False
) -> Problem:
    for key in ("lot", "capital", "max_cash"):
        if getattr(settings, key):
            raise InputError(
                f"a whole frontier cannot be proved with --{key.replace('_', '-')}. Use "
                "`solve --frontier` to prove single points of it"
            )
    if market.held_out:
        _log.warning(
            "A whole frontier is not tested on the held-out dates. Use `solve --frontier` to "
            "test single points on them."
        )
    constraints = _constraints(market, settings, annual)
    return Problem(market, constraints, axes=Axes.of(unconstrained, market))


def _constraints(market: Market, settings: Suite, annual: bool) -> Constraints:
    constraints = constraints_for(market, settings, single_cardinality(settings), annual=annual)
    if settings.horizon and not (constraints.mandate and constraints.mandate.costs):
        _log.warning("--horizon has no effect without a cost.")
    return constraints


def single_cardinality(settings: Suite) -> int | None:
    if len(settings.counts) > 1:
        raise InputError("give one cardinality here. Only `bench` accepts several")
    return settings.counts[0]


def with_alternatives(name: str, params: dict[str, object], count: int | None) -> Configuration:
    return configure(name, params if count is None else {**params, "alternatives": count})


def answer(
    session: SolverSession, task: Task, goal: Goal, progress: SolveCallback | None = None
) -> SolveResult:
    """Solve the task. The best Sharpe ratio takes a series of weighted problems."""
    if not goal.max_sharpe:
        return _solve_and_explain(session, task, goal, progress)

    def weighted(risk_weight: float, watch: SolveCallback | None) -> SolveResult:
        problem = replace(task.problem, risk_weight=risk_weight)
        return _solve_and_explain(session, replace(task, problem=problem), goal, watch)

    return best_sharpe(weighted, progress)


def sweep(
    session: SolverSession,
    task: Task,
    goal: Goal,
    points: int,
    progress: SolveCallback | None = None,
) -> list[SolveResult]:
    """Solve at evenly spaced targets, from the highest return to that of the least variance.

    If the session is stopped, this returns the points so far. If there are none yet, it returns
    the least risky portfolio that was found.
    """
    problem = task.problem
    top = _extreme(session, task, highest=True)
    least = _run(session, replace(_extreme_task(task, highest=False), point=points), goal, progress)
    if session.stop.is_set():
        return [replace(least, interrupted=True)]
    if top is None or (bottom := least.outcome.portfolio) is None:
        rules = conflict(problem.at(None))
        reason = "no portfolio that meets the constraints was found"
        if rules:
            reason = f"no portfolio meets all of these rules: {'; '.join(rules)}"
        remedies = str(remedies_for(problem.at(None), rules))
        raise RunError(f"{reason}. {remedies}" if remedies else reason)
    answers: list[SolveResult] = []
    for point, target in enumerate(np.linspace(top.net_return, bottom.net_return, points), 1):
        at_target = replace(task, point=point, problem=replace(problem, target_return=target))
        answers.append(_solve_and_explain(session, at_target, goal, progress))
        if answers[-1].interrupted:
            break
    return answers


def _run(
    session: SolverSession, task: Task, goal: Goal, progress: SolveCallback | None
) -> SolveResult:
    def report(outcome: Outcome) -> None:
        if progress:
            progress(SolveResult(task, outcome, goal=goal))

    outcome = session.run(task, report if progress else None)
    report(outcome)
    interrupted = session.stop.is_set() and outcome.status in (Status.FEASIBLE, Status.NO_SOLUTION)
    if interrupted and outcome.portfolio is None:
        outcome = replace(outcome, message="interrupted before any portfolio was found")
    result = SolveResult(task, outcome, goal=goal, interrupted=interrupted)
    return replace(result, stalled=has_stalled(result))


def _solve_and_explain(
    session: SolverSession, task: Task, goal: Goal, progress: SolveCallback | None
) -> SolveResult:
    """Solve the task. If there is no portfolio, find out why and what is within reach."""
    result, problem = _run(session, task, goal, progress), task.problem
    if result.outcome.status is Status.NO_SOLUTION and not result.interrupted:
        rules = conflict(problem)  # a heuristic cannot tell that the rules conflict
        remedies = remedies_for(problem, rules) if rules else Remedies()
        return replace(result, conflict=rules, remedies=remedies)
    if result.outcome.status is not Status.INFEASIBLE:
        return result
    if is_reachable(problem):
        raise RunError(
            f"{task.configuration.label} claims that the problem is infeasible, but there is a "
            "portfolio. Try another solver"
        )
    nearest = _extreme(session, task, highest=problem.variance_cap is None)
    if session.stop.is_set():  # the portfolio found so far may be far from the nearest one
        raise RunError(
            "no portfolio meets the request, and the search for the nearest one was interrupted"
        )
    rules = conflict(problem)
    remedies = Remedies() if nearest else remedies_for(problem, rules)
    return replace(result, nearest=nearest, conflict=rules, remedies=remedies)


def _extreme(session: SolverSession, task: Task, highest: bool) -> Portfolio | None:
    """The portfolio with the highest return, or else the one with the least variance."""
    exact = _extreme_task(task, highest)
    return (highest_return(exact.problem) if highest else None) or session.run(exact).portfolio


def _extreme_task(task: Task, highest: bool) -> Task:
    market, constraints = task.problem.market, task.problem.constraints
    problem = Problem(market, constraints, risk_weight=0.0 if highest else None)
    return replace(task, problem=problem, configuration=configure(EXACT_SOLVER, {}))
