"""A node's relaxation under a mandate, by Lagrangian relaxation of the mandate's rules.

The general QP method finds the dual prices of the rules on weights. A subgradient search finds the
prices of the rules on counts. With |x − current| replaced by a tangent, all the rules come to a
cost on each asset's weight and a fixed cost for holding it. `safe_bound` takes those costs as they
are, so it holds for any prices.
"""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats
from foliobench.solvers.compiled.addresses import callback_to, packing_for
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.compiling import callback_kernel, inline_kernel, kernel
from foliobench.solvers.compiled.vectors import pad
from foliobench.solvers.relaxation.bounds import HoldingCosts, new_holding_costs, safe_bound
from foliobench.solvers.relaxation.node import (
    CURVED,
    IN,
    KNEE,
    LINEAR,
    OPEN,
    OUT,
    ZERO,
    Node,
    clipped_knee,
    new_model,
    new_node,
)
from foliobench.solvers.slave.general_qp import GeneralQp, Pieces, new_general_qp, solve_general_qp
from foliobench.solvers.slave.scaling import BUDGET_ROW, NO_RULES, RETURN_ROW, MandateRules
from foliobench.solvers.slave.tolerances import FEASIBILITY, SUM_ROUNDING, TINY

# The values below were chosen by trial. They change the work and the strength of a bound, but never
# its validity.
# The rounds of count prices: with no cutoff to reach, for a rough bound, and for a full one.
_FIXED_PRICE_ROUNDS, _ROUGH_ROUNDS, _FULL_ROUNDS = 2, 8, 40
_ROUGH_TOLERANCE = 0.1  # a caller that allows more than this wants a rough bound
_QP_RESTARTS, _BASE_STEPS, _STEPS_PER_ASSET = 10, 200, 4  # the clock is read at each restart
_INFEASIBLE_BOUND = 1e4  # prices that prove infeasibility add this, far above a usual cutoff
# The gap that a step aims to close is at most a share of the bound, within a floor and a limit.
_AIMED_SHARE, _AIMED_FLOOR, _LARGEST_BOUND = 0.3, 1e-3, 1e3
_NEGLIGIBLE_EXCESS = 1e-6  # a count that is this close to its limit needs no change of price
# A first step is a share of the price for each asset of excess, up to a limit, plus a share of the
# gap. Later steps follow the secant method, and grow by at most the last factor.
_SHARE_PER_ASSET, _LARGEST_SHARE, _GAP_SHARE, _LARGEST_GROWTH = 0.15, 0.5, 0.2, 2.5
_LEAST_PROMISE = 0.2  # as a share of the gain that the caller's tolerance asks for


class Lagrangian(NamedTuple):
    """A node with its mandate's prices. In the vectors on counts, the cardinality comes last."""

    node: Node
    costs: HoldingCosts
    qp: GeneralQp
    count_prices: Floats
    excesses: Floats  # each count less its limit, at the last prices
    step_sizes: Floats  # each price's last move
    trade_costs: Floats  # what trading each asset costs, at the last prices


def under_mandate(node: Node, costs: HoldingCosts, rules: MandateRules) -> Node:
    return node._replace(mandate=callback_to(_relax, _pack(_new_lagrangian(node, costs, rules))))


def _new_lagrangian(node: Node, costs: HoldingCosts, rules: MandateRules) -> Lagrangian:
    model, (lower, upper, trade_costs) = node.model, np.zeros((3, len(node.weights)))
    own_trade_costs = model.reward * rules.traded[RETURN_ROW : RETURN_ROW + 1].ravel()
    pieces = Pieces(
        lower=lower,
        upper=upper,
        knee=node.knee,
        slope=node.slope,
        curvature=model.curvature,
        gains=model.gains,
        trade_costs=own_trade_costs,
    )
    rules, prices = rules._replace(bounds=rules.bounds.copy()), np.zeros(len(rules.bounds))
    qp = new_general_qp(model.matrix, node.weights, node.product, pieces, rules, prices)
    count_prices, excesses, step_sizes = np.zeros((3, len(rules.count_bounds) + 1))
    return Lagrangian(
        node=node,
        costs=costs,
        qp=qp,
        count_prices=count_prices,
        excesses=excesses,
        step_sizes=step_sizes,
        trade_costs=trade_costs,
    )


def _example() -> Lagrangian:
    one = np.ones(1)
    model = new_model(pad(np.ones((1, 1))), diagonal=one, means=one, lower=one, upper=one)
    return _new_lagrangian(new_node(model, 0.0), new_holding_costs(1), NO_RULES)


_pack, _unpack = packing_for(_example)


@callback_kernel
def _relax(address: int, vacancies: int, cutoff: float, tolerance: float, deadline: float) -> float:
    lagrangian: Lagrangian = _unpack(address)
    node, qp, size = lagrangian.node, lagrangian.qp, len(lagrangian.trade_costs)
    if not _may_have_portfolio(lagrangian, vacancies):
        return math.inf
    qp.rules.bounds[RETURN_ROW] = -node.state.target - qp.rules.sale_cost
    lagrangian.count_prices[-1], bound = node.state.count_price, -math.inf
    rounds = _ROUGH_ROUNDS if tolerance > _ROUGH_TOLERANCE else _FULL_ROUNDS
    if cutoff == math.inf:
        rounds = _FIXED_PRICE_ROUNDS
    for done in range(1, rounds + 1):
        _set_pieces(lagrangian)
        for _ in range(_QP_RESTARTS):
            violation = solve_general_qp(qp, size, 1.0, _BASE_STEPS + _STEPS_PER_ASSET * size)
            if not math.isnan(violation) or now() > deadline:
                break
        # Prices that prove a violation raise the bound without limit when they are scaled up.
        _fold_prices(lagrangian, _INFEASIBLE_BOUND / violation if violation > 0 else 1.0)
        bound = safe_bound(node, lagrangian.costs, vacancies)
        if bound >= cutoff or done == rounds or now() > deadline:
            break
        if violation == 0 and not _move_count_prices(
            lagrangian, bound, cutoff, tolerance, done == 1
        ):
            break
    node.state.count_price = lagrangian.count_prices[-1]
    return bound


@inline_kernel
def _may_have_portfolio(lagrangian: Lagrangian, vacancies: int) -> bool:
    """A quick test of the budget and of each rule on counts. It also sets the QP's limits."""
    node, pieces, rules = lagrangian.node, lagrangian.qp.pieces, lagrangian.qp.rules
    least = most = 0.0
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
    meets_budget = least <= 1 + FEASIBILITY and most >= 1 - FEASIBILITY
    return meets_budget and (node.model.at_most or undecided >= vacancies)


@inline_kernel
def _count_cost(lagrangian: Lagrangian, i: int) -> float:
    fixed_cost = 0.0
    for row in range(len(lagrangian.count_prices) - 1):
        fixed_cost += lagrangian.count_prices[row] * lagrangian.qp.rules.counts[row, i]
    return fixed_cost


@kernel
def _set_pieces(lagrangian: Lagrangian) -> None:
    """Put each knee at the weight with the least cost per unit, with trades at their last price."""
    node, model = lagrangian.node, lagrangian.node.model
    for i in range(len(node.weights)):
        price = lagrangian.count_prices[-1] + model.fixed_costs[i] + _count_cost(lagrangian, i)
        current, curvature = lagrangian.qp.rules.current[i], model.curvature[i] + TINY
        ideal = math.sqrt(max(price, 0.0) / curvature)
        if ideal > current:
            ideal = max(
                math.sqrt(max(price - 2 * lagrangian.trade_costs[i] * current, 0.0) / curvature),
                current,
            )
        knee = clipped_knee(model, i, ideal)
        node.knee[i] = 0.0 if node.decided[i] == IN else knee
        node.slope[i] = model.curvature[i] * knee + price / knee


@kernel
def _fold_prices(lagrangian: Lagrangian, scale: float) -> None:
    """Turn the rules' prices, times `scale`, into the side costs that `safe_bound` reads."""
    node, model = lagrangian.node, lagrangian.node.model
    rules, prices = lagrangian.qp.rules, lagrangian.qp.prices
    node.state.budget_price = -scale * prices[BUDGET_ROW]
    gain = node.state.return_price = scale * max(prices[RETURN_ROW], 0.0)
    constant = magnitude = (gain + model.reward) * rules.sale_cost
    for i in range(len(node.weights)):
        model.side_costs[i] = 0.0
        lagrangian.trade_costs[i] = (gain + model.reward) * rules.traded[RETURN_ROW, i]
        magnitude = max(magnitude, lagrangian.trade_costs[i])
    for row in range(RETURN_ROW + 1, len(prices)):
        price = scale * max(prices[row], 0.0)
        constant -= price * rules.bounds[row]
        magnitude += price * (3 + abs(rules.bounds[row]))
        for i in range(len(node.weights) if price > 0 else 0):
            model.side_costs[i] += price * rules.linear[row, i]
            lagrangian.trade_costs[i] += price * rules.traded[row, i]
    for row in range(len(rules.count_bounds)):
        constant -= lagrangian.count_prices[row] * rules.count_bounds[row]
        magnitude += lagrangian.count_prices[row] * (model.max_count + abs(rules.count_bounds[row]))
    node.state.side_constant = constant - SUM_ROUNDING * magnitude
    for i in range(len(node.weights)):
        x, current, trade_cost = node.weights[i], rules.current[i], lagrangian.trade_costs[i]
        marginal = (
            2 * node.product[i] - node.state.budget_price - gain * model.means[i] - model.gains[i]
        )
        marginal += model.side_costs[i] + 2 * model.curvature[i] * current
        # The tangent to |x − current| at the weight that is cheapest to hold.
        slope = min(max(-marginal / (trade_cost + TINY), -1.0), 1.0)
        slope = 1.0 if current <= model.lower[i] else -1.0 if current >= model.upper[i] else slope
        model.side_costs[i] += trade_cost * slope
        model.side_fixed_costs[i] = _count_cost(lagrangian, i) - trade_cost * (1 + slope) * current
        at_limit = x in (lagrangian.qp.pieces.lower[i], model.upper[i])
        node.piece[i] = (
            ZERO if x == 0 else LINEAR if x < node.knee[i] else KNEE if at_limit else CURVED
        )


@kernel
def _move_count_prices(
    lagrangian: Lagrangian, bound: float, cutoff: float, tolerance: float, is_first: bool
) -> bool:
    """One subgradient step on the prices of the counts. False if it would gain too little."""
    node, rules, prices = lagrangian.node, lagrangian.qp.rules, lagrangian.count_prices
    last, promise = len(prices) - 1, 0.0
    gap = min(cutoff - bound, _AIMED_SHARE * min(abs(bound), _LARGEST_BOUND) + _AIMED_FLOOR)
    for row in range(last + 1):
        excess = -float(node.model.max_count) if row == last else -rules.count_bounds[row]
        for i in range(len(node.weights)):
            held = 1.0 if node.decided[i] == IN else min(node.weights[i] / node.knee[i], 1.0)
            excess += held * (1.0 if row == last else rules.counts[row, i])
        is_free = row == last and not node.model.at_most
        if abs(excess) < _NEGLIGIBLE_EXCESS or (excess < 0 and prices[row] == 0 and not is_free):
            excess = 0.0
        step_size = lagrangian.step_sizes[row]
        if is_first or lagrangian.excesses[row] == 0:
            share = min(_SHARE_PER_ASSET * abs(excess), _LARGEST_SHARE)
            step_size = share * abs(prices[row]) + _GAP_SHARE * gap / (1 + abs(excess))
        elif excess * lagrangian.excesses[row] > 0:
            progress = max(abs(lagrangian.excesses[row]) - abs(excess), TINY)
            step_size *= min(abs(excess) / progress, _LARGEST_GROWTH)
        else:
            step_size *= abs(excess) / abs(excess - lagrangian.excesses[row])
        lagrangian.excesses[row], lagrangian.step_sizes[row] = excess, step_size
        promise += abs(excess) * step_size
    if not promise > _LEAST_PROMISE * tolerance * gap:
        return False
    for row in range(last + 1):
        moved = prices[row] + lagrangian.step_sizes[row] * np.sign(lagrangian.excesses[row])
        prices[row] = moved if row == last and not node.model.at_most else max(moved, 0.0)
    return True
