"""The state of the perspective relaxation at one node of the search.

With Σ = P + diag(d), the relaxation is min x'Px + Σ d x²/z over 0 ≤ z ≤ 1, εz ≤ x ≤ δz and the
cardinality. Give Σz a Lagrange multiplier μ, the *count price*. Each asset's z then follows from
its weight. Up to a *knee* at a = clip(√(μ/d), ε, δ), the asset is held in part, with z = x/a, and
costs (da + μ/a)·x. From the knee on, it is held in full, and costs dx² + μ. That leaves a convex,
piecewise quadratic problem in x alone.

Where d < 0, dx² is replaced by its chord over ε ≤ x ≤ δ, which lies below it. The asset then has no
curvature, a gain of |d|(ε + δ) on its weight, and a fixed cost of |d|εδ in addition to μ.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from foliobench.model import Floats
from foliobench.solvers.compiled.addresses import NO_CALLBACK, Callback
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.compiled.vectors import add_row, clear, pad, padded
from foliobench.solvers.relaxation.inverse import (
    MOST_UPDATES,
    Inverse,
    append,
    empty,
    new_inverse,
    remove,
    shift_diagonal,
)
from foliobench.solvers.slave.tolerances import TINY

Bytes = NDArray[np.int8]

OUT, OPEN, IN = -1, 0, 1  # what the tree search has decided about an asset
# The piece of its cost that a weight is on. It is free to move on the two with odd numbers.
ZERO, LINEAR, KNEE, CURVED, TOP = range(5)
_SMALLEST_KNEE = 1e-7  # the slope μ/a must stay finite when the minimum weight is 0


class RelaxedModel(NamedTuple):
    """min x'Px + Σ d x²/z − reward · r'x − offset, over the assets still in play.

    `curvature`, `gains` and `fixed_costs` are that objective's separable part, after taking chords.
    """

    matrix: Floats  # P, with padded rows
    diagonal: Floats
    means: Floats
    lower: Floats
    upper: Floats
    curvature: Floats
    gains: Floats
    fixed_costs: Floats
    side_costs: Floats  # what a mandate's rules, at their dual prices, charge for each weight
    side_fixed_costs: Floats  # and what they charge for holding the asset at all
    reward: float
    offset: float
    max_count: int
    at_most: bool


class NodeState:
    count_price: float
    budget_price: float
    return_price: float
    target: float
    target_binds: bool
    width: float  # the bound must hold for targets up to this much higher; 0 for one point
    rise: float  # how much the cutoff rises across that interval
    side_constant: float  # what a mandate's rules, at their dual prices, add to the bound


class StepVectors(NamedTuple):
    """Scratch space for one Newton step, with an entry for each moving weight."""

    descent: Floats  # minus half the gradient
    step: Floats
    by_budget: Floats
    by_return: Floats


class Node(NamedTuple):
    model: RelaxedModel
    decided: Bytes
    weights: Floats
    product: Floats  # Px
    piece: Bytes
    knee: Floats
    slope: Floats  # the slope of the linear piece
    inverse: Inverse  # the inverse of half the Hessian on the moving weights
    state: NodeState
    work: StepVectors
    mandate: Callback  # solves the relaxation when there is a mandate


def new_model(
    matrix: Floats,
    *,
    diagonal: Floats,
    means: Floats,
    lower: Floats,
    upper: Floats,
    reward: float = 0.0,
    offset: float = 0.0,
    max_count: int = 1,
    at_most: bool = False,
) -> RelaxedModel:
    """A model whose separable part is still zero. `take_chords` fills that in."""
    curvature, gains, fixed_costs, side_costs, side_fixed_costs = np.zeros((5, len(means)))
    return RelaxedModel(
        matrix=matrix,
        diagonal=diagonal,
        means=means,
        lower=lower,
        upper=upper,
        curvature=curvature,
        gains=gains,
        fixed_costs=fixed_costs,
        side_costs=side_costs,
        side_fixed_costs=side_fixed_costs,
        reward=reward,
        offset=offset,
        max_count=max_count,
        at_most=at_most,
    )


def new_node(model: RelaxedModel, target: float) -> Node:
    size = len(model.means)
    decided, piece = np.zeros((2, size), np.int8)
    weights, knee, slope = np.zeros((3, size))
    state = new_state(NodeState)
    state.target = target
    work = StepVectors(*np.zeros((4, padded(size))))
    return Node(
        model=model,
        decided=decided,
        weights=weights,
        product=pad(weights),
        piece=piece,
        knee=knee,
        slope=slope,
        inverse=new_inverse(size),
        state=state,
        work=work,
        mandate=NO_CALLBACK,
    )


@inline_kernel
def interval_loss(state: NodeState, return_price: float) -> float:
    """A bound is a line in the target. This is how far it drops below the cutoff's line."""
    return max(state.rise - return_price * state.width, 0.0)


@kernel
def take_chords(model: RelaxedModel) -> None:
    for i in range(len(model.means)):
        set_limits(model, i, model.lower[i], model.upper[i])


@inline_kernel
def set_limits(model: RelaxedModel, i: int, lower: float, upper: float) -> None:
    concavity = max(-model.diagonal[i], 0.0)
    model.lower[i], model.upper[i] = lower, upper
    model.curvature[i] = max(model.diagonal[i], 0.0)
    model.gains[i] = model.reward * model.means[i] + concavity * (lower + upper)
    model.fixed_costs[i] = concavity * lower * upper


@inline_kernel
def clipped_knee(model: RelaxedModel, i: int, ideal: float) -> float:
    return float(max(min(max(ideal, model.lower[i]), model.upper[i]), _SMALLEST_KNEE))


@inline_kernel
def update_product(node: Node) -> None:
    size = len(node.weights)
    clear(node.product, size)
    for i in range(size):
        if node.weights[i] != 0:
            add_row(node.model.matrix, i, node.weights[i], node.product, size)


@kernel
def set_count_price(node: Node, price: float) -> None:
    """Move the knees, and bring the pieces and the inverse into line with the weights."""
    model, inverse = node.model, node.inverse
    node.state.count_price = price
    for i in range(len(node.weights)):
        own_price = price + model.fixed_costs[i]
        ideal = math.sqrt(max(own_price, 0.0) / (model.curvature[i] + TINY))
        knee = clipped_knee(model, i, ideal)
        node.slope[i] = model.curvature[i] * knee + own_price / knee
        node.knee[i] = model.lower[i] if node.decided[i] == IN else knee
    place = 0
    while place < inverse.state.order:
        i = inverse.members[place]
        wanted = _piece_at(node, i)
        if wanted != node.piece[i]:
            change_piece(node, place, wanted)
        place += wanted & 1
    for i in range(len(node.weights)):
        if not node.piece[i] & 1:
            enter(node, i, _piece_at(node, i))


@inline_kernel
def _piece_at(node: Node, i: int) -> int:
    weight = node.weights[i]
    if weight == 0 and node.decided[i] != IN:
        return ZERO
    if weight <= node.knee[i]:
        return LINEAR if weight < node.knee[i] else KNEE
    return CURVED if weight < node.model.upper[i] else TOP


@inline_kernel
def enter(node: Node, i: int, piece: int) -> None:
    """Put a weight that was not moving on `piece`."""
    node.piece[i] = piece
    if piece & 1:
        extra = node.model.curvature[i] if piece == CURVED else 0.0
        append(node.inverse, node.model.matrix, i, extra)


@inline_kernel
def change_piece(node: Node, place: int, piece: int) -> None:
    """Put the moving weight at `place` on another piece."""
    i = node.inverse.members[place]
    node.piece[i] = piece
    if piece & 1:
        curvature = node.model.curvature[i]
        shift_diagonal(node.inverse, place, curvature if piece == CURVED else -curvature)
    else:
        remove(node.inverse, place)


@inline_kernel
def refresh_inverse(node: Node) -> None:
    """Compute the inverse again from nothing, once its updates have added too much rounding."""
    if node.inverse.state.updates >= MOST_UPDATES:
        _rebuild_inverse(node)


@kernel
def _rebuild_inverse(node: Node) -> None:
    empty(node.inverse)
    for i in range(len(node.weights)):
        enter(node, i, node.piece[i])
    node.inverse.state.updates = 0
