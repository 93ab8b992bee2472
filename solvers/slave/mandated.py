"""The slave under a mandate. A selection that breaks it is ranked by how far."""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Constraints, Floats, Integers, Market, Problem
from foliobench.solvers.compiled.addresses import Hook, hook_to, parking_for
from foliobench.solvers.compiled.compiling import hook_kernel, inline_kernel, kernel
from foliobench.solvers.slave.block import MAX_RETURN, MIN_RISK, Block, dot, new_block
from foliobench.solvers.slave.program import Pieces, Program, new_program, solve_program
from foliobench.solvers.slave.qp import BUDGET_MISSED
from foliobench.solvers.slave.scaling import INFEASIBLE, RETURN_ROW, Scaled, load, scale, subset_qps

COUNT_MISSED = 30.0  # for each asset too many or too few: worse than any breach in weight
_OUT, _OPEN, _IN = -1, 0, 1
_NO_BOUND = 1e9


class Mandated(NamedTuple):
    problem: Scaled
    block: Block
    selection: Integers
    program: Program  # on the selection
    decided: Integers
    branched: Integers
    best_weights: Floats
    best_prices: Floats


def mandated(problem: Scaled, block: Block, selection: Integers, prices: Floats) -> Hook:
    """It reads `selection`, and leaves the weights in the block and the rows' prices."""
    return hook_to(_fitness, _park(_new_mandated(problem, block, selection, prices)))


def _new_mandated(problem: Scaled, block: Block, selection: Integers, prices: Floats) -> Mandated:
    size = len(selection)
    rules = problem.rules.on(np.zeros(size, np.int64))._replace(bounds=problem.rules.bounds.copy())
    pieces = Pieces(block.lower, block.upper, *np.zeros((5, size)))
    program = new_program(block.covariance, block.weights, block.gradient, pieces, rules, prices)
    decided, branched = np.zeros((2, size), np.int64)
    return Mandated(
        problem, block, selection, program, decided, branched, np.zeros(size), prices.copy()
    )


def _example() -> Mandated:
    problem = scale(Problem(Market("", [0], [[1]]), Constraints()))
    return _new_mandated(problem, new_block(1), np.zeros(1, np.int64), np.zeros(0))


_park, _fetch = parking_for(_example)


@hook_kernel
def _fitness(address: int, count: int, may_leave_out: float, _b: float, _c: float) -> float:
    """Depth first over which to leave out, if any may be, for a bounded number of programs."""
    slave: Mandated = _fetch(address)
    _load(slave, count, _OPEN if may_leave_out else _IN)
    weights, prices, decided = slave.block.weights, slave.program.prices, slave.decided
    best, depth, solved, allowed = math.inf, 0, 0, subset_qps(count)
    while solved < (allowed if best < math.inf else allowed + 16 * count):
        value = _solve(slave, count)
        solved += 1
        if math.isnan(value) or (value >= INFEASIBLE and solved == 1):
            return value
        if value < min(best, INFEASIBLE):
            a, side = _branching(slave, count)
            if a >= 0:
                decided[a], slave.branched[depth] = side, a
                depth += 1
                continue
            best = value
            _copy(weights, slave.best_weights, count)
            _copy(prices, slave.best_prices, len(prices))
        while depth > 0 and slave.branched[depth - 1] < 0:  # ~a marks a second side
            depth -= 1
            decided[~slave.branched[depth]] = _OPEN
        if depth == 0:
            break
        decided[slave.branched[depth - 1]] *= -1
        slave.branched[depth - 1] = ~slave.branched[depth - 1]
    _copy(slave.best_weights, weights, count)
    _copy(slave.best_prices, prices, len(prices))
    return min(best, INFEASIBLE)


@inline_kernel
def _copy(source: Floats, target: Floats, count: int) -> None:
    for a in range(count):
        target[a] = source[a]


@inline_kernel
def _load(slave: Mandated, count: int, decided: int) -> None:
    """From equal weights, so that a fitness does not depend on what was solved before."""
    rules, program = slave.problem.rules, slave.program
    load(slave.problem, slave.block, slave.selection, count)
    for a in range(count):
        i = slave.selection[a]
        slave.decided[a], program.weights[a], program.rules.current[a] = (
            decided,
            1 / count,
            rules.current[i],
        )
        program.start[a] = program.end[a] = 0.0
        for row in range(len(rules.bounds)):
            program.rules.linear[row, a], program.rules.traded[row, a] = (
                rules.linear[row, i],
                rules.traded[row, i],
            )
    for row in range(len(rules.bounds)):
        program.prices[row] = 0.0


@inline_kernel
def _count_excess(slave: Mandated, count: int, row: int, as_solved: bool) -> float:
    """With the open assets as the weights have them, or else at their most helpful."""
    rules = slave.problem.rules
    excess = -rules.count_bounds[row]
    for a in range(count):
        coefficient = rules.counts[row, slave.selection[a]]
        is_open_held = slave.block.weights[a] > 0 if as_solved else coefficient < 0
        excess += (
            coefficient
            if slave.decided[a] == _IN or (slave.decided[a] == _OPEN and is_open_held)
            else 0.0
        )
    return float(excess)


@inline_kernel
def _branching(slave: Mandated, count: int) -> tuple[int, int]:
    """An open asset that keeps the weights from being a portfolio, and the side to try first."""
    weights, lower = slave.block.weights, slave.problem.lower
    for row in range(len(slave.problem.rules.count_bounds)):
        best, side = -1, _OPEN
        for a in range(count if _count_excess(slave, count, row, True) > 0 else 0):
            coefficient = slave.problem.rules.counts[row, slave.selection[a]]
            helps = coefficient > 0 if weights[a] > 0 else coefficient < 0
            if slave.decided[a] == _OPEN and helps and (best < 0 or weights[a] < weights[best]):
                best, side = a, _OUT if weights[a] > 0 else _IN
        if best >= 0:
            return best, side
    best, depth, side = -1, 1e-12, _OPEN
    for a in range(count):
        least = lower[slave.selection[a]]
        if min(weights[a], least - weights[a]) > depth:
            best, depth, side = (
                a,
                min(weights[a], least - weights[a]),
                _IN if 2 * weights[a] > least else _OUT,
            )
    return best, side


@kernel
def _solve(slave: Mandated, count: int) -> float:
    """The fitness as decided so far, with each open weight anywhere from 0."""
    problem, block, least, most, missed = slave.problem, slave.block, 0.0, 0.0, 0.0
    for a in range(count):
        i = slave.selection[a]
        block.lower[a] = problem.lower[i] if slave.decided[a] == _IN else 0.0
        block.upper[a] = 0.0 if slave.decided[a] == _OUT else problem.upper[i]
        least, most = least + block.lower[a], most + block.upper[a]
    if max(least - 1, 1 - most) > 1e-12:
        return INFEASIBLE * (1 + BUDGET_MISSED + max(least - 1, 1 - most))
    for row in range(len(problem.rules.count_bounds)):
        missed += max(_count_excess(slave, count, row, False), 0.0)
    if missed > 0:
        return INFEASIBLE * (1 + min(COUNT_MISSED * missed, 0.9 * BUDGET_MISSED - 2))
    if problem.form == MAX_RETURN:
        breach = _within_cap(slave, count)
    else:
        target = block.aim.level if problem.form == MIN_RISK else -_NO_BOUND
        breach = _optimise(slave, count, problem.on_risk, problem.on_return, target)
    if breach != 0:
        return INFEASIBLE * (1 + min(breach, COUNT_MISSED - 1)) if breach > 0 else math.nan
    for a in range(count):
        block.weights[a] *= block.weights[a] > 1e-12
    return problem.on_risk * dot(
        block.gradient, block.weights, count
    ) - problem.on_return * _net_return(slave, count)


@inline_kernel
def _optimise(
    slave: Mandated, count: int, on_risk: float, on_return: float, target: float
) -> float:
    program = slave.program
    program.rules.bounds[RETURN_ROW] = -target - program.rules.sale_cost
    for a in range(count):
        program.pieces.gains[a] = on_return * slave.block.means[a]
        program.pieces.tariffs[a] = on_return * program.rules.traded[RETURN_ROW, a]
    return solve_program(program, count, on_risk, 2000 + 200 * count)


@inline_kernel
def _net_return(slave: Mandated, count: int) -> float:
    rules, weights = slave.program.rules, slave.block.weights
    net = dot(slave.block.means, weights, count) - rules.sale_cost
    for a in range(count):
        net -= rules.traded[RETURN_ROW, a] * (abs(weights[a] - rules.current[a]) - rules.current[a])
    return float(net)


@inline_kernel
def _within_cap(slave: Mandated, count: int) -> float:
    """The least variance is convex in the target: Newton's method comes down from the highest."""
    cap, breach = slave.block.aim.level, _optimise(slave, count, 0.0, 1.0, -_NO_BOUND)
    target = _net_return(slave, count)
    for _ in range(200):
        if breach != 0:
            return breach
        breach = _optimise(slave, count, 1.0, 0.0, target)
        excess = dot(slave.block.gradient, slave.block.weights, count) - cap
        if breach == 0 and excess <= 1e-11 * cap + 1e-15:
            return 0.0
        slope = slave.program.prices[RETURN_ROW]
        if breach == 0 and not excess < slope * _NO_BOUND:
            return float(excess / (1 + excess))
        target = max(target - max(excess / slope, 1e-13), -_NO_BOUND)
    return math.nan
