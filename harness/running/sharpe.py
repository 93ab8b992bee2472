"""Maximises the Sharpe ratio by a cutting-plane method that solves weighted problems.

In the plane of variance and return, the bound of each weighted problem is a line (a cut) that no
portfolio lies above. The Sharpe ratio is quasi-convex in that plane, so its maximum over the region
under the cuts is at a corner. The next weighted problem is chosen to cut off that corner.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

from foliobench.errors import InputError
from foliobench.judging.solve_result import SolveCallback, SolveResult
from foliobench.model.outcome import Outcome, Status

_SHARPE_GAP = 1e-6  # the ratio is proved once its bound is this close, as for any other objective
_MAX_CUTS = 100  # a guard against a search that never converges
_MAX_UNPROVED = 8  # each unproved problem may take the whole time limit
# With no cut near zero variance, the best corner is at zero and its slope is infinite. So each
# step aims at no less than the lowest variance aimed at so far, divided by this.
_VARIANCE_STEP = 4
_MAX_RISK_WEIGHT = 1 - 1e-12  # at 1 the return has no weight, and the cut would be vertical

Cut = tuple[float, float]  # return − risk-free rate ≤ intercept + slope · variance


def best_sharpe(
    solve: Callable[[float, SolveCallback | None], SolveResult],
    progress: SolveCallback | None = None,
) -> SolveResult:
    """Find the best Sharpe ratio. `solve` solves the weighted problem for a risk weight λ."""

    def report_first(live: SolveResult) -> None:
        if progress:  # its bound is on the return, and not yet on the ratio
            progress(replace(live, outcome=replace(live.outcome, bound=None)))

    best = last = solve(0.0, report_first if progress else None)
    if best.outcome.portfolio is None:
        return best
    if best.interrupted and _ratio(best) <= 0:  # a positive ratio may still exist
        message = "interrupted before any positive Sharpe ratio was found"
        nothing = Outcome(Status.NO_SOLUTION, best.outcome.seconds, message=message)
        return replace(best, outcome=nothing)
    _refuse_if_meaningless(best)
    cuts: list[Cut] = []
    seconds, unproved, is_bounded, bound, stalled = 0.0, 0, True, math.inf, False
    lowest_aim = _VARIANCE_STEP * best.outcome.portfolio.variance

    def as_answer(result: SolveResult, seconds: float) -> SolveResult:
        proved = is_bounded and bound <= (result.sharpe or 0.0) * (1 + _SHARPE_GAP)
        outcome = replace(
            result.outcome,
            status=Status.OPTIMAL if proved else Status.FEASIBLE,
            seconds=seconds,
            bound=None,
            history=(),
            history_evaluations=(),
        )
        return replace(
            result,
            outcome=outcome,
            sharpe_bound=bound if is_bounded and bound < math.inf else None,
            interrupted=last.interrupted and not proved,
            stalled=stalled,
        )

    def report(live: SolveResult) -> None:
        if progress:
            progress(as_answer(max(best, live, key=_ratio), seconds + live.outcome.seconds))

    while True:
        outcome, problem = last.outcome, last.task.problem
        seconds += outcome.seconds
        unproved += outcome.status is not Status.OPTIMAL
        stalled |= last.stalled
        if outcome.portfolio is None:
            break
        if outcome.portfolio.net_return > last.goal.risk_free:
            _refuse_if_meaningless(last)
            best = max(best, last, key=_ratio)
        if last.interrupted and outcome.bound is None:
            break
        # A heuristic gives no bound, so its cut guides the search but proves nothing.
        is_bounded &= outcome.bound is not None
        least = problem.objective(outcome.portfolio) if outcome.bound is None else outcome.bound
        on_risk, on_return = problem.objective_weights
        cuts.append((-least / on_return - last.goal.risk_free, on_risk / on_return))
        (bound, corner), ratio = _highest_corner(cuts), best.sharpe or 0.0
        if (
            bound <= ratio * (1 + _SHARPE_GAP / 2)
            or last.interrupted
            or unproved >= _MAX_UNPROVED
            or len(cuts) >= _MAX_CUTS
        ):
            break
        corner = max(corner, lowest_aim / _VARIANCE_STEP)
        lowest_aim, slope = min(lowest_aim, corner), ratio / (2 * math.sqrt(corner))
        last = solve(min(slope / (1 + slope), _MAX_RISK_WEIGHT), report if progress else None)
    return as_answer(best, seconds)


def _ratio(result: SolveResult) -> float:
    return result.sharpe or 0.0


def _highest_corner(cuts: list[Cut]) -> tuple[float, float]:
    """The highest Sharpe ratio that the cuts allow, and the variance at which they allow it."""

    def ratio(variance: float) -> float:
        excess = min(intercept + slope * variance for intercept, slope in cuts)
        return excess / math.sqrt(variance) if variance > 0 else math.inf if excess > 0 else 0.0

    crossings = [(b - a) / (s - t) for (a, s), (b, t) in combinations(cuts, 2) if s != t]
    return max((ratio(variance), variance) for variance in (0.0, *crossings) if variance >= 0)


def _refuse_if_meaningless(result: SolveResult) -> None:
    """Raise InputError if the portfolio's Sharpe ratio is not positive, or is infinite."""
    portfolio, rate = result.outcome.portfolio, result.goal.risk_free
    market = result.task.problem.market
    assert portfolio is not None
    if portfolio.net_return <= rate:
        message = (
            f"no Sharpe ratio is positive. The highest return found is {portfolio.net_return:.4%} "
            f"{market.per_period}, and the risk-free rate is {rate:.4%}"
        )
        if rate > 0 and not result.goal.annual:
            message += ". If that rate is for a year, add --annual"
        if result.task.problem.has_costs:
            message += ". The return is net of costs. Use --horizon to spread them over more time"
        raise InputError(message)
    if result.sharpe is None:
        names = ", ".join(market.assets[asset] for asset in portfolio.assets)
        raise InputError(
            f"the Sharpe ratio has no maximum, because a portfolio of {names} has no risk and "
            "earns more than the risk-free rate"
        )
