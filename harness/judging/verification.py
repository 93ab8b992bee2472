"""The harness believes no solver: every portfolio is checked from its weights alone."""

import numpy as np

from foliobench.model import Floats, Integers, Portfolio, Problem

# Absolute on weights and the budget, a share of the largest absolute mean on the return target,
# and a share of the cap on the variance.
TOLERANCE = 1e-8
# A weight no larger than this is not held.
DUST = 1e-9


class InvalidPortfolio(Exception):
    """The message is the first rule that the portfolio breaks."""


def verify(problem: Problem, assets: Integers, weights: Floats) -> Portfolio:
    """The portfolio with `weights` on `assets`, its variance and return recomputed."""
    if not np.isfinite(weights).all():
        raise InvalidPortfolio("a weight is not a finite number")
    held = np.abs(weights) > DUST
    assets, weights = assets[held], weights[held]
    _check_weights(problem, assets, weights)
    _check_count(problem, assets)
    market = problem.market
    portfolio = Portfolio.of(market, assets, weights)
    target, cap = problem.target_return, problem.variance_cap
    if target is not None and portfolio.mean_return < target - TOLERANCE * market.return_scale:
        raise InvalidPortfolio(
            f"its return, {portfolio.mean_return:.10g}, is below the target of {target:.10g}"
        )
    allowance = 1e-14 * market.variance_scale
    if cap is not None and portfolio.variance > cap * (1 + TOLERANCE) + allowance:
        raise InvalidPortfolio(
            f"its variance, {portfolio.variance:.10g}, is above the cap of {cap:.10g}"
        )
    return portfolio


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
    if abs(weights.sum() - 1) > TOLERANCE:
        raise InvalidPortfolio(f"its weights add up to {weights.sum():.10g}, not 1")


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
        raise InvalidPortfolio(f"it holds {count} assets, not exactly K = {wanted}")
