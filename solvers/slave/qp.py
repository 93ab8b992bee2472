"""The convex problem on a fixed selection, solved exactly.

A primal-dual active set settles most in a few steps. When it meets a singular face, or does not
settle, a walk down the selection's own frontier takes over, which always ends.
"""

import math

from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.slave.block import (
    AT_LOWER,
    AT_UPPER,
    FREE,
    MAX_RETURN,
    MIN_RISK,
    PINNED,
    ROUNDING,
    Block,
    dot,
    list_free,
    multiply,
    solve_face,
)
from foliobench.solvers.slave.critical_line import fill_greedily, follow_critical_line

_GUESSES = 8
_WELL_CONDITIONED = 1e-5
_FEASIBILITY = 1e-12
# A variance may pass its cap by a share of that, and by the rounding of its largest term.
_CAP_SHARE, _VARIANCE_ROUNDING = 1e-11, 1e-15
# Scaled returns lie in [−1, 1], so that missing the budget ranks below missing a target.
BUDGET_MISSED = 1e3


@kernel
def solve_block(block: Block, count: int, form: int, level: float) -> float:
    """Leave the optimum in `block.weights` and return 0, or return how far off the limits are.

    `level` is the return target, the variance cap, or the β of the weighted form.
    """
    least = most = 0.0
    for i in range(count):
        least += block.lower[i]
        most += block.upper[i]
    missed = max(least - 1, 1 - most)
    if missed > _FEASIBILITY:
        return BUDGET_MISSED + missed
    if form == MIN_RISK:
        fill_greedily(block, count)
        shortfall = level - dot(block.means, block.weights, count)
        if shortfall > _FEASIBILITY:
            return shortfall
    if not _guess_face(block, count, form, level, 1 - least):
        follow_critical_line(block, count, form, level)
        multiply(block.covariance, block.weights, count, block.gradient)
    for i in range(count):
        block.weights[i] = min(max(block.weights[i], block.lower[i]), block.upper[i])
    if form == MAX_RETURN:
        excess = dot(block.gradient, block.weights, count) - level
        largest = 1.0
        for i in range(count):
            largest = max(largest, block.covariance[i, i])
        if excess > _CAP_SHARE * level + _VARIANCE_ROUNDING * largest:
            return excess
    return 0.0


@inline_kernel
def _guess_face(block: Block, count: int, form: int, level: float, spare: float) -> bool:
    """Free every weight; then pin those that pass a limit and free those that want to move."""
    x, side = block.weights, block.side
    for i in range(count):
        side[i] = FREE if block.lower[i] < block.upper[i] else PINNED
    for _ in range(_GUESSES):
        free = list_free(block, count)
        if free == 0:
            return False
        basic = block.free[free - 1]
        total = 0.0
        for i in range(count):
            x[i] = block.upper[i] if side[i] == AT_UPPER else block.lower[i]
            total += x[i]
        x[basic] += 1 - total
        multiply(block.covariance, x, count, block.gradient)
        if solve_face(block, free) < _WELL_CONDITIONED:
            return False
        price = _price_of_return(block, count, free, form, level)
        if not price < 1e6:
            return False
        for a in range(free):
            x[block.free[a]] += block.step[a] + price * block.sensitivity[a]
        multiply(block.covariance, x, count, block.gradient)
        block.prices.budget_price = block.gradient[basic] - price * block.means[basic]
        block.prices.return_price = price
        if not _change_sides(block, count, spare):
            return True
    return False


@inline_kernel
def _price_of_return(block: Block, count: int, free: int, form: int, level: float) -> float:
    """The β that meets the level on this face, where return grows as βs and variance as β²s."""
    slope = extra_return = extra_variance = 0.0
    for a in range(free):
        i = block.free[a]
        slope += block.means[i] * block.sensitivity[a]
        extra_return += block.means[i] * block.step[a]
        extra_variance += block.gradient[i] * block.step[a]
    slope = max(slope, 1e-100)
    if form == MIN_RISK:
        return max(level - dot(block.means, block.weights, count) - extra_return, 0.0) / slope
    if form == MAX_RETURN:
        least_variance = dot(block.gradient, block.weights, count) + extra_variance
        return math.sqrt(max(level - least_variance, 0.0) / slope)
    return level


@inline_kernel
def _change_sides(block: Block, count: int, spare: float) -> bool:
    changed = False
    for i in range(count):
        side = block.side[i]
        if side == FREE:
            if block.weights[i] < block.lower[i] - ROUNDING:
                side = AT_LOWER
            elif block.weights[i] > block.upper[i] + ROUNDING:
                # A maximum that cannot bind is passed only because another weight is too low.
                side = AT_UPPER if block.upper[i] - block.lower[i] < spare else FREE
                changed = True
        elif side != PINNED:
            cost = block.gradient[i] - block.prices.budget_price - block.prices.return_price * block.means[i]
            if side * cost < -ROUNDING:
                side = FREE
        changed |= side != block.side[i]
        block.side[i] = side
    return changed
