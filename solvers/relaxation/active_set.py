"""A node's relaxation at a fixed count price, by a primal active-set method with a warm start.

It updates an inverse from step to step, and so it is faster here than the general QP method.
Nothing here has to be exact, because `bounds.py` turns any weights and prices into a valid bound.
"""

import math

import numpy as np

from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.vectors import add_row, clear
from foliobench.solvers.relaxation.node import (
    CURVED,
    IN,
    KNEE,
    LINEAR,
    OUT,
    TOP,
    ZERO,
    Node,
    change_piece,
    enter,
    refresh_inverse,
    update_product,
)
from foliobench.solvers.slave.tolerances import FEASIBILITY, SOLVE_ROUNDING, SUM_ROUNDING, TINY

_TARGET_BLOCKS = -2  # from the ratio test, in place of a weight's place
# A step, a price or a relative difference below this is rounding from the updated inverse.
_INVERSE_ROUNDING = 1e-12
_LEAST_REDUCED_COST = 1e-11  # a weight is freed only for more, or rounding could make it cycle


@kernel
def make_feasible(node: Node) -> bool:
    """Change the weights to meet the decisions, the budget and the target.

    False proves that the node has no portfolio.
    """
    model, x = node.model, node.weights
    total = least = most = 0.0
    for i in range(len(x)):
        x[i] = min(max(x[i], _floor(node, i)), _ceiling(node, i))
        total, least, most = total + x[i], least + _floor(node, i), most + _ceiling(node, i)
    if least > 1 + FEASIBILITY or most < 1 - FEASIBILITY:
        return False
    missing = _spread(node, 1 - total, only_moving=True)
    _spread(node, missing, only_moving=False)
    shortfall = node.state.target
    for i in range(len(x)):
        shortfall -= model.means[i] * x[i]
    if shortfall < -FEASIBILITY:
        node.state.target_binds = False
    return _raise_return(node, shortfall)


@inline_kernel
def _floor(node: Node, i: int) -> float:
    return float(node.model.lower[i]) if node.decided[i] == IN else 0.0


@inline_kernel
def _ceiling(node: Node, i: int) -> float:
    return 0.0 if node.decided[i] == OUT else float(node.model.upper[i])


@inline_kernel
def _spread(node: Node, missing: float, only_moving: bool) -> float:
    """Share out `missing` weight, in proportion to the weights; returns what did not fit."""
    x = node.weights
    if abs(missing) < SUM_ROUNDING:
        return 0.0
    movable = TINY
    for i in range(len(x)):
        movable += x[i] if _floor(node, i) < x[i] < _ceiling(node, i) else 0.0
    share = missing / movable
    for i in range(len(x)):
        if not only_moving or _floor(node, i) < x[i] < _ceiling(node, i):
            wanted = x[i] + (share * x[i] if only_moving else missing)
            moved = min(max(wanted, _floor(node, i)), _ceiling(node, i))
            missing -= moved - x[i]
            x[i] = moved
            if abs(missing) < SUM_ROUNDING:
                break
    return missing


@inline_kernel
def _raise_return(node: Node, shortfall: float) -> bool:
    """Shift weight from the lowest mean return to the highest, among held assets if possible."""
    x, means = node.weights, node.model.means
    only_held = True
    while shortfall > SUM_ROUNDING:
        worst = best = -1
        for i in range(len(x)):
            if x[i] > _floor(node, i) and (worst < 0 or means[i] < means[worst]):
                worst = i
            may_rise = x[i] < _ceiling(node, i) and (x[i] > 0 or not only_held)
            if may_rise and (best < 0 or means[i] > means[best]):
                best = i
        if worst < 0 or best < 0 or means[best] <= means[worst]:
            if not only_held:
                return shortfall <= FEASIBILITY
            only_held = False
            continue
        edge = means[best] - means[worst]
        spare, room = x[worst] - _floor(node, worst), _ceiling(node, best) - x[best]
        moved = min(spare, room, shortfall / edge)
        x[worst] = _floor(node, worst) if moved == spare else x[worst] - moved
        x[best] = _ceiling(node, best) if moved == room else x[best] + moved
        shortfall -= moved * edge
        node.state.target_binds = True
    return True


@kernel
def minimise(node: Node, steps: int) -> bool:
    """Take up to `steps` steps, and leave Px up to date. True means that the optimum is reached."""
    inverse, state = node.inverse, node.state
    update_product(node)
    if inverse.state.order == 0 and not _free_any(node):
        return True
    for _ in range(steps):
        refresh_inverse(node)
        _newton_step(node)
        blocking, share = _ratio_test(node)
        for a in range(inverse.state.order):
            node.weights[np.uint64(inverse.members[a])] += share * node.work.step[a]
        if blocking >= 0:
            _cross_end(node, blocking)
        update_product(node)
        if blocking == _TARGET_BLOCKS:
            state.target_binds = True
        elif blocking < 0:
            if state.return_price < -_INVERSE_ROUNDING:
                state.target_binds = False
            elif not _release(node):
                return True
    return False


@inline_kernel
def _free_any(node: Node) -> bool:
    """Free one weight. The budget has a dual price only if one weight can move."""
    for i in range(len(node.weights)):
        if _floor(node, i) < _ceiling(node, i):
            on_linear = node.decided[i] != IN and node.piece[i] <= KNEE
            enter(node, i, LINEAR if on_linear else CURVED)
            return True
    return False


@inline_kernel
def _newton_step(node: Node) -> None:
    model, inverse, work = node.model, node.inverse, node.work
    for a in range(inverse.state.order):
        i = np.uint64(inverse.members[a])
        own = node.slope[i] if node.piece[i] == LINEAR else 2 * model.curvature[i] * node.weights[i]
        work.descent[a] = (model.gains[i] - own) / 2 - node.product[i]
    budget, gain = project(node)
    node.state.budget_price, node.state.return_price = 2 * budget, 2 * gain


@kernel
def project(node: Node) -> tuple[float, float]:
    """Set step = H(descent + α + βr), and return α and β. H is the inverse.

    They are chosen so that the step keeps the budget, and the target if that is binding.
    """
    inverse, work, means = node.inverse, node.work, node.model.means
    size = inverse.state.order
    clear(work.step, size)
    clear(work.by_budget, size)
    clear(work.by_return, size)
    for a in range(size):
        add_row(inverse.entries, a, work.descent[a], work.step, size)
        add_row(inverse.entries, a, 1.0, work.by_budget, size)
        add_row(inverse.entries, a, means[np.uint64(inverse.members[a])], work.by_return, size)
    ones = mixed = returns = drift = return_drift = 0.0
    for a in range(size):
        mean = means[np.uint64(inverse.members[a])]
        ones, mixed = ones + work.by_budget[a], mixed + work.by_return[a]
        returns += mean * work.by_return[a]
        drift, return_drift = drift + work.step[a], return_drift + mean * work.step[a]
    spread = returns - mixed * mixed / ones
    if not spread > _INVERSE_ROUNDING * returns:
        node.state.target_binds = False
    gain = (mixed * drift / ones - return_drift) / spread if node.state.target_binds else 0.0
    budget = -(drift + gain * mixed) / ones
    for a in range(size):
        work.step[a] += budget * work.by_budget[a] + gain * work.by_return[a]
    if size <= 1 + node.state.target_binds:
        clear(work.step, size)  # the constraints leave no freedom, so the step is only rounding
    return budget, gain


@inline_kernel
def _ratio_test(node: Node) -> tuple[int, float]:
    """What stops the step first (a moving weight's place, or the target), and at what share."""
    model, x = node.model, node.weights
    blocking, share, gain = -1, 1.0, 0.0
    for a in range(node.inverse.state.order):
        i, step = np.uint64(node.inverse.members[a]), node.work.step[a]
        gain += model.means[i] * step
        if node.piece[i] == LINEAR:
            room = node.knee[i] - x[i] if step > 0 else x[i]
        else:
            room = model.upper[i] - x[i] if step > 0 else x[i] - node.knee[i]
        if room < share * abs(step) and abs(step) > _INVERSE_ROUNDING:
            blocking, share = a, max(room, 0.0) / abs(step)
    if gain < -SOLVE_ROUNDING and not node.state.target_binds:
        spare = -node.state.target
        for j in range(len(x)):
            spare += model.means[j] * x[j]
        if spare < -share * gain:
            return _TARGET_BLOCKS, max(spare, 0.0) / -gain
    return blocking, share


@inline_kernel
def _cross_end(node: Node, place: int) -> None:
    """Move a weight past the end of its piece. It stays free if the cost is smooth there."""
    model, i = node.model, node.inverse.members[place]
    piece = node.piece[i] + (1 if node.work.step[place] > 0 else -1)
    node.weights[i] = 0.0 if piece == ZERO else model.upper[i] if piece == TOP else node.knee[i]
    if piece == KNEE and model.lower[i] < node.knee[i] < model.upper[i]:
        piece = CURVED if node.piece[i] == LINEAR else LINEAR
    change_piece(node, place, piece)


@inline_kernel
def _release(node: Node) -> bool:
    """Free the fixed weight that gains most from moving; False if none gains."""
    model = node.model
    budget, gain = node.state.budget_price, node.state.return_price
    best, best_piece, best_rate = -1, ZERO, _LEAST_REDUCED_COST
    for i in range(len(node.weights)):
        piece = node.piece[i]
        if piece & 1 or node.decided[i] == OUT:
            continue
        marginal = 2 * node.product[i] - budget - gain * model.means[i] - model.gains[i]
        rate, onto = -(marginal + node.slope[i]), LINEAR
        if piece != ZERO:
            curved = marginal + 2 * model.curvature[i] * node.weights[i]
            rate = -math.inf if node.decided[i] == IN else -rate
            if piece == TOP:
                rate, onto = curved, CURVED
            elif -curved > rate and node.knee[i] < model.upper[i]:
                rate, onto = -curved, CURVED
        if rate > best_rate:
            best, best_piece, best_rate = i, onto, rate
    if best >= 0:
        enter(node, best, best_piece)
    return best >= 0
