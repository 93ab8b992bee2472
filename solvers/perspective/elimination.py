"""A node's problem in its open weights alone, with their full covariance.

Give the target and the held assets' limits the dual prices that the relaxation found. The held
weights and the budget can then be eliminated exactly. Any prices of the right sign leave a lower
bound, c + 2g'x + x'Cx, where C is a Schur complement. Elimination is backward stable and weights
are at most 1, so a small margin covers its rounding.
"""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.compiled.vectors import add_row, padded
from foliobench.solvers.relaxation.node import CURVED, IN, OPEN, Node, interval_loss

ELIMINATION_ROUNDING = 1e-11  # that margin, as a share of the terms that formed an entry
_LEAST_PIVOT = 1e-9  # with a smaller relative pivot, the held assets nearly replicate each other


class ReducedState:
    opened: int  # how many assets are open
    eliminated: int
    basic_variance: float
    constant: float  # c


class Reduced(NamedTuple):
    """The reduced problem, c + 2g'x + x'Cx.

    Vectors are in the order of `places`: the open assets, and then the held ones.
    """

    places: Integers
    factors: Floats  # a row for each eliminated asset
    to_basic: Floats
    slopes: Floats  # g
    own: Floats  # the diagonal of C
    row: Floats
    state: ReducedState


def new_reduced(size: int, max_count: int) -> Reduced:
    to_basic, slopes, own, row = np.zeros((4, padded(size)))
    places, factors = np.zeros(size, np.int64), np.zeros((max_count, padded(size)))
    return Reduced(places, factors, to_basic, slopes, own, row, new_state(ReducedState))


@kernel
def eliminate_held(reduced: Reduced, node: Node) -> bool:
    """Fill in c, g and C. False if no asset is held, or if the held ones replicate each other."""
    state, count = reduced.state, 0
    for side in (OPEN, IN):
        state.opened = count
        for i in range(len(node.decided)):
            if node.decided[i] == side:
                reduced.places[count] = i
                count += 1
    if count == state.opened:
        return False
    magnitude = _eliminate_basic(reduced, node, count - 1)
    state.eliminated = 0
    for pivot in range(count - 2, state.opened - 1, -1):
        if not reduced.own[pivot] > _LEAST_PIVOT * _magnitude(reduced, node, pivot):
            return False
        fill_row(reduced, node, pivot)
        scale = 1 / math.sqrt(reduced.own[pivot])
        slope = reduced.slopes[pivot] * scale
        state.constant -= slope * slope
        magnitude += slope * slope + _magnitude(reduced, node, pivot)
        for a in range(pivot):
            entry = reduced.factors[state.eliminated, a] = reduced.row[a] * scale
            reduced.own[a] -= entry * entry
            reduced.slopes[a] -= entry * slope
        state.eliminated += 1
    for a in range(state.opened):
        reduced.own[a] = max(
            reduced.own[a] - ELIMINATION_ROUNDING * _magnitude(reduced, node, a),
            ELIMINATION_ROUNDING,
        )
    state.constant -= 2 * ELIMINATION_ROUNDING * (1 + magnitude)
    return abs(state.constant) < math.inf


@inline_kernel
def fill_row(reduced: Reduced, node: Node, a: int) -> None:
    """C's entries between the asset at place `a` and those before it."""
    matrix, i = node.model.matrix, np.uint64(reduced.places[a])
    shift = reduced.state.basic_variance - reduced.to_basic[a]
    row, entries, places, to_basic = reduced.row, matrix[i], reduced.places, reduced.to_basic
    for b in range(a):
        row[b] = entries[np.uint64(places[b])] - to_basic[b] + shift
    for done in range(reduced.state.eliminated):
        add_row(reduced.factors, done, -reduced.factors[done, a], reduced.row, a)


@inline_kernel
def _eliminate_basic(reduced: Reduced, node: Node, last: int) -> float:
    """Use the budget to eliminate the last held asset. Returns the size of the terms in c."""
    model, state = node.model, reduced.state
    basic, gain = reduced.places[last], max(node.state.return_price, 0.0)
    constant, magnitude = gain * node.state.target - model.offset, 4 * gain + model.offset
    constant += node.state.side_constant - interval_loss(node.state, gain)
    magnitude += abs(node.state.side_constant)
    for a in range(last + 1):
        i = np.uint64(reduced.places[a])
        cost = -(gain + model.reward) * model.means[i] + model.side_costs[i]
        constant += model.side_fixed_costs[i] if a >= state.opened else 0.0
        if a >= state.opened and node.piece[i] != CURVED:
            risk = 2 * (node.product[i] + model.diagonal[i] * node.weights[i])
            price = risk + cost - node.state.budget_price
            constant += price * (model.lower[i] if price > 0 else model.upper[i])
            cost -= price
            magnitude += abs(price)
        reduced.to_basic[a], reduced.slopes[a] = model.matrix[basic, i], cost / 2
        reduced.own[a] = model.matrix[i, i] + model.diagonal[i]
    variance, slope = reduced.own[last], reduced.slopes[last]
    state.basic_variance, state.constant = variance, constant + variance + 2 * slope
    for a in range(last):
        reduced.slopes[a] += reduced.to_basic[a] - variance - slope
        reduced.own[a] += variance - 2 * reduced.to_basic[a]
    return float(magnitude + _magnitude(reduced, node, last))


@inline_kernel
def _magnitude(reduced: Reduced, node: Node, a: int) -> float:
    model, i = node.model, np.uint64(reduced.places[a])
    return float(model.matrix[i, i] + abs(model.diagonal[i]) + reduced.state.basic_variance)
