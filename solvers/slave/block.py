"""The data of one selection's QP, and the linear algebra that its two methods share.

Each of the three forms is min ½ x'Qx − β r'x over Σx = 1 and lower ≤ x ≤ upper, for some dual price
of return β ≥ 0. A *face* of that set fixes some weights at a limit and leaves the rest free. The
last free asset is the *basic* one, as in the simplex method: its weight is whatever the budget
leaves. That removes the budget from the equations, so that a riskless asset does not make them
singular.
"""

from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.compiling import inline_kernel
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.slave.tolerances import FEW_ROUNDINGS, TINY

MIN_RISK, MAX_RETURN, WEIGHTED = 0, 1, 2

# AT_LOWER and AT_UPPER are the directions in which a weight can leave its limit.
# A PINNED weight has equal limits.
AT_LOWER, FREE, AT_UPPER, PINNED = 1, 0, -1, 2


class DualPrices:
    budget_price: float
    return_price: float  # β


class Level:
    """The return target, variance cap or β. A caller that follows a frontier changes it."""

    value: float


class Block(NamedTuple):
    """The rows and columns of the selected assets. A selection of n uses the first n entries."""

    covariance: Floats
    means: Floats
    lower: Floats
    upper: Floats
    weights: Floats
    prices: DualPrices  # at the solution
    side: Integers
    free: Integers
    factor: Floats
    gradient: Floats
    step: Floats
    sensitivity: Floats
    level: Level


def new_block(capacity: int) -> Block:
    means, lower, upper, weights, gradient, step, sensitivity = np.zeros((7, capacity))
    side, free = np.zeros((2, capacity), dtype=np.int64)
    covariance, factor = np.zeros((2, capacity, capacity))
    return Block(
        covariance=covariance,
        means=means,
        lower=lower,
        upper=upper,
        weights=weights,
        prices=new_state(DualPrices),
        side=side,
        free=free,
        factor=factor,
        gradient=gradient,
        step=step,
        sensitivity=sensitivity,
        level=new_state(Level),
    )


@inline_kernel
def dot(left: Floats, right: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += left[i] * right[i]
    return total


@inline_kernel
def multiply(matrix: Floats, vector: Floats, count: int, product: Floats) -> None:
    for i in range(count):
        total = 0.0
        for j in range(count):
            total += matrix[i, j] * vector[j]
        product[i] = total


@inline_kernel
def list_free(block: Block, count: int) -> int:
    """Fill `block.free`, and return how many are free."""
    free = 0
    for i in range(count):
        block.free[free] = i
        free += block.side[i] == FREE
    return free


@inline_kernel
def solve_face(block: Block, free: int) -> float:
    """Find the Newton step on the face, and return the smallest pivot relative to its diagonal.

    `step` leads from the point whose Qx is `gradient` to the face's least variance. `sensitivity`
    is the derivative of that minimiser in β. Both are indexed like `block.free` and add up to zero.
    With k the basic asset, they come from LDL' of H[a, b] = Q[a, b] − Q[a, k] − Q[k, b] + Q[k, k].
    """
    q, factor, step, sensitivity = block.covariance, block.factor, block.step, block.sensitivity
    size = free - 1
    basic = np.uint64(block.free[size])
    smallest = 1.0
    for a in range(size):
        i = np.uint64(block.free[a])
        shift = q[basic, basic] - q[basic, i]
        for b in range(a + 1):
            j = np.uint64(block.free[b])
            factor[a, b] = q[i, j] - q[basic, j] + shift
        step[a] = block.gradient[basic] - block.gradient[i]
        sensitivity[a] = block.means[i] - block.means[basic]
    # Eliminating from the last row up keeps every inner loop starting at zero.
    for done in range(size):
        last = np.uint64(size - 1 - done)
        i = np.uint64(block.free[last])
        magnitude = q[i, i] + q[basic, basic] + TINY
        pivot = max(factor[last, last], FEW_ROUNDINGS * magnitude)
        smallest = min(smallest, pivot / magnitude)
        inverse = 1 / pivot
        factor[last, last] = inverse
        for b in range(size - 1 - done):
            ratio = factor[last, b] * inverse
            for c in range(b + 1):
                factor[b, c] -= ratio * factor[last, c]
            step[b] -= ratio * step[last]
            sensitivity[b] -= ratio * sensitivity[last]
    basic_step = basic_sensitivity = 0.0
    for row in range(size):
        along_step, along_sensitivity = step[row], sensitivity[row]
        for b in range(row):
            along_step -= factor[row, b] * step[b]
            along_sensitivity -= factor[row, b] * sensitivity[b]
        step[row], sensitivity[row] = (
            along_step * factor[row, row],
            along_sensitivity * factor[row, row],
        )
        basic_step -= step[row]
        basic_sensitivity -= sensitivity[row]
    step[size], sensitivity[size] = basic_step, basic_sensitivity
    return smallest
