"""One selection's own frontier, as its corner portfolios. Between two, weights move in a line.

Take two optimal portfolios that are Δt apart in return and Δβ apart in the dual price of return.
Mixing them, and mixing their prices, gives a duality gap of at most (Δβ Δt − 2 Δx'QΔx) / 4 at every
return between them. That gap is zero up to the next corner. So bisection finds the corner, under
any mandate and any covariance.
"""

from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.slave.fitness import Slave, evaluate_held
from foliobench.solvers.slave.scaling import INFEASIBLE, RETURN_ROW

# Four times the relative and absolute duality gap that a segment may have: far below a proof's gap.
_GAP, _ABSOLUTE_GAP = 4e-10, 4e-15
_RETURN_STEP = 5e-13  # bisection ends here, within the slave's own tolerance on a target


class Corners(NamedTuple):
    """The corner portfolios of one selection's frontier.

    A row for each corner. `bends` is Δx'QΔx from the corner before.
    """

    returns: Floats
    variances: Floats
    prices: Floats
    bends: Floats
    weights: Floats


def new_corners(rows: int, capacity: int) -> Corners:
    returns, variances, prices, bends = np.zeros((4, rows))
    return Corners(returns, variances, prices, bends, np.zeros((rows, capacity)))


@kernel
def trace(slave: Slave, selection: Integers, start: float, end: float, corners: Corners) -> int:
    """Fill in the corners from the target `start` to `end`, and return how many there are.

    It stops early at the selection's highest return, and when `corners` is full.
    """
    if not _solve_at(slave, selection, start, corners, 0):
        return 0
    found, reached = 1, max(start, corners.returns[0])
    while reached < end and found < len(corners.returns):
        near, far, target = reached, end, end
        while far - near > _RETURN_STEP:
            if _solve_at(slave, selection, target, corners, found) and _is_straight(corners, found):
                near = target
            else:
                far = target
            target = (near + far) / 2
        # At a vertex the price jumps, and the smallest step gets past it.
        target = near if near > reached else far
        if not _solve_at(slave, selection, target, corners, found):
            break
        reached = max(target, corners.returns[found])
        found += 1
    return found


@inline_kernel
def price_of_return(slave: Slave) -> float:
    """The slope of the least variance in the target, at the slave's last solution."""
    if len(slave.row_prices):
        return float(max(slave.row_prices[RETURN_ROW], 0.0))
    return 2 * slave.block.prices.return_price


@kernel
def _solve_at(slave: Slave, selection: Integers, target: float, corners: Corners, row: int) -> bool:
    block, rules, count = slave.block, slave.problem.rules, len(selection)
    block.level.value = target
    variance = evaluate_held(slave, selection, count)
    if variance >= INFEASIBLE:
        return False
    weights, before = corners.weights[row], corners.weights[max(row - 1, 0)]
    net_return, bend = -rules.sale_cost, 0.0
    for a in range(count):
        weights[a] = block.weights[a]
        net_return += block.means[a] * weights[a]
        if len(slave.row_prices):
            current = rules.current[selection[a]]
            cost = rules.traded[RETURN_ROW, selection[a]]
            net_return -= cost * (abs(weights[a] - current) - current)
    for a in range(count):
        for b in range(count):
            bend += (weights[a] - before[a]) * block.covariance[a, b] * (weights[b] - before[b])
    corners.returns[row], corners.variances[row] = net_return, max(variance, 0.0)
    corners.prices[row], corners.bends[row] = price_of_return(slave), max(bend, 0.0)
    return True


@inline_kernel
def _is_straight(corners: Corners, row: int) -> bool:
    """Whether the portfolio in `row` and the one before it have no corner between them."""
    steeper = corners.prices[row] - corners.prices[row - 1]
    gap = steeper * (corners.returns[row] - corners.returns[row - 1]) - 2 * corners.bends[row]
    return bool(gap <= _GAP * corners.variances[row - 1] + _ABSOLUTE_GAP)
