"""Branch-and-bound within one selection, under a mandate: which assets to hold, and how many lots.

It goes depth first. An asset's lots are tried outwards from its relaxed weight, the nearer side
first, as in Schnorr and Euchner's search. The relaxed optimum is convex in that weight, so that
each try bounds all that lie further out on its side.
"""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Constraints, Floats, Integers, Market, Problem
from foliobench.model.lots import WEIGHT_ROUNDING
from foliobench.solvers.compiled.addresses import Callback, callback_to, packing_for
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.compiling import callback_kernel, inline_kernel, kernel
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.slave.block import Block, new_block
from foliobench.solvers.slave.mandated import (
    IN,
    OPEN,
    OUT,
    Mandated,
    count_excess,
    load_selection,
    new_mandated,
    solve_relaxed,
)
from foliobench.solvers.slave.scaling import INFEASIBLE, ScaledProblem, scale, subset_qps

# Lots are not sought for a smaller gain than this share, plus this much. The work on fine lots
# grows as the inverse square of it, and the harness takes values within 1e-6 for the same.
LOT_GAP, LOT_ABSOLUTE_GAP = 4e-7, 1e-13
_DOWN, _UP = 0, 1
_NO_CENTRE = -1.0  # marks a level that decides whether an asset is held
_QPS_A_LOOK = 64  # between looks at the clock
_EXTRA_QPS_AN_ASSET = 16  # while there is no result yet


class BranchLimits:
    """When the search for lots stops, and what it has left undone."""

    cutoff: float  # only lots below it are sought; it holds for one evaluation
    qps: int  # 0: as many as a heuristic can afford
    deadline: float
    unexplored: float  # the least bound on all that any evaluation has left untried


def new_branch_limits() -> BranchLimits:
    limits = new_state(BranchLimits)
    limits.cutoff = limits.deadline = limits.unexplored = math.inf
    return limits


class Branching(NamedTuple):
    """Each level of the stack decides whether an asset is held, or else its number of lots."""

    slave: Mandated
    limits: BranchLimits
    places: Integers
    sides: Integers  # which is being tried
    centres: Floats  # the relaxed number of lots
    nexts: Floats  # for each side, the number of lots to try next
    bounds: Floats  # and a bound on that and all beyond
    best_weights: Floats
    best_prices: Floats


def branching_hook(
    problem: ScaledProblem, block: Block, selection: Integers, prices: Floats, limits: BranchLimits
) -> Callback:
    """It reads `selection`, and leaves the weights in the block and the rows' prices."""
    slave = new_mandated(problem, block, selection, prices)
    return callback_to(_fitness, _pack(_new_branching(slave, limits)))


def _new_branching(slave: Mandated, limits: BranchLimits) -> Branching:
    size = len(slave.selection)
    levels = 2 * size + 1
    return Branching(
        slave=slave,
        limits=limits,
        places=np.zeros(levels, np.int64),
        sides=np.zeros(levels, np.int64),
        centres=np.zeros(levels),
        nexts=np.zeros((levels, 2)),
        bounds=np.zeros((levels, 2)),
        best_weights=np.zeros(size),
        best_prices=slave.qp.prices.copy(),
    )


def _example() -> Branching:
    problem = scale(Problem(Market("", [0], [[1]]), Constraints()))
    slave = new_mandated(problem, new_block(1), np.zeros(1, np.int64), np.zeros(0))
    return _new_branching(slave, new_branch_limits())


_pack, _unpack = packing_for(_example)


@callback_kernel
def _fitness(address: int, count: int, may_leave_out: float, _b: float, _c: float) -> float:
    """If it finds nothing below the cutoff, the result is the cutoff or a higher bound."""
    tree: Branching = _unpack(address)
    slave, limits, prices = tree.slave, tree.limits, tree.slave.qp.prices
    cutoff, limits.cutoff = min(limits.cutoff, INFEASIBLE), math.inf
    load_selection(slave, count, OPEN if may_leave_out else IN)
    value = solve_relaxed(slave, count)
    if not value < cutoff:
        return value
    has_lots = len(slave.problem.lot_weights) > 0
    allowed = limits.qps if limits.qps else subset_qps(count, has_lots)
    best, depth, solved = cutoff, 0, 1
    while True:
        to_beat = best - (LOT_GAP * abs(best) + LOT_ABSOLUTE_GAP if has_lots else 0.0)
        if value < to_beat:
            is_branched = _branch(tree, count, depth, value)
            # Once lots are fixed, the prices no longer say what another asset would be worth.
            if _are_none_fixed(slave, count) and (has_lots or not is_branched):
                _copy(prices, tree.best_prices, len(prices))
            if not is_branched:
                best = value
                _keep_weights(tree, count)
                continue
            depth += 1
        elif value < best:
            limits.unexplored = min(limits.unexplored, value)
        is_spent = solved >= allowed + (_EXTRA_QPS_AN_ASSET * count if best == INFEASIBLE else 0)
        is_spent |= solved % _QPS_A_LOOK == 0 and now() > limits.deadline
        depth = _next_node(tree, depth, -math.inf if is_spent else to_beat, best)
        if depth == 0:
            break
        value = solve_relaxed(slave, count)
        solved += 1
        if math.isnan(value):
            return value
        level = depth - 1
        side = tree.sides[level]
        tree.bounds[level, side] = max(tree.bounds[level, side], value)
    _copy(tree.best_weights, slave.block.weights, count)
    _copy(tree.best_prices, prices, len(prices))
    return best


@inline_kernel
def _copy(source: Floats, target: Floats, count: int) -> None:
    for a in range(count):
        target[a] = source[a]


@inline_kernel
def _are_none_fixed(slave: Mandated, count: int) -> bool:
    fixed = 0
    for a in range(count):
        fixed += slave.fixed[a] >= 0
    return fixed == 0


@inline_kernel
def _keep_weights(tree: Branching, count: int) -> None:
    for a in range(count):
        weight, lot = tree.slave.block.weights[a], tree.slave.lots[a]
        tree.best_weights[a] = np.rint(weight / lot) * lot if lot else weight


@kernel
def _branch(tree: Branching, count: int, level: int, value: float) -> bool:
    """Fill in the level from the relaxed weights; False if they are a portfolio already."""
    slave = tree.slave
    place, side = _asset_to_decide(slave, count)
    if place < 0:
        place, side = _asset_to_round(slave, count), _UP
    if place < 0:
        return False
    tree.places[level], tree.sides[level], tree.centres[level] = place, side, _NO_CENTRE
    tree.bounds[level, _DOWN] = tree.bounds[level, _UP] = value
    if slave.decided[place] == IN:
        centre = tree.centres[level] = slave.block.weights[place] / slave.lots[place]
        tree.nexts[level, _DOWN], tree.nexts[level, _UP] = np.floor(centre), np.floor(centre) + 1
    return True


@kernel
def _next_node(tree: Branching, depth: int, to_beat: float, best: float) -> int:
    """Undo the finished levels, and take the next side of the deepest other. Returns the depth."""
    for level in range(depth - 1, -1, -1):
        centre, side = tree.centres[level], tree.sides[level]
        if centre != _NO_CENTRE:
            is_down_nearer = centre - tree.nexts[level, _DOWN] < tree.nexts[level, _UP] - centre
            side = _DOWN if is_down_nearer else _UP
        if not tree.bounds[level, side] < to_beat:
            side = 1 - side
        if tree.bounds[level, side] < to_beat:
            _take_side(tree, level, side)
            return level + 1
        _undo(tree, level, best)
    return 0


@inline_kernel
def _take_side(tree: Branching, level: int, side: int) -> None:
    slave, place = tree.slave, tree.places[level]
    tree.sides[level] = side
    if tree.centres[level] == _NO_CENTRE:
        slave.decided[place], tree.bounds[level, side] = IN if side == _UP else OUT, math.inf
        return
    lot = slave.lots[place]
    slave.fixed[place] = tree.nexts[level, side] * lot
    tree.nexts[level, side] += 1 if side == _UP else -1
    beyond = tree.nexts[level, side] * lot
    if beyond < slave.least[place] - lot / 2 or beyond > slave.most[place] + lot / 2:
        tree.bounds[level, side] = math.inf


@inline_kernel
def _undo(tree: Branching, level: int, best: float) -> None:
    place, left = tree.places[level], min(tree.bounds[level, _DOWN], tree.bounds[level, _UP])
    if left < best:
        tree.limits.unexplored = min(tree.limits.unexplored, left)
    tree.slave.fixed[place] = -1.0
    if tree.centres[level] == _NO_CENTRE:
        tree.slave.decided[place] = OPEN


@inline_kernel
def _asset_to_decide(slave: Mandated, count: int) -> tuple[int, int]:
    """An open asset that breaks a count or its minimum weight, and the side to try first."""
    weights = slave.block.weights
    for row in range(len(slave.problem.rules.count_bounds)):
        best, side = -1, _UP
        for a in range(count if count_excess(slave, count, row, True) > 0 else 0):
            coefficient = slave.problem.rules.counts[row, slave.selection[a]]
            helps = coefficient > 0 if weights[a] > 0 else coefficient < 0
            if slave.decided[a] == OPEN and helps and (best < 0 or weights[a] < weights[best]):
                best, side = a, _DOWN if weights[a] > 0 else _UP
        if best >= 0:
            return best, side
    best, deepest, side = -1, WEIGHT_ROUNDING, _UP
    for a in range(count):
        depth = min(weights[a], slave.least[a] - weights[a])
        if depth > deepest:
            best, deepest, side = a, depth, _UP if 2 * weights[a] > slave.least[a] else _DOWN
    return best, side


@inline_kernel
def _asset_to_round(slave: Mandated, count: int) -> int:
    """Of those between two numbers of lots, the one whose rounding matters most; else −1."""
    block, best, highest = slave.block, -1, -1.0
    for a in range(count):
        weight, lot = block.weights[a], slave.lots[a]
        distance = abs(weight - np.rint(weight / lot) * lot) if lot else 0.0
        score = block.covariance[a, a] * lot * lot
        if distance > WEIGHT_ROUNDING and score > highest:
            best, highest = a, score
    return best
