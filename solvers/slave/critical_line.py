"""The QP for a fixed selection by Markowitz's critical line method.

It starts at the highest return, where the price of return β is infinite. As β falls, the optimal
weights move in straight lines. An asset that the free assets can replicate has a reduced cost of
zero at β = 0, so it never enters. That is why a singular covariance needs no special case.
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
    WEIGHTED,
    Block,
    dot,
    list_free,
    multiply,
    solve_face,
)
from foliobench.solvers.slave.tolerances import FEW_ROUNDINGS, SOLVE_ROUNDING, SUM_ROUNDING, TINY

# Far more steps than the method needs. They only end a cycle, which is then reported as a fault.
_BASE_STEPS, _STEPS_PER_ASSET = 100, 50
_INFINITE_PRICE = 1e9  # stands in for β at the highest return, so that reduced costs stay finite


@inline_kernel
def fill_greedily(block: Block, count: int) -> None:
    """Go to the portfolio of highest return. The last asset to get weight is the only free one."""
    spare = 1.0
    for i in range(count):
        block.weights[i] = block.lower[i]
        block.side[i] = AT_LOWER if block.lower[i] < block.upper[i] else PINNED
        spare -= block.lower[i]
    last = -1
    while last < 0 or spare > 0:
        best, best_mean = -1, -math.inf
        for i in range(count):
            if block.side[i] == AT_LOWER and block.means[i] > best_mean:
                best, best_mean = i, block.means[i]
        if best < 0:
            break
        added = min(max(spare, 0.0), block.upper[best] - block.lower[best])
        block.weights[best] += added
        block.side[best] = AT_UPPER
        spare -= added
        last = best
    if last >= 0:
        block.side[last] = FREE


@kernel
def follow_critical_line(block: Block, count: int, form: int, level: float) -> bool:
    """Go down the frontier to the level, or to the least variance. False if it cycled."""
    fill_greedily(block, count)
    price = math.inf
    block.prices.budget_price = block.prices.return_price = 0.0
    for _ in range(_BASE_STEPS + _STEPS_PER_ASSET * count):
        free = list_free(block, count)
        if free == 0:
            return True
        multiply(block.covariance, block.weights, count, block.gradient)
        solve_face(block, free)
        leaving, to_limit = _first_to_leave(block, free)
        entering, entry_price = _first_to_enter(block, count, free, price)
        if price == math.inf:
            # Assets tie for the highest return. Their least variance is found before β falls.
            to_entry, to_level = 1.0, math.inf
            arrived = form == WEIGHTED and entry_price <= level and entry_price < math.inf
        else:
            to_entry = 1 - entry_price / price if price > 0 else 1.0
            to_level = _share_to_level(block, count, free, form, level, price)
            arrived = to_level <= to_entry
        share = min(to_limit, to_entry, to_level)
        for a in range(free):
            block.weights[block.free[a]] += share * block.step[a]
        if to_limit < min(to_entry, to_level):
            i = block.free[leaving]
            block.side[i] = AT_LOWER if block.step[leaving] < 0 else AT_UPPER
            block.weights[i] = block.lower[i] if block.step[leaving] < 0 else block.upper[i]
            price = price if price == math.inf else price * (1 - share)
        elif arrived or entering < 0:
            _set_prices(block, count, entry_price if price == math.inf else price * (1 - share))
            return True
        else:
            block.side[entering] = FREE
            price = entry_price
    return False


@inline_kernel
def _first_to_leave(block: Block, free: int) -> tuple[int, float]:
    """The free weight that first meets a limit along the step, and the share of the step."""
    first, share = -1, math.inf
    for a in range(free):
        if abs(block.step[a]) > FEW_ROUNDINGS:
            i = block.free[a]
            limit = block.lower[i] if block.step[a] < 0 else block.upper[i]
            reach = max((limit - block.weights[i]) / block.step[a], 0.0)
            if reach < share:
                first, share = a, reach
    return first, share


@inline_kernel
def _first_to_enter(block: Block, count: int, free: int, price: float) -> tuple[int, float]:
    """The asset at a limit whose reduced cost first reaches zero as β falls, and that β."""
    q, basic = block.covariance, block.free[free - 1]
    first, entry_price = -1, 0.0
    for i in range(count):
        side = block.side[i]
        if side in (FREE, PINNED):
            continue
        change = 0.0
        for a in range(free):
            change += (q[i, block.free[a]] - q[basic, block.free[a]]) * block.step[a]
        final_cost = side * (block.gradient[i] - block.gradient[basic] + change)
        # A duplicate asset's reduced cost is only rounding, which grows with its variance.
        if final_cost < -SOLVE_ROUNDING * max(1.0, q[i, i] + q[basic, basic]):
            slope = side * (block.means[basic] - block.means[i] - change / max(price, TINY))
            crossing = min(-final_cost / slope, price) if slope > SOLVE_ROUNDING else price
            if first < 0 or crossing > entry_price:
                first, entry_price = i, crossing
    return first, entry_price


@inline_kernel
def _share_to_level(
    block: Block, count: int, free: int, form: int, level: float, price: float
) -> float:
    """The share of the step after which the level is met; infinite if it is not."""
    lost_return = lost_variance = 0.0
    for a in range(free):
        lost_return -= block.means[block.free[a]] * block.step[a]
        lost_variance -= block.gradient[block.free[a]] * block.step[a]
    if form == MIN_RISK:
        spare = max(dot(block.means, block.weights, count) - level, 0.0)
        return spare / lost_return if lost_return > spare + FEW_ROUNDINGS else math.inf
    if form == MAX_RETURN:
        # After a share t of the step, the variance has fallen by (2t − t²) · lost_variance.
        excess = dot(block.gradient, block.weights, count) - level
        if excess <= SUM_ROUNDING * level:
            return 0.0
        if excess >= lost_variance:
            return math.inf
        return excess / lost_variance / (1 + math.sqrt(1 - excess / lost_variance))
    return max(1 - level / price, 0.0) if price > 0 else math.inf


@inline_kernel
def _set_prices(block: Block, count: int, price: float) -> None:
    basic, price = block.free[0], min(price, _INFINITE_PRICE)
    marginal = dot(block.covariance[basic], block.weights, count)
    block.prices.budget_price, block.prices.return_price = (
        marginal - price * block.means[basic],
        price,
    )
