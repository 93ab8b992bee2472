"""Branch-and-bound within one selection: which of its assets to hold, and how many lots of each.

The search goes depth first. An asset's numbers of lots are tried outwards from its relaxed weight,
the nearer side first, as in Schnorr and Euchner's enumeration. The relaxed optimum is convex in
that weight, so each try gives a bound for all the numbers that lie further out on the same side.
"""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Constraints, Floats, Integers, Market, Problem
from foliobench.solvers.compiled.addresses import Callback, callback_to, packing_for
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.compiling import callback_kernel, inline_kernel
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.slave.block import Block, DualPrices, new_block
from foliobench.solvers.slave.scaling import INFEASIBLE, ScaledProblem, scale, subset_qps
from foliobench.solvers.slave.subset import (
    IN,
    NOT_FIXED,
    OPEN,
    OUT,
    Subset,
    count_excess,
    load_selection,
    new_subset,
    solve_relaxed,
)
from foliobench.solvers.slave.tolerances import FEASIBILITY

# The search for lots ignores gains below this relative gap plus this absolute one. With small lots
# the work grows as the inverse square of the gap, and the harness treats 1e-6 as no difference.
LOT_GAP, LOT_ABSOLUTE_GAP = 4e-7, 1e-13
_DOWN, _UP = 0, 1
_NO_CENTRE = -1.0  # marks a level that decides whether an asset is held
_QPS_PER_CLOCK_READING = 64  # so that reading the clock costs almost nothing
_EXTRA_QPS_PER_ASSET = 16  # allowed while the search has not found any portfolio


class BranchLimits:
    """When the search within a selection stops, and what it has left undone."""

    cutoff: float  # the next evaluation looks only for a fitness below this
    qps: int  # the most QPs for one selection; 0 means the small number of `subset_qps`
    deadline: float
    unexplored: float  # the lowest bound of any node that an evaluation has left open


def new_branch_limits() -> BranchLimits:
    limits = new_state(BranchLimits)
    limits.cutoff = limits.deadline = limits.unexplored = math.inf
    return limits


class Branching(NamedTuple):
    """The state of the search within one selection.

    Each level of the stack decides whether an asset is held, or else its number of lots.
    """

    subset: Subset
    limits: BranchLimits
    places: Integers  # of the asset that each level branches on
    sides: Integers  # the side that is being tried
    centres: Floats  # the relaxed number of lots
    nexts: Floats  # for each side, the number of lots to try next
    bounds: Floats  # for each side, a bound on all that is not tried yet
    best_weights: Floats
    best_prices: DualPrices
    best_row_prices: Floats


def branching_callback(
    problem: ScaledProblem, block: Block, selection: Integers, prices: Floats, limits: BranchLimits
) -> Callback:
    """The search as a callback. It reads `selection`, and fills in the block and `prices`."""
    subset = new_subset(problem, block, selection, prices)
    return callback_to(_search_selection, _pack(_new_branching(subset, limits)))


def _new_branching(subset: Subset, limits: BranchLimits) -> Branching:
    size = len(subset.selection)
    levels = 2 * size + 1
    return Branching(
        subset=subset,
        limits=limits,
        places=np.zeros(levels, np.int64),
        sides=np.zeros(levels, np.int64),
        centres=np.zeros(levels),
        nexts=np.zeros((levels, 2)),
        bounds=np.zeros((levels, 2)),
        best_weights=np.zeros(size),
        best_prices=new_state(DualPrices),
        best_row_prices=subset.row_prices.copy(),
    )


def _example() -> Branching:
    problem = scale(Problem(Market("", [0], [[1]]), Constraints()))
    subset = new_subset(problem, new_block(1), np.zeros(1, np.int64), np.zeros(0))
    return _new_branching(subset, new_branch_limits())


_pack, _unpack = packing_for(_example)


@callback_kernel
def _search_selection(
    address: int, count: int, may_leave_out: float, _b: float, _c: float
) -> float:
    """The selection's fitness. With none below the cutoff, it is the cutoff or a higher bound."""
    tree: Branching = _unpack(address)
    subset, limits, prices = tree.subset, tree.limits, tree.subset.row_prices
    cutoff, limits.cutoff = min(limits.cutoff, INFEASIBLE), math.inf
    load_selection(subset, count, OPEN if may_leave_out else IN)
    value = solve_relaxed(subset, count)
    if not value < cutoff:
        return value
    has_lots = len(subset.problem.lot_weights) > 0
    allowed = limits.qps if limits.qps else subset_qps(count, has_lots)
    best, depth, solved = cutoff, 0, 1
    while True:
        to_beat = best - (LOT_GAP * abs(best) + LOT_ABSOLUTE_GAP if has_lots else 0.0)
        if value < to_beat:
            is_branched = _branch(tree, count, depth, value)
            # Once lots are fixed, the prices no longer say what another asset would be worth.
            if _are_none_fixed(subset, count) if has_lots else not is_branched:
                _copy(prices, tree.best_row_prices, len(prices))
                _copy_prices(subset.block.prices, tree.best_prices)
            if not is_branched:
                best = value
                _keep_weights(tree, count)
                continue
            depth += 1
        elif value < best:
            limits.unexplored = min(limits.unexplored, value)
        is_spent = solved >= allowed + (_EXTRA_QPS_PER_ASSET * count if best == INFEASIBLE else 0)
        is_spent |= solved % _QPS_PER_CLOCK_READING == 0 and now() > limits.deadline
        depth = _next_node(tree, depth, -math.inf if is_spent else to_beat, best)
        if depth == 0:
            break
        value = solve_relaxed(subset, count)
        solved += 1
        if math.isnan(value):
            return value
        level = depth - 1
        side = tree.sides[level]
        tree.bounds[level, side] = max(tree.bounds[level, side], value)
    _copy(tree.best_weights, subset.block.weights, count)
    _copy(tree.best_row_prices, prices, len(prices))
    _copy_prices(tree.best_prices, subset.block.prices)
    return best


@inline_kernel
def _copy(source: Floats, target: Floats, count: int) -> None:
    for a in range(count):
        target[a] = source[a]


@inline_kernel
def _copy_prices(source: DualPrices, target: DualPrices) -> None:
    target.budget_price, target.return_price = source.budget_price, source.return_price


@inline_kernel
def _are_none_fixed(subset: Subset, count: int) -> bool:
    fixed = 0
    for a in range(count):
        fixed += subset.fixed[a] >= 0
    return fixed == 0


@inline_kernel
def _keep_weights(tree: Branching, count: int) -> None:
    for a in range(count):
        weight, lot = tree.subset.block.weights[a], tree.subset.lots[a]
        tree.best_weights[a] = np.rint(weight / lot) * lot if lot else weight


@inline_kernel
def _branch(tree: Branching, count: int, level: int, value: float) -> bool:
    """Set up a new level from the relaxed weights. False means that they are a portfolio."""
    subset = tree.subset
    place, side = _asset_to_decide(subset, count)
    if place < 0 and len(subset.problem.lot_weights):
        place, side = _asset_to_round(subset, count), _UP
    if place < 0:
        return False
    tree.places[level], tree.sides[level], tree.centres[level] = place, side, _NO_CENTRE
    tree.bounds[level, _DOWN] = tree.bounds[level, _UP] = value
    if subset.decided[place] == IN:
        centre = tree.centres[level] = subset.block.weights[place] / subset.lots[place]
        tree.nexts[level, _DOWN], tree.nexts[level, _UP] = np.floor(centre), np.floor(centre) + 1
    return True


@inline_kernel
def _next_node(tree: Branching, depth: int, to_beat: float, best: float) -> int:
    """Backtrack to the deepest level with a side left to try, and take it. Returns the depth."""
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
    subset, place = tree.subset, tree.places[level]
    tree.sides[level] = side
    if tree.centres[level] == _NO_CENTRE:
        subset.decided[place], tree.bounds[level, side] = IN if side == _UP else OUT, math.inf
        return
    lot = subset.lots[place]
    subset.fixed[place] = tree.nexts[level, side] * lot
    tree.nexts[level, side] += 1 if side == _UP else -1
    beyond = tree.nexts[level, side] * lot
    if beyond < subset.least[place] - lot / 2 or beyond > subset.most[place] + lot / 2:
        tree.bounds[level, side] = math.inf


@inline_kernel
def _undo(tree: Branching, level: int, best: float) -> None:
    place, left = tree.places[level], min(tree.bounds[level, _DOWN], tree.bounds[level, _UP])
    if left < best:
        tree.limits.unexplored = min(tree.limits.unexplored, left)
    tree.subset.fixed[place] = NOT_FIXED
    if tree.centres[level] == _NO_CENTRE:
        tree.subset.decided[place] = OPEN


@inline_kernel
def _asset_to_decide(subset: Subset, count: int) -> tuple[int, int]:
    """An open asset that violates a count or its minimum weight, and the side to try first."""
    weights = subset.block.weights
    for row in range(len(subset.problem.rules.count_bounds)):
        best, side = -1, _UP
        for a in range(count if count_excess(subset, count, row, True) > 0 else 0):
            coefficient = subset.problem.rules.counts[row, subset.selection[a]]
            helps = coefficient > 0 if weights[a] > 0 else coefficient < 0
            if subset.decided[a] == OPEN and helps and (best < 0 or weights[a] < weights[best]):
                best, side = a, _DOWN if weights[a] > 0 else _UP
        if best >= 0:
            return best, side
    best, deepest, side = -1, FEASIBILITY, _UP
    for a in range(count):
        depth = min(weights[a], subset.least[a] - weights[a])
        if depth > deepest:
            best, deepest, side = a, depth, _UP if 2 * weights[a] > subset.least[a] else _DOWN
    return best, side


@inline_kernel
def _asset_to_round(subset: Subset, count: int) -> int:
    """The asset with a part of a lot whose rounding changes the risk most, or −1 if none."""
    block, best, highest = subset.block, -1, -1.0
    for a in range(count):
        weight, lot = block.weights[a], subset.lots[a]
        distance = abs(weight - np.rint(weight / lot) * lot) if lot else 0.0
        score = block.covariance[a, a] * lot * lot
        if distance > FEASIBILITY and score > highest:
            best, highest = a, score
    return best
