"""The slave: the fitness of a selection, which is the best objective that its assets can give."""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.addresses import NO_CALLBACK, Callback, call
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.slave.block import (
    ROUNDING,
    Block,
    DualPrices,
    dot,
    new_block,
)
from foliobench.solvers.slave.branching import BranchLimits, branching_hook, new_branch_limits
from foliobench.solvers.slave.qp import solve_block
from foliobench.solvers.slave.scaling import INFEASIBLE, ScaledProblem, load, subset_qps


class Slave(NamedTuple):
    problem: ScaledProblem
    block: Block
    branched: Integers
    best_weights: Floats
    best_prices: DualPrices
    mandate: Callback  # finds the fitness instead, under one, or with lots or cash
    row_prices: Floats  # of its rules, at the solution
    limits: BranchLimits


def new_slave(problem: ScaledProblem, capacity: int) -> Slave:
    """A slave for selections of up to `capacity` assets."""
    capacity += problem.cash.most > 0
    branched, limits = np.zeros(capacity, np.int64), new_branch_limits()
    block, prices = new_block(capacity), np.zeros(len(problem.rules.bounds))
    block.level.value = problem.level
    hook = branching_hook(problem, block, branched, prices, limits) if len(prices) else NO_CALLBACK
    return Slave(
        problem=problem,
        block=block,
        branched=branched,
        best_weights=np.zeros(capacity),
        best_prices=new_state(DualPrices),
        mandate=hook,
        row_prices=prices,
        limits=limits,
    )


@inline_kernel
def cut_off_at(slave: Slave, cutoff: float) -> float:
    """Spare the next evaluation the search for lots that cannot come below `cutoff`.

    A fitness below the result has its weights. Any other is only a bound.
    """
    slave.limits.cutoff = cutoff if len(slave.problem.lot_weights) else math.inf
    return slave.limits.cutoff


@kernel
def evaluate(slave: Slave, selection: Integers, count: int) -> float:
    """The fitness of `selection[:count]`. Its weights are left in `slave.block.weights`.

    Under at most K a selection is the assets allowed, and the slave may leave any of them out.
    """
    return _evaluate(slave, selection, count, slave.problem.at_most)


@kernel
def evaluate_held(slave: Slave, selection: Integers, count: int) -> float:
    """With every one of them held."""
    return _evaluate(slave, selection, count, False)


@inline_kernel
def _evaluate(slave: Slave, selection: Integers, count: int, may_leave_out: bool) -> float:
    hook = slave.mandate.function
    if hook:
        for a in range(count):
            slave.branched[a] = selection[a]
        value: float = call(
            hook, slave.mandate.packed.address, count, 1.0 * may_leave_out, 0.0, 0.0
        )
        if math.isnan(value):
            raise ArithmeticError("the slave QP did not converge under the mandate")
        return value
    load(slave.problem, slave.block, selection, count)
    if may_leave_out:
        return _best_subset(slave, selection, count)
    return fitness(slave.problem, slave.block, count)


@inline_kernel
def fitness(problem: ScaledProblem, block: Block, count: int) -> float:
    """The objective of the loaded block at its optimum, within the block's own limits."""
    shortfall = solve_block(block, count, problem.form, block.level.value)
    if shortfall > 0:
        return INFEASIBLE * (1 + shortfall)
    variance = dot(block.gradient, block.weights, count)
    return problem.on_risk * variance - problem.on_return * dot(block.means, block.weights, count)


@kernel
def _best_subset(slave: Slave, selection: Integers, count: int) -> float:
    """Branch on weights that fall between 0 and their minimum, the nearer side first."""
    problem, block, branched = slave.problem, slave.block, slave.branched
    for a in range(count):
        block.lower[a] = 0.0
    best = math.inf
    depth = solved = 0
    allowed = subset_qps(count, False)
    while solved < (allowed if best < math.inf else allowed + 16 * count):
        value = fitness(problem, block, count)
        solved += 1
        if value >= INFEASIBLE and solved == 1:
            return value
        if value < min(best, INFEASIBLE):
            a = _deepest_under_minimum(slave, selection, count)
            if a >= 0:
                if 2 * block.weights[a] > problem.lower[selection[a]]:
                    block.lower[a] = problem.lower[selection[a]]
                else:
                    block.upper[a] = 0.0
                branched[depth] = a
                depth += 1
                continue
            best = value
            for a in range(count):
                slave.best_weights[a] = block.weights[a]
            slave.best_prices.budget, slave.best_prices.gain = (
                block.prices.budget_price,
                block.prices.return_price,
            )
        depth = _next_branch(slave, selection, depth)
        if depth == 0:
            break
    for a in range(count):
        block.weights[a] = slave.best_weights[a]
    block.prices.budget_price, block.prices.return_price = slave.best_prices.budget, slave.best_prices.gain
    return min(best, INFEASIBLE)


@inline_kernel
def _deepest_under_minimum(slave: Slave, selection: Integers, count: int) -> int:
    deepest, depth = -1, 10 * ROUNDING
    for a in range(count):
        weight = slave.block.weights[a]
        inside = min(weight, slave.problem.lower[selection[a]] - weight)
        if inside > depth:
            deepest, depth = a, inside
    return deepest


@inline_kernel
def _next_branch(slave: Slave, selection: Integers, depth: int) -> int:
    """Undo finished branches and take the other side of the deepest; ~a marks a second side."""
    block, branched = slave.block, slave.branched
    while depth > 0:
        first_side = branched[depth - 1] >= 0
        a = branched[depth - 1] if first_side else ~branched[depth - 1]
        was_out = block.upper[a] == 0
        block.lower[a], block.upper[a] = 0.0, slave.problem.upper[selection[a]]
        if first_side:
            if was_out:
                block.lower[a] = slave.problem.lower[selection[a]]
            else:
                block.upper[a] = 0.0
            branched[depth - 1] = ~a
            break
        depth -= 1
    return depth
