"""A selection's convex problem under a mandate. One that breaks the mandate is ranked by how far.

Cash, where there may be some, is one more asset, in the place after the selection's own.
"""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.slave.block import MAX_RETURN, MIN_RISK, Block, dot
from foliobench.solvers.slave.general_qp import Pieces, GeneralQp, new_general_qp, solve_general_qp
from foliobench.solvers.slave.qp import BUDGET_MISSED
from foliobench.solvers.slave.scaling import BUDGET_ROW, INFEASIBLE, RETURN_ROW, ScaledProblem, load

COUNT_MISSED = 30.0  # for each asset too many or too few: worse than any violation in weight
OUT, OPEN, IN = -1, 0, 1
_NO_BOUND = 1e9
_LEAST_STEP = 1e-13  # as a share of a target: a smaller one could be lost in rounding


class Mandated(NamedTuple):
    """Vectors are in the order of the selection."""

    problem: ScaledProblem
    block: Block
    selection: Integers
    qp: GeneralQp
    least: Floats  # the limits on a held asset's weight
    most: Floats
    lots: Floats  # the weight of one; 0 where any weight will do
    decided: Integers
    fixed: Floats  # the weight, where branching has fixed it; else negative


def new_mandated(problem: ScaledProblem, block: Block, selection: Integers, prices: Floats) -> Mandated:
    size = len(selection)
    rules = problem.rules.on(np.zeros(size, np.int64))._replace(bounds=problem.rules.bounds.copy())
    pieces = Pieces(block.lower, block.upper, *np.zeros((5, size)))
    qp = new_general_qp(block.covariance, block.weights, block.gradient, pieces, rules, prices)
    least, most, lots, fixed = np.zeros((4, size))
    return Mandated(
        problem=problem,
        block=block,
        selection=selection,
        qp=qp,
        least=least,
        most=most,
        lots=lots,
        decided=np.zeros(size, np.int64),
        fixed=fixed,
    )


@kernel
def load_selection(slave: Mandated, count: int, decided: int) -> None:
    """From equal weights, so that a fitness does not depend on what was solved before."""
    problem, rules, qp = slave.problem, slave.problem.rules, slave.qp
    load(problem, slave.block, slave.selection, count)
    for a in range(count):
        i = slave.selection[a]
        slave.least[a], slave.most[a] = problem.lower[i], problem.upper[i]
        slave.lots[a] = problem.lot_weights[i] if len(problem.lot_weights) else 0.0
        slave.decided[a], slave.fixed[a] = decided, -1.0
        qp.weights[a], qp.rules.current[a] = 1 / count, rules.current[i]
        qp.start[a] = qp.end[a] = 0.0
        for row in range(len(rules.bounds)):
            qp.rules.linear[row, a] = rules.linear[row, i]
            qp.rules.traded[row, a] = rules.traded[row, i]
    for row in range(len(rules.bounds)):
        qp.prices[row] = 0.0
    if problem.cash.most > 0:
        _load_cash(slave, count)


@inline_kernel
def _load_cash(slave: Mandated, place: int) -> None:
    cash, block, qp = slave.problem.cash, slave.block, slave.qp
    for a in range(place):
        shared = cash.covariances[slave.selection[a]]
        block.covariance[a, place] = block.covariance[place, a] = shared
    block.covariance[place, place], block.means[place] = cash.variance, cash.mean
    slave.least[place], slave.most[place] = cash.least, cash.most
    slave.decided[place], slave.fixed[place] = IN, -1.0
    qp.weights[place] = qp.rules.current[place] = 0.0
    qp.start[place] = qp.end[place] = 0.0
    for row in range(len(qp.prices)):
        qp.rules.linear[row, place] = qp.rules.traded[row, place] = 0.0
    qp.rules.linear[BUDGET_ROW, place] = 1.0
    qp.rules.linear[RETURN_ROW, place] = -cash.mean


@inline_kernel
def count_excess(slave: Mandated, count: int, row: int, as_solved: bool) -> float:
    """With the open assets as the weights have them, or else at their most helpful."""
    rules = slave.problem.rules
    excess = -rules.count_bounds[row]
    for a in range(count):
        coefficient = rules.counts[row, slave.selection[a]]
        is_open_held = slave.block.weights[a] > 0 if as_solved else coefficient < 0
        if slave.decided[a] == IN or (slave.decided[a] == OPEN and is_open_held):
            excess += coefficient
    return float(excess)


@kernel
def solve_relaxed(slave: Mandated, selected: int) -> float:
    """The fitness as decided so far, with each open weight anywhere from 0, and parts of lots."""
    problem, block, least, most, missed = slave.problem, slave.block, 0.0, 0.0, 0.0
    count = selected + (problem.cash.most > 0)
    for a in range(count):
        block.lower[a] = slave.least[a] if slave.decided[a] == IN else 0.0
        block.upper[a] = 0.0 if slave.decided[a] == OUT else slave.most[a]
        if slave.fixed[a] >= 0:
            block.lower[a] = block.upper[a] = slave.fixed[a]
        least, most = least + block.lower[a], most + block.upper[a]
    if max(least - 1, 1 - most) > 1e-12:
        return INFEASIBLE * (1 + BUDGET_MISSED + max(least - 1, 1 - most))
    for row in range(len(problem.rules.count_bounds)):
        missed += max(count_excess(slave, selected, row, False), 0.0)
    if missed > 0:
        return INFEASIBLE * (1 + min(COUNT_MISSED * missed, 0.9 * BUDGET_MISSED - 2))
    if problem.form == MAX_RETURN:
        violation = _within_cap(slave, count)
    else:
        target = block.level.value if problem.form == MIN_RISK else -_NO_BOUND
        violation = _optimise(slave, count, problem.on_risk, problem.on_return, target)
    if violation != 0:
        return INFEASIBLE * (1 + min(violation, COUNT_MISSED - 1)) if violation > 0 else math.nan
    for a in range(count):
        block.weights[a] *= block.weights[a] > 1e-12
    return problem.on_risk * dot(
        block.gradient, block.weights, count
    ) - problem.on_return * _net_return(slave, count)


@inline_kernel
def _optimise(
    slave: Mandated, count: int, on_risk: float, on_return: float, target: float
) -> float:
    qp = slave.qp
    qp.rules.bounds[RETURN_ROW] = -target - qp.rules.sale_cost
    for a in range(count):
        qp.pieces.gains[a] = on_return * slave.block.means[a]
        qp.pieces.trade_costs[a] = on_return * qp.rules.traded[RETURN_ROW, a]
    return solve_general_qp(qp, count, on_risk, 2000 + 200 * count)


@inline_kernel
def _net_return(slave: Mandated, count: int) -> float:
    rules, weights = slave.qp.rules, slave.block.weights
    net = dot(slave.block.means, weights, count) - rules.sale_cost
    for a in range(count):
        net -= rules.traded[RETURN_ROW, a] * (abs(weights[a] - rules.current[a]) - rules.current[a])
    return float(net)


@inline_kernel
def _within_cap(slave: Mandated, count: int) -> float:
    """The least variance is convex in the target: Newton's method comes down from the highest."""
    cap, violation = slave.block.level.value, _optimise(slave, count, 0.0, 1.0, -_NO_BOUND)
    target = _net_return(slave, count)
    for _ in range(200):
        if violation != 0:
            return violation
        violation = _optimise(slave, count, 1.0, 0.0, target)
        excess = dot(slave.block.gradient, slave.block.weights, count) - cap
        if violation == 0 and excess <= 1e-11 * cap + 1e-15:
            return 0.0
        slope = slave.qp.prices[RETURN_ROW]
        if violation == 0 and not excess < slope * _NO_BOUND:
            return float(excess / (1 + excess))
        target = max(target - max(excess / slope, _LEAST_STEP * (1 + abs(target))), -_NO_BOUND)
    return math.nan
