"""The slave problem under a mandate, or with lots or cash, solved by the general QP method.

Any cash is one more asset, in the place after the selection's own assets. The kernels here are
callbacks, so that a problem with no mandate does not wait for them to compile.
"""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Constraints, Floats, Integers, Market, Problem
from foliobench.solvers.compiled.addresses import Callback, callback_to, packing_for
from foliobench.solvers.compiled.compiling import callback_kernel, inline_kernel
from foliobench.solvers.slave.block import MAX_RETURN, MIN_RISK, Block, dot, new_block
from foliobench.solvers.slave.general_qp import GeneralQp, Pieces, new_general_qp, solve_general_qp
from foliobench.solvers.slave.scaling import (
    BUDGET_ROW,
    INFEASIBLE,
    RETURN_ROW,
    ScaledProblem,
    scale,
)
from foliobench.solvers.slave.tolerances import (
    CAP_FEASIBILITY,
    FEASIBILITY,
    FEW_ROUNDINGS,
    SOLVE_ROUNDING,
)

# The shortfall charged for each asset too many or too few. It is worse than any excess in weight.
COUNT_MISSED = 30.0
_NO_BOUND = 1e9  # a target of minus this is always met, and unlike infinity it gives no NaN
# Far more steps than the methods need. They only end a cycle, which is then reported as a fault.
_BASE_STEPS, _STEPS_PER_ASSET, _MOST_NEWTON_STEPS = 2000, 200, 200


class _MandatedSlave(NamedTuple):
    problem: ScaledProblem
    block: Block
    selection: Integers
    qp: GeneralQp  # it shares the block's covariance, limits and weights


def mandate_callbacks(
    problem: ScaledProblem, block: Block, selection: Integers, prices: Floats
) -> tuple[Callback, Callback]:
    """The callbacks that load the mandate's rules for `selection`, and that solve its QP.

    Solving leaves the weights in the block, and the dual prices of the rules in `prices`.
    """
    packed = _pack(_new_slave(problem, block, selection, prices))
    return callback_to(_load_rules, packed), callback_to(_solve_under_rules, packed)


def _new_slave(
    problem: ScaledProblem, block: Block, selection: Integers, prices: Floats
) -> _MandatedSlave:
    size = len(selection)
    rules = problem.rules.on(np.zeros(size, np.int64))._replace(bounds=problem.rules.bounds.copy())
    pieces = Pieces(block.lower, block.upper, *np.zeros((5, size)))
    qp = new_general_qp(block.covariance, block.weights, block.gradient, pieces, rules, prices)
    return _MandatedSlave(problem, block, selection, qp)


def _example() -> _MandatedSlave:
    problem = scale(Problem(Market("", [0], [[1]]), Constraints()))
    return _new_slave(problem, new_block(1), np.zeros(1, np.int64), np.zeros(0))


_pack, _unpack = packing_for(_example)


@callback_kernel
def _load_rules(address: int, count: int, _a: float, _b: float, _c: float) -> float:
    """Start from equal weights, so that a fitness does not depend on what was solved before."""
    slave: _MandatedSlave = _unpack(address)
    rules, qp = slave.problem.rules, slave.qp
    for a in range(count):
        i = slave.selection[a]
        qp.weights[a], qp.rules.current[a] = 1 / count, rules.current[i]
        qp.start[a] = qp.end[a] = 0.0
        for row in range(len(rules.bounds)):
            qp.rules.linear[row, a] = rules.linear[row, i]
            qp.rules.traded[row, a] = rules.traded[row, i]
    for row in range(len(rules.bounds)):
        qp.prices[row] = 0.0
    if slave.problem.cash.most > 0:
        _load_cash(slave, count)
    return 0.0


@inline_kernel
def _load_cash(slave: _MandatedSlave, place: int) -> None:
    cash, block, qp = slave.problem.cash, slave.block, slave.qp
    for a in range(place):
        shared = cash.covariances[slave.selection[a]]
        block.covariance[a, place] = block.covariance[place, a] = shared
    block.covariance[place, place], block.means[place] = cash.variance, cash.mean
    qp.weights[place] = qp.rules.current[place] = 0.0
    qp.start[place] = qp.end[place] = 0.0
    for row in range(len(qp.prices)):
        qp.rules.linear[row, place] = qp.rules.traded[row, place] = 0.0
    qp.rules.linear[BUDGET_ROW, place] = 1.0
    qp.rules.linear[RETURN_ROW, place] = -cash.mean


@callback_kernel
def _solve_under_rules(address: int, count: int, _a: float, _b: float, _c: float) -> float:
    """The fitness within the block's limits, or NaN if the method did not converge.

    `count` includes the cash. A selection that violates the rules is ranked by the violation.
    """
    slave: _MandatedSlave = _unpack(address)
    problem, block = slave.problem, slave.block
    if problem.form == MAX_RETURN:
        violation = _maximise_return(slave, count)
    else:
        target = block.level.value if problem.form == MIN_RISK else -_NO_BOUND
        violation = _optimise(slave, count, problem.on_risk, problem.on_return, target)
    if violation != 0:
        return INFEASIBLE * (1 + min(violation, COUNT_MISSED - 1)) if violation > 0 else math.nan
    for a in range(count):
        if block.weights[a] <= FEASIBILITY:
            block.weights[a] = 0.0
    variance = dot(block.gradient, block.weights, count)
    return problem.on_risk * variance - problem.on_return * _net_return(slave, count)


@inline_kernel
def _optimise(
    slave: _MandatedSlave, count: int, on_risk: float, on_return: float, target: float
) -> float:
    qp = slave.qp
    qp.rules.bounds[RETURN_ROW] = -target - qp.rules.sale_cost
    for a in range(count):
        qp.pieces.gains[a] = on_return * slave.block.means[a]
        qp.pieces.trade_costs[a] = on_return * qp.rules.traded[RETURN_ROW, a]
    return solve_general_qp(qp, count, on_risk, _BASE_STEPS + _STEPS_PER_ASSET * count)


@inline_kernel
def _net_return(slave: _MandatedSlave, count: int) -> float:
    rules, weights = slave.qp.rules, slave.block.weights
    net = dot(slave.block.means, weights, count) - rules.sale_cost
    for a in range(count):
        net -= rules.traded[RETURN_ROW, a] * (abs(weights[a] - rules.current[a]) - rules.current[a])
    return float(net)


@inline_kernel
def _maximise_return(slave: _MandatedSlave, count: int) -> float:
    """Find the highest return target whose least variance is within the cap, by Newton's method.

    The least variance is convex in the target, so the method converges from the highest return.
    """
    cap, violation = slave.block.level.value, _optimise(slave, count, 0.0, 1.0, -_NO_BOUND)
    target = _net_return(slave, count)
    for _ in range(_MOST_NEWTON_STEPS):
        if violation != 0:
            return violation
        violation = _optimise(slave, count, 1.0, 0.0, target)
        excess = dot(slave.block.gradient, slave.block.weights, count) - cap
        if violation == 0 and excess <= CAP_FEASIBILITY * cap + FEW_ROUNDINGS:
            return 0.0
        slope = slave.qp.prices[RETURN_ROW]
        if violation == 0 and not excess < slope * _NO_BOUND:
            return float(excess / (1 + excess))
        least_step = SOLVE_ROUNDING * (1 + abs(target))  # a smaller one could be lost in rounding
        target = max(target - max(excess / slope, least_step), -_NO_BOUND)
    return math.nan
