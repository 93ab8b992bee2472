"""A Lagrangian bound that holds whether or not the relaxation has converged.

For any x̂, α and β ≥ 0, let g = 2Px̂ − α − βr, and let the *holding cost* h_i be the minimum of g_i
x + d_i x² over ε ≤ x ≤ δ. Since x'Px ≥ 2x̂'Px − x̂'Px̂, every portfolio costs at least −x̂'Px̂ + α
+ β·target + Σ h_i, summed over the assets that it holds. The least such sum takes the assets that
are decided in, and then the cheapest open ones up to K.

`relax` searches for the count price that gives the best such bound.
"""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats
from foliobench.solvers.compiled.addresses import call
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.relaxation.active_set import make_feasible, minimise, project
from foliobench.solvers.relaxation.node import (
    IN,
    LINEAR,
    OPEN,
    OUT,
    ZERO,
    Node,
    interval_loss,
    set_count_price,
)
from foliobench.solvers.slave.tolerances import FEW_ROUNDINGS, TINY

# These only limit the work. A bound is valid wherever the search stops.
_STEPS_PER_CLOCK_READING = 64
_ASSETS_PER_ROUND = 16  # one more round of those steps for this many, so about four for each asset
_MOST_PRICES = 40
_COUNT_TOLERANCE = 1e-7  # with Σz this close to K, the count price is optimal
# A step raises the price at most to four times itself, plus twice what would close the gap if the
# bound were linear. It lowers the price at most to a quarter, since knees move as its square root.
_PRICE_REACH, _GAP_REACH, _LARGEST_CUT = 3, 2, 0.75


class HoldingCosts(NamedTuple):
    of_holding: Floats  # h
    cheapest: Floats  # the lowest h of the open assets, in order: one more than may be held


def new_holding_costs(size: int) -> HoldingCosts:
    return HoldingCosts(np.zeros(size), np.zeros(size + 2))


@kernel
def safe_bound(node: Node, costs: HoldingCosts, vacancies: int) -> float:
    """The Lagrangian bound, when exactly or at most `vacancies` open assets are to be held."""
    model, cheapest = node.model, costs.cheapest
    budget, gain = node.state.budget_price, max(node.state.return_price, 0.0)
    bound = budget + gain * node.state.target - model.offset + node.state.side_constant
    bound -= interval_loss(node.state, gain)
    magnitude, total = abs(budget) + 2 * gain + model.offset, 0.0
    for i in range(len(node.weights)):
        marginal = 2 * node.product[i] - budget - gain * model.means[i] - model.gains[i]
        marginal += model.side_costs[i]
        best = -marginal / (2 * model.curvature[i] + TINY)
        weight = min(max(best, model.lower[i]), model.upper[i])
        fixed_cost = model.fixed_costs[i] + model.side_fixed_costs[i]
        costs.of_holding[i] = (marginal + model.curvature[i] * weight) * weight + fixed_cost
        bound -= node.weights[i] * node.product[i]
        total += abs(node.weights[i])
    for place in range(vacancies + 1):
        cheapest[place] = 0.0 if model.at_most else math.inf
    for i in range(len(node.weights)):
        cost = costs.of_holding[i]
        if node.decided[i] == IN:
            bound += cost
        elif node.decided[i] == OPEN and cost < cheapest[vacancies]:
            place = vacancies
            while place > 0 and cheapest[place - 1] > cost:
                cheapest[place] = cheapest[place - 1]
                place -= 1
            cheapest[place] = cost
    for place in range(vacancies):
        bound += cheapest[place]
    bound -= FEW_ROUNDINGS * magnitude * max(total * total, 1.0)  # the most rounding can add
    # `math.isfinite` would be optimised away under our fast-math flags.
    return bound if abs(bound) < math.inf else -math.inf


@inline_kernel
def decide_by_cost(node: Node, costs: HoldingCosts, vacancies: int, slack: float) -> None:
    """Reduced-cost fixing: decide an open asset if the other choice adds `slack` to the bound."""
    last_in, first_out = costs.cheapest[vacancies - 1], costs.cheapest[vacancies]
    for i in range(len(node.weights)):
        if node.decided[i] == OPEN:
            if costs.of_holding[i] - last_in >= slack:
                node.decided[i] = OUT
            elif first_out - costs.of_holding[i] >= slack:
                node.decided[i] = IN


@kernel
def bound_node(
    node: Node,
    costs: HoldingCosts,
    vacancies: int,
    cutoff: float,
    tolerance: float,
    deadline: float,
) -> float:
    """Like `relax`, but from any weights and under any mandate. It is infinite if infeasible."""
    callback = node.mandate.function
    if callback:
        bound: float = call(
            callback, node.mandate.packed.address, vacancies, cutoff, tolerance, deadline
        )
        return bound
    return (
        relax(node, costs, vacancies, cutoff, tolerance, deadline)
        if make_feasible(node)
        else math.inf
    )


@kernel
def relax(
    node: Node,
    costs: HoldingCosts,
    vacancies: int,
    cutoff: float,
    tolerance: float,
    deadline: float,
) -> float:
    """Maximise the bound over the count price, and return the last bound. `costs` belong to it.

    The bound is concave in that price, with slope Σz − K. The search ends once the bound reaches
    `cutoff`, or cannot close more than the share `tolerance` of the gap to it.
    """
    price = node.state.count_price
    low, high = (-math.inf, 0.0, 0.0), (math.inf, 0.0, 0.0)  # price, value, slope
    bound = -math.inf
    for _ in range(_MOST_PRICES):
        set_count_price(node, price)
        for _ in range(2 + len(node.weights) // _ASSETS_PER_ROUND):
            if minimise(node, _STEPS_PER_CLOCK_READING) or now() > deadline:
                break
        bound = safe_bound(node, costs, vacancies)
        if not -math.inf < bound < cutoff or now() > deadline:
            break
        value, excess = _value_and_excess(node)
        if abs(excess) < _COUNT_TOLERANCE or (node.model.at_most and price == 0 and excess < 0):
            break
        if excess > 0:
            low = (price, value, excess)
        else:
            high = (price, value, excess)
        step = _newton_price_step(node, excess, cutoff - bound)
        promise = value + excess * step - bound
        if low[0] > -math.inf and high[0] < math.inf:
            # The tangents at the two ends meet above the maximum.
            meeting = (high[1] - low[1] + low[2] * low[0] - high[2] * high[0]) / (low[2] - high[2])
            promise = min(promise, value + excess * (meeting - price) - bound)
            if not low[0] < price + step < high[0]:
                step = meeting - price
        price = max(price + step, 0.0) if node.model.at_most else price + step
        if not promise > tolerance * (cutoff - bound):
            break
    if abs(price) < math.inf:
        node.state.count_price = price
    return bound


@inline_kernel
def _value_and_excess(node: Node) -> tuple[float, float]:
    """The Lagrangian at the present weights, and Σz − K."""
    model = node.model
    value = -model.offset - interval_loss(node.state, max(node.state.return_price, 0.0))
    excess = -float(model.max_count)
    for i in range(len(node.weights)):
        if node.piece[i] != ZERO:
            x = node.weights[i]
            full = node.piece[i] != LINEAR
            held = 1.0 if full else x / node.knee[i]
            excess += held
            own = model.curvature[i] * (x if full else node.knee[i])
            value += x * (node.product[i] + own - model.gains[i]) + held * model.fixed_costs[i]
    return value + node.state.count_price * excess, excess


@inline_kernel
def _newton_price_step(node: Node, excess: float, gap: float) -> float:
    """Newton's step for the count price. A higher price moves knees out, and so lowers Σz."""
    model, inverse, price = node.model, node.inverse, node.state.count_price
    smooth_share = 0.0
    for a in range(inverse.state.order):
        i = np.uint64(inverse.members[a])
        node.work.descent[a] = 1 / node.knee[i] if node.piece[i] == LINEAR else 0.0
        if model.lower[i] < node.knee[i] < model.upper[i]:
            smooth_share += node.weights[i] * node.work.descent[a]
    project(node)
    rate = smooth_share / (2 * price) if price > 0 else 0.0
    for a in range(inverse.state.order):
        rate += node.work.descent[a] * node.work.step[a] / 2
    reach = _PRICE_REACH * abs(price) + _GAP_REACH * gap / abs(excess)
    step = math.copysign(min(abs(excess) / max(rate, TINY), reach), excess)
    return max(step, -_LARGEST_CUT * price) if smooth_share > 0 else step
