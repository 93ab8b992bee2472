"""The highest return that the constraints allow, where a greedy fill can find it."""

import numpy as np

from foliobench.model.lots import WEIGHT_ROUNDING
from foliobench.model.portfolio import Portfolio
from foliobench.model.problem import Problem

# The rounding error allowed in a return, as a share of the largest mean. A target that is this far
# above the highest return still counts as reachable.
RETURN_ROUNDING = 1e-12


def highest_return(problem: Problem) -> Portfolio | None:
    """The portfolio of highest return under the constraints, whatever its risk.

    With the same limits on every asset, it holds the assets with the highest means, and as few as
    allowed, since one more would only move weight to a lower mean. With limits that differ by
    asset, a mandate, lots or cash, the question needs a MILP (see `linear`), and the result is
    None.
    """
    lower, upper = problem.min_weights, problem.max_weights
    if np.ptp(lower) or np.ptp(upper) or problem.mandate or problem.has_lots_or_cash:
        return None
    count = problem.min_count
    assets = np.argsort(-problem.market.means, kind="stable")[:count]
    room = upper[0] - lower[0]
    spare = 1 - count * lower[0] - room * np.arange(count)
    weights = lower[0] + np.clip(spare, 0, room)
    held = weights > WEIGHT_ROUNDING
    return problem.portfolio(assets[held], weights[held])


def is_reachable(problem: Problem) -> bool | None:
    """Whether the problem has a portfolio at all; None where only a solver can tell."""
    market = problem.market
    target = -np.inf if problem.target_return is None else problem.target_return
    target -= RETURN_ROUNDING * market.return_scale
    least_cash, most_cash = problem.cash_limits
    highest = market.means.max()
    if market.cash:
        highest += most_cash * max(market.cash.mean - highest, 0.0)
    if target > highest or least_cash > most_cash:
        return False
    top = highest_return(problem)
    if top is None:
        return None
    if problem.variance_cap is not None:
        return True if top.variance <= problem.variance_cap else None
    return top.mean_return >= target
