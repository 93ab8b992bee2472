"""The verifier: checks a portfolio against every constraint, from its weights alone."""

import numpy as np
from numpy.typing import NDArray

from foliobench.model import Floats, Integers, Mandate, Portfolio, Problem

# The feasibility tolerance: far above rounding error, and far too small to improve an objective.
# It is absolute for weights, the budget and a mandate's limits. For the return target it is
# relative to the largest absolute mean, and for the variance it is relative to the cap.
TOLERANCE = 1e-8
# A weight no larger than this is a solver's numerical zero, so the asset is not held.
DUST = 1e-9
# The rounding error of a variance, relative to the largest held or the median asset's variance.
# Without it, no portfolio could meet a cap of zero.
_VARIANCE_ROUNDING = 1e-14
# A weight may also miss a whole lot by at most this share of a lot. For very small lots,
# `TOLERANCE` alone would accept any weight.
_LOT_TOLERANCE = 1e-4
# The rounding error of multiplying a number of lots by the weight of one lot.
_PRODUCT_ROUNDING = 1e-15
# Reports look for these words in stored messages, so they must not change.
DROPPED = " failed verification"


class InvalidPortfolio(Exception):
    """The message names the first constraint that the portfolio breaks."""


def dropped(count: int, total: int, reason: str | None, what: str = "portfolios") -> str:
    """The message of a whole-frontier trial whose invalid portfolios or segments were dropped."""
    return f"{count:,} of its {total:,} {what}{DROPPED}, the first because {reason}"


def verify(problem: Problem, assets: Integers, weights: Floats) -> Portfolio:
    """Builds the portfolio, recomputing its variance and return, or raises `InvalidPortfolio`."""
    if not np.isfinite(weights).all():
        raise InvalidPortfolio("a weight is not a finite number")
    held = is_held(assets, weights, problem.lot_weights)
    assets, weights = assets[held], weights[held]
    _check_weights(problem, assets, weights)
    _check_count(problem, assets)
    portfolio = problem.portfolio(assets, weights)
    if problem.mandate:
        _check_mandate(problem, problem.mandate, portfolio)
    if problem.pays_costs_from_cash and weights.sum() + portfolio.cost > 1 + TOLERANCE:
        raise InvalidPortfolio(
            f"the cash of {portfolio.cash:.10g} does not cover the trading cost of "
            f"{portfolio.cost:.10g}"
        )
    _check_level(problem, assets, portfolio)
    return portfolio


def is_held(assets: Integers, weights: Floats, lots: Floats | None) -> NDArray[np.bool_]:
    """Whether each weight counts as held. One lot always counts, even if it is below `DUST`."""
    is_dust = np.abs(weights) <= DUST
    return ~is_dust if lots is None else ~is_dust | (weights > lots[assets] / 2)


def has_fractional_lot(weights: Floats, lots: Floats) -> NDArray[np.bool_]:
    allowed = np.minimum(TOLERANCE, _LOT_TOLERANCE * lots) + _PRODUCT_ROUNDING
    fractional: NDArray[np.bool_] = np.abs(weights - np.rint(weights / lots) * lots) > allowed
    return fractional


def _check_weights(problem: Problem, assets: Integers, weights: Floats) -> None:
    def holding(place: int) -> str:
        return f"asset {problem.market.assets[assets[place]]} has the weight {weights[place]:.10g}"

    for sign, limits, word in (
        (-1, problem.min_weights[assets], "below its minimum"),
        (1, problem.max_weights[assets], "above its maximum"),
    ):
        beyond = sign * (weights - limits) > TOLERANCE
        if beyond.any():
            place = int(beyond.argmax())
            raise InvalidPortfolio(f"{holding(place)}, which is {word} of {limits[place]:g}")
    total, max_cash = weights.sum(), problem.constraints.max_cash
    if not -TOLERANCE <= 1 - total <= max_cash + TOLERANCE:
        wanted = f"between {1 - max_cash:.10g} and 1" if max_cash else "1"
        raise InvalidPortfolio(f"the weights add up to {total:.10g}, not {wanted}")
    if problem.lot_weights is not None:
        lots = problem.lot_weights[assets]
        if (fractional := has_fractional_lot(weights, lots)).any():
            place = int(fractional.argmax())
            raise InvalidPortfolio(
                f"{holding(place)}, which is {weights[place] / lots[place]:.10g} lots and not a "
                "whole number of lots"
            )


def _check_count(problem: Problem, assets: Integers) -> None:
    wanted, count = problem.constraints.cardinality, len(assets)
    if wanted is None or count == wanted:
        return
    if count > wanted:
        raise InvalidPortfolio(f"the portfolio holds {count} assets, more than K = {wanted}")
    # An asset with no minimum weight can be one of the K at a weight of zero.
    may_be_empty = problem.min_weights <= DUST
    may_be_empty[assets] = False
    if not problem.constraints.at_most and count + may_be_empty.sum() < wanted:
        held = "1 asset" if count == 1 else f"{count} assets"
        raise InvalidPortfolio(f"the portfolio holds {held}, not exactly K = {wanted}")


def _check_level(problem: Problem, assets: Integers, portfolio: Portfolio) -> None:
    market, target, cap = problem.market, problem.target_return, problem.variance_cap
    if target is not None and portfolio.net_return < target - TOLERANCE * market.return_scale:
        what = "return after costs" if portfolio.cost else "return"
        raise InvalidPortfolio(
            f"the {what} is {portfolio.net_return:.10g}, which is below the target of {target:.10g}"
        )
    largest = market.covariance.diagonal()[assets].max(initial=market.variance_scale)
    rounding = _VARIANCE_ROUNDING * largest
    if cap is not None and portfolio.variance > cap * (1 + TOLERANCE) + rounding:
        raise InvalidPortfolio(
            f"the variance is {portfolio.variance:.10g}, which is above the cap of {cap:.10g}"
        )


def _check_mandate(problem: Problem, mandate: Mandate, portfolio: Portfolio) -> None:
    turnover, cap = portfolio.turnover, mandate.max_turnover
    if turnover is not None and cap is not None and turnover > cap + TOLERANCE:
        raise InvalidPortfolio(
            f"the turnover is {turnover:.10g}, which is above the cap of {cap:g}"
        )
    weights = portfolio.dense(problem.market.size)
    for limit in mandate.limits:
        use = limit.use(weights)
        if limit.excess(use) > TOLERANCE and not (
            limit.on_count and _can_be_padded(problem, mandate, weights)
        ):
            value = use * (limit.unit or 1)
            raise InvalidPortfolio(f"the portfolio breaks {limit.name}: its value is {value:.10g}")
    has_too_few = not problem.constraints.at_most and len(portfolio.assets) < problem.max_count
    if has_too_few and not _can_be_padded(problem, mandate, weights):
        raise InvalidPortfolio(
            "the portfolio holds fewer than K assets, and adding assets at a weight of 0 would "
            "break a limit on counts"
        )


def _can_be_padded(problem: Problem, mandate: Mandate, weights: Floats) -> bool:
    """Whether the limits on counts can be met by selecting more assets at a weight of 0.

    Only assets whose minimum weight is 0 can be added. This is a small integer feasibility problem.
    """
    held = weights != 0
    allowed = held | (problem.min_weights <= DUST)
    matrix, bounds = mandate.inequalities(len(weights), on_count=True)
    if not len(bounds) or (allowed == held).all():
        return not len(bounds)
    from scipy.optimize import Bounds, LinearConstraint, milp

    fewest = 0 if problem.constraints.at_most else problem.max_count
    rows = [
        LinearConstraint(matrix, ub=bounds),
        LinearConstraint(np.ones(len(held)), fewest, problem.max_count),
    ]
    selected = Bounds(held.astype(float), allowed.astype(float))
    return bool(milp(np.zeros(len(held)), constraints=rows, integrality=1, bounds=selected).success)
