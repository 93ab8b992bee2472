"""The QP for a fixed selection with no mandate, which is the hot path of every heuristic.

A primal-dual active-set method solves most of these in a few steps. If it meets a singular face or
does not converge, the critical line method takes over.
"""

import math

from foliobench.solvers.compiled.compiling import inline_kernel
from foliobench.solvers.slave.block import (
    AT_LOWER,
    AT_UPPER,
    FREE,
    MAX_RETURN,
    MIN_RISK,
    PINNED,
    Block,
    dot,
    list_free,
    multiply,
    solve_face,
)
from foliobench.solvers.slave.critical_line import fill_greedily, follow_critical_line
from foliobench.solvers.slave.scaling import INFEASIBLE, ScaledProblem
from foliobench.solvers.slave.tolerances import (
    CAP_FEASIBILITY,
    FEASIBILITY,
    FEW_ROUNDINGS,
    SOLVE_ROUNDING,
    TINY,
)

_MOST_PRIMAL_DUAL_STEPS = 8  # the method either converges quickly or cycles
# With a smaller relative pivot or a higher price of return, its weights would lose too many digits.
_SMALLEST_PIVOT, _HIGHEST_PRICE = 1e-5, 1e6
# The shortfall charged for missing the budget. It is worse than missing any return target, since
# scaled returns lie in [−1, 1].
BUDGET_MISSED = 1e3


@inline_kernel
def block_fitness(problem: ScaledProblem, block: Block, count: int) -> float:
    """Solve the loaded block within its own weight limits, and return the objective."""
    shortfall = solve_block(block, count, problem.form, block.level.value)
    if shortfall != 0:
        return INFEASIBLE * (1 + shortfall)
    variance = dot(block.gradient, block.weights, count)
    return problem.on_risk * variance - problem.on_return * dot(block.means, block.weights, count)


@inline_kernel
def solve_block(block: Block, count: int, form: int, level: float) -> float:
    """Leave the optimum in `block.weights` and return 0. If there is none, return the shortfall.

    `level` is the return target, the variance cap, or the β of the weighted form. NaN means that
    the method did not converge.
    """
    least = most = 0.0
    for i in range(count):
        least += block.lower[i]
        most += block.upper[i]
    missed = max(least - 1, 1 - most)
    if missed > FEASIBILITY:
        return BUDGET_MISSED + missed
    if form == MIN_RISK:
        fill_greedily(block, count)
        shortfall = level - dot(block.means, block.weights, count)
        if shortfall > FEASIBILITY:
            return shortfall
    if not _solve_primal_dual(block, count, form, level, 1 - least):
        if not follow_critical_line(block, count, form, level):
            return math.nan
        multiply(block.covariance, block.weights, count, block.gradient)
    for i in range(count):
        block.weights[i] = min(max(block.weights[i], block.lower[i]), block.upper[i])
    if form == MAX_RETURN:
        excess = dot(block.gradient, block.weights, count) - level
        largest = 1.0
        for i in range(count):
            largest = max(largest, block.covariance[i, i])
        if excess > CAP_FEASIBILITY * level + FEW_ROUNDINGS * largest:
            return excess
    return 0.0


@inline_kernel
def _solve_primal_dual(block: Block, count: int, form: int, level: float, spare: float) -> bool:
    """The primal-dual active-set method. False means that it gave up.

    All weights start free. Each step fixes those that pass a limit, and frees those whose reduced
    cost has the wrong sign.
    """
    x, side = block.weights, block.side
    for i in range(count):
        side[i] = FREE if block.lower[i] < block.upper[i] else PINNED
    for _ in range(_MOST_PRIMAL_DUAL_STEPS):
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
        if solve_face(block, free) < _SMALLEST_PIVOT:
            return False
        price = _price_of_return(block, count, free, form, level)
        if not price < _HIGHEST_PRICE:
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
    slope = max(slope, TINY)
    if form == MIN_RISK:
        return max(level - dot(block.means, block.weights, count) - extra_return, 0.0) / slope
    if form == MAX_RETURN:
        least_variance = dot(block.gradient, block.weights, count) + extra_variance
        return math.sqrt(max(level - least_variance, 0.0) / slope)
    return level


@inline_kernel
def _change_sides(block: Block, count: int, spare: float) -> bool:
    """Update the active set from the weights and the reduced costs. True if it changed."""
    changed = False
    for i in range(count):
        side = block.side[i]
        if side == FREE:
            if block.weights[i] < block.lower[i] - SOLVE_ROUNDING:
                side = AT_LOWER
            elif block.weights[i] > block.upper[i] + SOLVE_ROUNDING:
                # A maximum that cannot bind is passed only because another weight is too low.
                side = AT_UPPER if block.upper[i] - block.lower[i] < spare else FREE
                changed = True
        elif side != PINNED:
            cost = (
                block.gradient[i]
                - block.prices.budget_price
                - block.prices.return_price * block.means[i]
            )
            if side * cost < -SOLVE_ROUNDING:
                side = FREE
        changed |= side != block.side[i]
        block.side[i] = side
    return changed
