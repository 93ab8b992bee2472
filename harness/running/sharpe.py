"""The best Sharpe ratio, from weighted problems.

In the plane of variance and return, each one's bound is a line that no portfolio lies above. The
ratio is quasi-convex there, so that over all that the lines leave it is highest at a corner. The
next line is asked to cut that corner off.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

from foliobench.errors import InputError
from foliobench.judging.solved import Progress, Solved
from foliobench.model.outcome import Outcome, Status

GAP = 1e-6
_MOST_LINES, _MOST_UNPROVED = 100, 8

Line = tuple[float, float]  # return − risk-free rate ≤ intercept + slope · variance


def best_sharpe(
    solve: Callable[[float, Progress | None], Solved], progress: Progress | None = None
) -> Solved:
    """`solve` takes λ, and what to tell of its progress."""

    def tell_first(live: Solved) -> None:
        if progress:  # its bound is on the return, and not yet on the ratio
            progress(replace(live, outcome=replace(live.outcome, bound=None)))

    best = last = solve(0.0, tell_first if progress else None)
    if best.outcome.portfolio is None:
        return best
    if best.interrupted and _ratio(best) <= 0:  # which does not show that no ratio is positive
        message = "interrupted before any positive Sharpe ratio was found"
        nothing = Outcome(Status.NO_SOLUTION, best.outcome.seconds, message=message)
        return replace(best, outcome=nothing)
    _refuse_if_meaningless(best)
    lines: list[Line] = []
    seconds, unproved, is_bounded, bound, stalled = 0.0, 0, True, math.inf, False
    touched = 4 * best.outcome.portfolio.variance

    def as_answer(solved: Solved, seconds: float) -> Solved:
        proved = is_bounded and bound <= (solved.sharpe or 0.0) * (1 + GAP)
        outcome = replace(
            solved.outcome,
            status=Status.OPTIMAL if proved else Status.FEASIBLE,
            seconds=seconds,
            bound=None,
            history=(),
            history_evaluations=(),
        )
        return replace(
            solved,
            outcome=outcome,
            sharpe_bound=bound if is_bounded and bound < math.inf else None,
            interrupted=last.interrupted and not proved,
            stalled=stalled,
        )

    def tell(live: Solved) -> None:
        if progress:
            progress(as_answer(max(best, live, key=_ratio), seconds + live.outcome.seconds))

    while True:
        outcome, problem = last.outcome, last.task.problem
        seconds += outcome.seconds
        unproved += outcome.status is not Status.OPTIMAL
        stalled |= last.stalled
        if outcome.portfolio is None:
            break
        if outcome.portfolio.net_return > last.question.risk_free:
            _refuse_if_meaningless(last)
            best = max(best, last, key=_ratio)
        if last.interrupted and outcome.bound is None:
            break
        # A heuristic's line only guides the search.
        is_bounded &= outcome.bound is not None
        least = problem.objective(outcome.portfolio) if outcome.bound is None else outcome.bound
        on_risk, on_return = problem.objective_weights
        lines.append((-least / on_return - last.question.risk_free, on_risk / on_return))
        (bound, corner), ratio = _highest_corner(lines), best.sharpe or 0.0
        if (
            bound <= ratio * (1 + GAP / 2)
            or last.interrupted
            or unproved >= _MOST_UNPROVED
            or len(lines) >= _MOST_LINES
        ):
            break
        corner = max(corner, touched / 4)
        touched, slope = min(touched, corner), ratio / (2 * math.sqrt(corner))
        last = solve(min(slope / (1 + slope), 1 - 1e-12), tell if progress else None)
    return as_answer(best, seconds)


def _ratio(solved: Solved) -> float:
    return solved.sharpe or 0.0


def _highest_corner(lines: list[Line]) -> tuple[float, float]:
    """Its ratio and its variance."""

    def ratio(variance: float) -> float:
        excess = min(intercept + slope * variance for intercept, slope in lines)
        return excess / math.sqrt(variance) if variance > 0 else math.inf if excess > 0 else 0.0

    crossings = [(b - a) / (s - t) for (a, s), (b, t) in combinations(lines, 2) if s != t]
    return max((ratio(variance), variance) for variance in (0.0, *crossings) if variance >= 0)


def _refuse_if_meaningless(solved: Solved) -> None:
    portfolio, rate, market = (
        solved.outcome.portfolio,
        solved.question.risk_free,
        solved.task.problem.market,
    )
    assert portfolio is not None
    if portfolio.net_return <= rate:
        has_costs = solved.task.problem.has_costs
        raise InputError(
            f"no Sharpe ratio is positive: the highest return found is {portfolio.net_return:.4%} "
            f"{market.per_period}, "
            f"and the risk-free rate is {rate:.4%}"
            + ". If that is for a year, add --annual" * (rate > 0 and not solved.question.annual)
            + (". That return is net of costs, which --horizon spreads" if has_costs else "")
        )
    if solved.sharpe is None:
        names = ", ".join(market.assets[asset] for asset in portfolio.assets)
        raise InputError(
            f"the Sharpe ratio has no maximum: a portfolio of {names} beats the risk-free rate "
            f"without risk"
        )
