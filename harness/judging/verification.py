"""The harness believes no solver: every portfolio is checked from its weights alone."""

import numpy as np
from numpy.typing import NDArray

from foliobench.model import Floats, Integers, Mandate, Portfolio, Problem

# Absolute on weights and the budget, a share of the largest absolute mean on the return target,
# and a share of the cap on the variance.
TOLERANCE = 1e-8
# A weight no larger than this is not held.
DUST = 1e-9
_ROUNDING = 1e-14  # of a variance, as a share of the largest that is held, or of the median one
# Where lots are fine, `TOLERANCE` would pass any weight: it may miss by this share of a lot only.
_LOT_SHARE = 1e-4
_PRODUCT_ROUNDING = 1e-15  # of a number of lots times their weight
DROPPED = " failed verification"


class InvalidPortfolio(Exception):
    """The message is the first rule that the portfolio breaks."""


def dropped(count: int, total: int, reason: str | None, what: str = "portfolios") -> str:
    """The message of a trial on a whole frontier, which keeps whatever is valid."""
    return f"{count:,} of its {total:,} {what}{DROPPED} (the first: {reason})"


def verify(problem: Problem, assets: Integers, weights: Floats) -> Portfolio:
    """The portfolio with `weights` on `assets`, its variance and return recomputed."""
    if not np.isfinite(weights).all():
        raise InvalidPortfolio("a weight is not a finite number")
    held = is_held(assets, weights, problem.lot_weights)
    assets, weights = assets[held], weights[held]
    _check_weights(problem, assets, weights)
    _check_count(problem, assets)
    market = problem.market
    portfolio = problem.portfolio(assets, weights)
    if problem.mandate:
        _check_mandate(problem, problem.mandate, portfolio)
    if problem.pays_costs_from_cash and weights.sum() + portfolio.cost > 1 + TOLERANCE:
        raise InvalidPortfolio(
            f"its cash, {portfolio.cash:.10g}, does not cover the cost of {portfolio.cost:.10g}"
        )
    target, cap = problem.target_return, problem.variance_cap
    if target is not None and portfolio.net_return < target - TOLERANCE * market.return_scale:
        raise InvalidPortfolio(
            f"its {'net ' * bool(portfolio.cost)}return, {portfolio.net_return:.10g}, is below the "
            f"target of {target:.10g}"
        )
    allowance = _ROUNDING * market.covariance.diagonal()[assets].max(initial=market.variance_scale)
    if cap is not None and portfolio.variance > cap * (1 + TOLERANCE) + allowance:
        raise InvalidPortfolio(
            f"its variance, {portfolio.variance:.10g}, is above the cap of {cap:.10g}"
        )
    return portfolio


def is_held(assets: Integers, weights: Floats, lots: Floats | None) -> NDArray[np.bool_]:
    """A lot is held however little it weighs."""
    is_dust = np.abs(weights) <= DUST
    return ~is_dust if lots is None else ~is_dust | (weights > lots[assets] / 2)


def _check_weights(problem: Problem, assets: Integers, weights: Floats) -> None:
    for sign, limits, word in (
        (-1, problem.min_weights[assets], "below its minimum"),
        (1, problem.max_weights[assets], "above its maximum"),
    ):
        beyond = sign * (weights - limits) > TOLERANCE
        if beyond.any():
            place = int(beyond.argmax())
            raise InvalidPortfolio(
                f"asset {problem.market.assets[assets[place]]} weighs {weights[place]:.10g}, "
                f"{word} of {limits[place]:g}"
            )
    total, max_cash = weights.sum(), problem.constraints.max_cash
    if not -TOLERANCE <= 1 - total <= max_cash + TOLERANCE:
        wanted = f"between {1 - max_cash:.10g} and 1" if max_cash else "1"
        raise InvalidPortfolio(f"its weights add up to {total:.10g}, not {wanted}")
    if problem.lot_weights is not None:
        lots = problem.lot_weights[assets]
        if (broken := is_part_of_a_lot(weights, lots)).any():
            place = int(broken.argmax())
            raise InvalidPortfolio(
                f"asset {problem.market.assets[assets[place]]} weighs {weights[place]:.10g}, "
                f"which is {weights[place] / lots[place]:.10g} lots, not a whole number"
            )


def is_part_of_a_lot(weights: Floats, lots: Floats) -> NDArray[np.bool_]:
    allowed = np.minimum(TOLERANCE, _LOT_SHARE * lots) + _PRODUCT_ROUNDING
    broken: NDArray[np.bool_] = np.abs(weights - np.rint(weights / lots) * lots) > allowed
    return broken


def _check_count(problem: Problem, assets: Integers) -> None:
    wanted, count = problem.constraints.cardinality, len(assets)
    if wanted is None or count == wanted:
        return
    if count > wanted:
        raise InvalidPortfolio(f"it holds {count} assets, more than K = {wanted}")
    # An asset with no minimum weight can be one of the K at a weight of zero.
    may_be_empty = problem.min_weights <= DUST
    may_be_empty[assets] = False
    if not problem.constraints.at_most and count + may_be_empty.sum() < wanted:
        held = "1 asset" if count == 1 else f"{count} assets"
        raise InvalidPortfolio(f"it holds {held}, not exactly K = {wanted}")


def _check_mandate(problem: Problem, mandate: Mandate, portfolio: Portfolio) -> None:
    weights, turnover, cap = (
        portfolio.dense(problem.market.size),
        portfolio.turnover,
        mandate.max_turnover,
    )
    if turnover is not None and cap is not None and turnover > cap + TOLERANCE:
        raise InvalidPortfolio(f"its turnover, {turnover:.10g}, is above the cap of {cap:g}")
    for limit in mandate.limits:
        use = limit.use(weights)
        if limit.excess(use) > TOLERANCE and not (
            limit.on_count and _can_be_padded(problem, mandate, weights)
        ):
            raise InvalidPortfolio(f"it breaks {limit.name}, with {use * (limit.unit or 1):.10g}")
    is_short = not problem.constraints.at_most and len(portfolio.assets) < problem.max_count
    if is_short and not _can_be_padded(problem, mandate, weights):
        raise InvalidPortfolio("its limits on counts leave no way to make up K with empty places")


def _can_be_padded(problem: Problem, mandate: Mandate, weights: Floats) -> bool:
    """Whether the counts are met by also selecting, at no weight, assets whose minimum is 0."""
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
    return bool(
        milp(
            np.zeros(len(held)),
            constraints=rows,
            integrality=1,
            bounds=Bounds(1.0 * held, 1.0 * allowed),
        ).success
    )
