"""Depth-first branch-and-bound over which assets are held."""

import math

from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.perspective.elimination import eliminate_held
from foliobench.solvers.perspective.enumeration import (
    MOST_ENUMERATED,
    NONE,
    completions,
    enumerate_candidates,
    is_worth_enumerating,
)
from foliobench.solvers.perspective.pair_bounds import (
    MOST_VACANCIES,
    list_candidates,
    rule_out_by_pairs,
)
from foliobench.solvers.perspective.stack import Tree, push
from foliobench.solvers.relaxation.bounds import bound_node, decide_by_cost
from foliobench.solvers.relaxation.node import (
    IN,
    LINEAR,
    OPEN,
    OUT,
    Node,
)
from foliobench.solvers.slave.archive import Archive, offer
from foliobench.solvers.slave.block import MAX_RETURN
from foliobench.solvers.slave.fitness import Slave, cut_off_at, evaluate, evaluate_held
from foliobench.solvers.slave.scaling import INFEASIBLE, ScaledProblem
from foliobench.solvers.slave.tracing import price_of_return

# A node is pruned unless it may beat the incumbent by this relative gap plus this absolute one.
# That is half of the gap of 1e-7 that a proof promises. The absolute gap is for optima of zero.
GAP, ABSOLUTE_GAP = 5e-8, 1e-13
_CAP_MARGIN = 1e-10  # above the share by which the slave may pass a variance cap
_NODE_TOLERANCE = 0.5  # if better prices cannot close half of a node's gap, branching is faster
_CURVATURE_FLOOR = 1e-3  # in the branching score, so that weights still count where d is 0
# A node whose bound is short of the cutoff by less than this share is closed sooner by branching.
_LEAST_SHORTFALL = 0.05
_COMPLETIONS_PER_NODE = 1e6  # enumerating this many counts as one node of effort


@kernel
def fitness_to_beat(best: float) -> float:
    return best - GAP * abs(best) - ABSOLUTE_GAP


@kernel
def relaxation_cutoff(node: Node, problem: ScaledProblem, to_beat: float) -> float:
    """The value that a node's relaxation must stay below, if it may beat that fitness."""
    if problem.form != MAX_RETURN:
        return to_beat
    # A higher return within the cap exists only if the least variance at that return fits.
    node.state.target = -to_beat
    return problem.level * (1 + _CAP_MARGIN) + ABSOLUTE_GAP


@kernel
def explore(tree: Tree, slave: Slave, archive: Archive, nodes: int, deadline: float) -> None:
    """Go on until the stack is empty, `nodes` is reached, time is up or the incumbent improves."""
    node, state, best = tree.node, tree.state, archive.fitness[0]
    while state.depth > 0 and state.nodes < nodes and archive.fitness[0] == best:
        if now() > deadline:
            return
        state.nodes += 1
        state.depth -= 1
        level = state.depth
        for i in range(len(node.weights)):
            node.decided[i], node.weights[i] = tree.decided[level, i], tree.weights[level, i]
        node.state.count_price = tree.count_prices[level]
        bound = examine(tree, slave, archive, tree.bounds[level], _NODE_TOLERANCE, deadline)
        if bound < math.inf:
            asset = _branching_asset(tree)
            for side in (OUT, IN):
                node.decided[asset] = side
                push(tree, bound)


@kernel
def examine(
    tree: Tree, slave: Slave, archive: Archive, bound: float, tolerance: float, deadline: float
) -> float:
    """Bound the node, and fix the assets that this decides. Infinity means that it is closed."""
    node = tree.node
    to_beat = min(fitness_to_beat(archive.fitness[tree.state.place]), tree.state.ceiling)
    vacancies = _settle_if_decided(tree, slave, archive)
    if vacancies == 0 or bound >= to_beat:
        return math.inf
    cutoff, capped = (
        relaxation_cutoff(node, slave.problem, to_beat),
        slave.problem.form == MAX_RETURN,
    )
    relaxed = bound_node(node, tree.costs, vacancies, cutoff, tolerance, deadline)
    if relaxed >= cutoff:
        return math.inf
    if not capped:
        bound = max(bound, relaxed)
    elif node.state.return_price > 0:
        bound = max(bound, to_beat - (cutoff - relaxed) / node.state.return_price)
    if relaxed > -math.inf:
        if not len(slave.problem.lot_weights):  # a search for lots at every node costs too much
            _round_if_near(tree, slave, archive)
        decide_by_cost(node, tree.costs, vacancies, cutoff - relaxed)
        shortfall = min((cutoff - relaxed) / (abs(cutoff) + node.model.reward + ABSOLUTE_GAP), 1.0)
        is_finished = _complete(tree, slave, archive, cutoff, shortfall, deadline)
        return math.inf if is_finished else bound
    for i in range(len(node.weights)):
        node.weights[i] = 0.0  # the arithmetic broke down: the children start afresh
    return bound if _settle_if_decided(tree, slave, archive) else math.inf


@kernel
def _complete(
    tree: Tree, slave: Slave, archive: Archive, cutoff: float, shortfall: float, deadline: float
) -> bool:
    """Try to close a node with few vacancies without branching. True means that it is closed.

    Its bound is below the cutoff by the share `shortfall`.
    """
    work, node, vacancies = tree.completion, tree.node, _settle_if_decided(tree, slave, archive)
    if 0 < vacancies <= MOST_VACANCIES and eliminate_held(work.reduced, node):
        if vacancies <= 2:
            return _finish(tree, slave, archive, list_candidates(work, node, vacancies, cutoff))
        if rule_out_by_pairs(work, node, vacancies, cutoff):
            return True
        vacancies = _settle_if_decided(tree, slave, archive)
    if 3 <= vacancies <= MOST_ENUMERATED and shortfall > _LEAST_SHORTFALL:
        return _enumerate(tree, slave, archive, vacancies, cutoff, shortfall, deadline)
    return vacancies == 0


@kernel
def _enumerate(
    tree: Tree,
    slave: Slave,
    archive: Archive,
    vacancies: int,
    cutoff: float,
    shortfall: float,
    deadline: float,
) -> bool:
    """Test every completion of the node, if that is worth it. True means that it is closed."""
    work, node, opened = tree.completion, tree.node, 0
    for i in range(len(node.decided)):
        opened += node.decided[i] == OPEN
    if not is_worth_enumerating(opened, vacancies, shortfall):
        return False
    if not eliminate_held(work.reduced, node):
        return False
    found = enumerate_candidates(
        work.enumeration, work.reduced, node, vacancies, cutoff, work.candidates, deadline
    )
    if found != NONE:
        tree.state.enumerated += completions(opened, vacancies)
        tree.state.nodes += int(completions(opened, vacancies) / _COMPLETIONS_PER_NODE)
    return _finish(tree, slave, archive, found)


@kernel
def _finish(tree: Tree, slave: Slave, archive: Archive, found: int) -> bool:
    """Solve the QP of each of the `found` candidates. False if `found` is NONE."""
    work, held = tree.completion, 0
    for i in range(len(tree.assets)):
        if tree.node.decided[i] == IN:
            tree.selection[held] = tree.assets[i]
            held += 1
    for candidate in range(found):
        count = held
        for i in work.candidates[candidate]:
            if i != NONE:
                tree.selection[count] = tree.assets[i]
                count += 1
        _solve_selection(tree, slave, archive, count)
    return found != NONE


@kernel
def _solve_selection(tree: Tree, slave: Slave, archive: Archive, count: int) -> None:
    """Solve the QP with all the selected assets held, and offer the result to the archive.

    For a frontier, the archive gets each selection whose own curve may pass below `upper_curve`.
    """
    count = _leave_out_cash(tree, slave, count)
    cutoff = cut_off_at(slave, fitness_to_beat(archive.fitness[tree.state.place]))
    value = evaluate_held(slave, tree.invested, count)
    if len(tree.upper_curve):
        if _stays_above_curve(tree, slave, count, value):
            return
        value = -1.0  # under any cutoff
        for a in range(count):
            slave.block.weights[a] = (
                1.0  # an asset with no weight yet may gain some on the interval
            )
    if value < cutoff:
        offer(archive, value, tree.invested, slave.block.weights, count)


@inline_kernel
def _leave_out_cash(tree: Tree, slave: Slave, count: int) -> int:
    """Copy the selection without cash, and return its new length.

    The relaxation has cash as its last asset, while the slave adds its own.
    """
    kept = 0
    for a in range(count):
        tree.invested[kept] = tree.selection[a]
        kept += tree.selection[a] < len(slave.problem.means)
    return kept


@inline_kernel
def _stays_above_curve(tree: Tree, slave: Slave, count: int, value: float) -> bool:
    """Whether the selection's own curve is nowhere below `upper_curve`.

    The selection's curve is convex. So it is enough to follow each tangent for as long as the
    tangent is above.
    """
    state, last, reached = tree.node.state, len(tree.upper_curve) - 1, 0
    step = state.width / last
    while value >= fitness_to_beat(tree.upper_curve[reached]) and reached < last:
        rise, start = price_of_return(slave) * step, reached
        while reached < last and value + rise >= fitness_to_beat(tree.upper_curve[reached + 1]):
            value, reached = value + rise, reached + 1
        if reached == start:
            break
        if reached < last:
            slave.block.level.value = state.target + reached * step
            value = evaluate_held(slave, tree.selection, count)
    slave.block.level.value = state.target
    return reached == last


@kernel
def _settle_if_decided(tree: Tree, slave: Slave, archive: Archive) -> int:
    """How many open assets may still be held. If no choice is left, solve the node and return 0."""
    node, model = tree.node, tree.node.model
    held = undecided = 0
    for i in range(len(node.decided)):
        held += node.decided[i] == IN
        undecided += node.decided[i] == OPEN
    vacancies = model.max_count - held
    if vacancies < 0 or (undecided < vacancies and not model.at_most):
        return 0
    if vacancies > 0 and undecided > (0 if model.at_most else vacancies):
        return min(vacancies, undecided)
    count = 0
    for i in range(len(node.decided)):
        if node.decided[i] == IN or (node.decided[i] == OPEN and vacancies > 0):
            tree.selection[count] = tree.assets[i]
            count += 1
    _solve_selection(tree, slave, archive, count)
    return 0


@kernel
def _round_if_near(tree: Tree, slave: Slave, archive: Archive) -> None:
    """A rounding heuristic, for a relaxation that holds K assets or fewer.

    For exactly K, the open assets that are cheapest to hold fill the other places.
    """
    node, model, costs = tree.node, tree.node.model, tree.costs.of_holding
    count = 0
    for i in range(len(node.weights)):
        if node.weights[i] > 0 or node.decided[i] == IN:
            tree.selection[count] = tree.assets[i]
            count += 1
            if node.piece[i] == LINEAR and model.at_most and node.weights[i] < model.lower[i]:
                count = model.max_count + 1  # the slave would branch on it; leave that to the tree
            if count > model.max_count:
                return
    floor = -math.inf
    while count < model.max_count and not model.at_most:
        best = -1
        for i in range(len(node.weights)):
            unused = node.weights[i] == 0 and node.decided[i] == OPEN and costs[i] > floor
            if unused and (best < 0 or costs[i] < costs[best]):
                best = i
        if best < 0:
            return
        tree.selection[count], floor = tree.assets[best], costs[best]
        count += 1
    count = _leave_out_cash(tree, slave, count)
    value = evaluate(slave, tree.invested, count)
    if value < INFEASIBLE:
        offer(archive, value, tree.invested, slave.block.weights, count)


@inline_kernel
def _branching_asset(tree: Tree) -> int:
    """The open asset with the most risk of its own. If none has weight, the cheapest to hold."""
    node, model = tree.node, tree.node.model
    best, best_score = -1, -math.inf
    for i in range(len(node.weights)):
        if node.decided[i] == OPEN:
            x = node.weights[i]
            score = x * math.sqrt(model.curvature[i] + _CURVATURE_FLOOR)
            if x == 0:
                score = -2 + math.tanh(-tree.costs.of_holding[i])
            elif node.state.count_price <= 0 and x < model.lower[i]:
                score += 1
            if best < 0 or score > best_score:
                best, best_score = i, score
    return best
