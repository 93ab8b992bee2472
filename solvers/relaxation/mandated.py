"""A node's relaxation under a mandate.

Each rule gets a price. The program finds those of the rules on weights, and a search those on
counts. With |x − current| replaced by a tangent, all of them come to a cost on each asset's weight
and a toll on holding it. The safe bound takes those as they are, so that it holds for any prices.
"""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats
from foliobench.solvers.compiled.addresses import hook_to, parking_for
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.compiling import hook_kernel, inline_kernel, kernel
from foliobench.solvers.compiled.vectors import pad
from foliobench.solvers.relaxation.bounds import Costs, new_costs, safe_bound
from foliobench.solvers.relaxation.node import (
    CURVED,
    IN,
    KNEE,
    LINEAR,
    OPEN,
    OUT,
    SMALLEST_KNEE,
    ZERO,
    Model,
    Node,
    new_node,
)
from foliobench.solvers.slave.program import Pieces, Program, new_program, solve_program
from foliobench.solvers.slave.scaling import BUDGET_ROW, NO_RULES, RETURN_ROW, Rules


class Priced(NamedTuple):
    """In the vectors on counts, the cardinality comes last."""

    node: Node
    costs: Costs
    program: Program
    count_prices: Floats
    excesses: Floats
    strides: Floats  # each price's last move
    tariffs: Floats  # on each asset's trade, at the last prices


def under_mandate(node: Node, costs: Costs, rules: Rules) -> Node:
    return node._replace(mandate=hook_to(_relax, _park(_new_priced(node, costs, rules))))


def _new_priced(node: Node, costs: Costs, rules: Rules) -> Priced:
    model, (lower, upper, tariffs) = node.model, np.zeros((3, len(node.weights)))
    own_tariffs = model.reward * rules.traded[RETURN_ROW : RETURN_ROW + 1].ravel()
    pieces = Pieces(lower, upper, node.knee, node.slope, model.curvature, model.gains, own_tariffs)
    rules, prices = rules._replace(bounds=rules.bounds.copy()), np.zeros(len(rules.bounds))
    program = new_program(model.matrix, node.weights, node.product, pieces, rules, prices)
    count_prices, excesses, strides = np.zeros((3, len(rules.count_bounds) + 1))
    return Priced(node, costs, program, count_prices, excesses, strides, tariffs)


def _example() -> Priced:
    model = Model(pad(np.ones((1, 1))), *np.zeros((9, 1)), 0.0, 0.0, 1, False)  # type: ignore[call-arg]
    return _new_priced(new_node(model, 0.0), new_costs(1), NO_RULES)


_park, _fetch = parking_for(_example)


@hook_kernel
def _relax(address: int, vacancies: int, cutoff: float, patience: float, deadline: float) -> float:
    priced: Priced = _fetch(address)
    node, program, size = priced.node, priced.program, len(priced.tariffs)
    if not _may_have_portfolio(priced, vacancies):
        return math.inf
    program.rules.bounds[RETURN_ROW] = -node.state.target - program.rules.sale_cost
    priced.count_prices[-1], bound = node.state.count_price, -math.inf
    rounds = 2 if cutoff == math.inf else 8 if patience > 0.1 else 40
    for done in range(1, rounds + 1):
        _set_pieces(priced)
        for _ in range(10):
            breach = solve_program(program, size, 1.0, 200 + 4 * size)
            if not math.isnan(breach) or now() > deadline:
                break
        # Prices that prove a breach raise the bound without end, as they are scaled up.
        _fold_prices(priced, 1e4 / breach if breach > 0 else 1.0)
        bound = safe_bound(node, priced.costs, vacancies)
        if bound >= cutoff or done == rounds or now() > deadline:
            break
        if breach == 0 and not _move_count_prices(priced, bound, cutoff, patience, done == 1):
            break
    node.state.count_price = priced.count_prices[-1]
    return bound


@inline_kernel
def _may_have_portfolio(priced: Priced, vacancies: int) -> bool:
    """By the budget, and by each rule on counts alone."""
    node, pieces, rules, least, most = (
        priced.node,
        priced.program.pieces,
        priced.program.rules,
        0.0,
        0.0,
    )
    for i in range(len(node.weights)):
        pieces.lower[i] = node.model.lower[i] if node.decided[i] == IN else 0.0
        pieces.upper[i] = 0.0 if node.decided[i] == OUT else node.model.upper[i]
        least, most = least + pieces.lower[i], most + pieces.upper[i]
    for row in range(len(rules.count_bounds)):
        spare, relief, best, free = rules.count_bounds[row], 0.0, 0.0, 0
        for i in range(len(node.weights)):
            coefficient = rules.counts[row, i]
            spare -= coefficient if node.decided[i] == IN else 0.0
            if node.decided[i] == OPEN and coefficient <= 0:
                relief, best, free = relief - coefficient, max(best, -coefficient), free + 1
        forced = 0 if node.model.at_most else max(vacancies - free, 0)
        if spare + min(relief, best * vacancies) < forced:
            return False
        for i in range(len(node.weights)):
            if node.decided[i] == OPEN and rules.counts[row, i] > spare + relief:
                node.decided[i], pieces.upper[i], most = OUT, 0.0, most - pieces.upper[i]
    undecided = 0
    for i in range(len(node.weights)):
        undecided += node.decided[i] == OPEN
    return (
        least <= 1 + 1e-12 and most >= 1 - 1e-12 and (node.model.at_most or undecided >= vacancies)
    )


@inline_kernel
def _count_toll(priced: Priced, i: int) -> float:
    toll = 0.0
    for row in range(len(priced.count_prices) - 1):
        toll += priced.count_prices[row] * priced.program.rules.counts[row, i]
    return toll


@kernel
def _set_pieces(priced: Priced) -> None:
    """Each knee is the weight that costs least for its size, with trades at their last price."""
    node, model = priced.node, priced.node.model
    for i in range(len(node.weights)):
        price = priced.count_prices[-1] + model.tolls[i] + _count_toll(priced, i)
        current, curvature = priced.program.rules.current[i], model.curvature[i] + 1e-100
        ideal = math.sqrt(max(price, 0.0) / curvature)
        if ideal > current:
            ideal = max(
                math.sqrt(max(price - 2 * priced.tariffs[i] * current, 0.0) / curvature), current
            )
        knee = max(min(max(ideal, model.lower[i]), model.upper[i]), SMALLEST_KNEE)
        node.knee[i] = 0.0 if node.decided[i] == IN else knee
        node.slope[i] = model.curvature[i] * knee + price / knee


@kernel
def _fold_prices(priced: Priced, scale: float) -> None:
    node, model, rules, prices = (
        priced.node,
        priced.node.model,
        priced.program.rules,
        priced.program.prices,
    )
    node.state.budget_price = -scale * prices[BUDGET_ROW]
    gain = node.state.return_price = scale * max(prices[RETURN_ROW], 0.0)
    constant = magnitude = (gain + model.reward) * rules.sale_cost
    for i in range(len(node.weights)):
        model.side_costs[i], priced.tariffs[i] = (
            0.0,
            (gain + model.reward) * rules.traded[RETURN_ROW, i],
        )
        magnitude = max(magnitude, priced.tariffs[i])
    for row in range(RETURN_ROW + 1, len(prices)):
        price = scale * max(prices[row], 0.0)
        constant -= price * rules.bounds[row]
        magnitude += price * (3 + abs(rules.bounds[row]))
        for i in range(len(node.weights) if price > 0 else 0):
            model.side_costs[i] += price * rules.linear[row, i]
            priced.tariffs[i] += price * rules.traded[row, i]
    for row in range(len(rules.count_bounds)):
        constant -= priced.count_prices[row] * rules.count_bounds[row]
        magnitude += priced.count_prices[row] * (model.max_count + abs(rules.count_bounds[row]))
    node.state.side_constant = constant - 1e-14 * magnitude
    for i in range(len(node.weights)):
        x, current, tariff = node.weights[i], rules.current[i], priced.tariffs[i]
        marginal = (
            2 * node.product[i] - node.state.budget_price - gain * model.means[i] - model.gains[i]
        )
        marginal += model.side_costs[i] + 2 * model.curvature[i] * current
        # The tangent to |x − current| at the weight that is cheapest to hold.
        slope = min(max(-marginal / (tariff + 1e-100), -1.0), 1.0)
        slope = 1.0 if current <= model.lower[i] else -1.0 if current >= model.upper[i] else slope
        model.side_costs[i] += tariff * slope
        model.side_tolls[i] = _count_toll(priced, i) - tariff * (1 + slope) * current
        at_limit = x in (priced.program.pieces.lower[i], model.upper[i])
        node.piece[i] = (
            ZERO if x == 0 else LINEAR if x < node.knee[i] else KNEE if at_limit else CURVED
        )


@kernel
def _move_count_prices(
    priced: Priced, bound: float, cutoff: float, patience: float, is_first: bool
) -> bool:
    """Each by a stride that grows until its excess changes sign. False if that promises little."""
    node, rules, prices, last = (
        priced.node,
        priced.program.rules,
        priced.count_prices,
        len(priced.count_prices) - 1,
    )
    gap, promise = min(cutoff - bound, 0.3 * min(abs(bound), 1e3) + 1e-3), 0.0
    for row in range(last + 1):
        excess = -float(node.model.max_count) if row == last else -rules.count_bounds[row]
        for i in range(len(node.weights)):
            held = 1.0 if node.decided[i] == IN else min(node.weights[i] / node.knee[i], 1.0)
            excess += held * (1.0 if row == last else rules.counts[row, i])
        is_free = row == last and not node.model.at_most
        if abs(excess) < 1e-6 or (excess < 0 and prices[row] == 0 and not is_free):
            excess = 0.0
        stride = priced.strides[row]
        if is_first or priced.excesses[row] == 0:
            stride = min(0.15 * abs(excess), 0.5) * abs(prices[row]) + 0.2 * gap / (1 + abs(excess))
        elif excess * priced.excesses[row] > 0:
            stride *= min(abs(excess) / max(abs(priced.excesses[row]) - abs(excess), 1e-9), 2.5)
        else:
            stride *= abs(excess) / abs(excess - priced.excesses[row])
        priced.excesses[row], priced.strides[row] = excess, stride
        promise += abs(excess) * stride
    if not promise > 0.2 * patience * gap:
        return False
    for row in range(last + 1):
        moved = prices[row] + priced.strides[row] * np.sign(priced.excesses[row])
        prices[row] = moved if row == last and not node.model.at_most else max(moved, 0.0)
    return True
