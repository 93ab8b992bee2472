"""The slave: the fitness of a selection, which is the best objective that its assets can give."""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Form, Integers, Problem
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.slave.block import (
    MAX_RETURN,
    MIN_RISK,
    ROUNDING,
    WEIGHTED,
    Block,
    Prices,
    dot,
    new_block,
)
from foliobench.solvers.slave.qp import solve_block

# A selection that misses the level has fitness INFEASIBLE · (1 + shortfall), above any objective.
INFEASIBLE = 1e30


class Scaled(NamedTuple):
    """A problem with risk, return and objective of order one."""

    covariance: Floats  # the market's own; times `risk_factor`, it is scaled
    risk_factor: float
    means: Floats
    lower: Floats
    upper: Floats
    max_count: int
    at_most: bool
    form: int
    level: float
    on_risk: float
    on_return: float


class Slave(NamedTuple):
    problem: Scaled
    block: Block
    branched: Integers
    best_weights: Floats
    best_prices: Prices


def scale(problem: Problem) -> Scaled:
    market = problem.market
    on_risk, on_return = problem.objective_weights
    on_risk *= market.variance_scale / problem.objective_scale
    on_return *= market.return_scale / problem.objective_scale
    if problem.variance_cap is not None:
        form, level = MAX_RETURN, problem.variance_cap / market.variance_scale
    elif problem.form is Form.WEIGHTED:
        form, level = WEIGHTED, on_return / (2 * on_risk) if on_risk else math.inf
    else:
        # Scaled means are at least −1, so that a target of −2 is no target.
        target = -math.inf if problem.target_return is None else problem.target_return
        form, level = MIN_RISK, max(target / market.return_scale, -2.0)
    return Scaled(
        market.covariance,
        1 / market.variance_scale,
        market.means / market.return_scale,
        problem.min_weights,
        problem.max_weights,
        problem.max_count,
        problem.constraints.at_most,
        form,
        level,
        on_risk,
        on_return,
    )


def new_slave(problem: Scaled, capacity: int) -> Slave:
    """A slave for selections of up to `capacity` assets."""
    branched = np.zeros(capacity, np.int64)
    return Slave(problem, new_block(capacity), branched, np.zeros(capacity), new_state(Prices))


@kernel
def evaluate(slave: Slave, selection: Integers, count: int) -> float:
    """The fitness of `selection[:count]`. Its weights are left in `slave.block.weights`.

    Under at most K a selection is the assets allowed, and the slave may leave any of them out.
    """
    load(slave.problem, slave.block, selection, count)
    if slave.problem.at_most:
        return _best_subset(slave, selection, count)
    return fitness(slave.problem, slave.block, count)


@inline_kernel
def load(problem: Scaled, block: Block, selection: Integers, count: int) -> None:
    for a in range(count):
        i = np.uint64(selection[a])
        for b in range(count):
            entry = problem.covariance[i, np.uint64(selection[b])]
            block.covariance[a, b] = entry * problem.risk_factor
        block.means[a] = problem.means[i]
        block.lower[a], block.upper[a] = problem.lower[i], problem.upper[i]


@inline_kernel
def fitness(problem: Scaled, block: Block, count: int) -> float:
    """The objective of the loaded block at its optimum, within the block's own limits."""
    shortfall = solve_block(block, count, problem.form, problem.level)
    if shortfall > 0:
        return INFEASIBLE * (1 + shortfall)
    variance = dot(block.gradient, block.weights, count)
    return problem.on_risk * variance - problem.on_return * dot(block.means, block.weights, count)


@kernel
def subset_qps(count: int) -> int:
    """The QPs that the search within a selection may take once it has a result; 256 at K = 10."""
    return max(25_600 // max(count * count, 1), 16)


@kernel
def _best_subset(slave: Slave, selection: Integers, count: int) -> float:
    """Branch on weights that fall between 0 and their minimum, the nearer side first."""
    problem, block, branched = slave.problem, slave.block, slave.branched
    for a in range(count):
        block.lower[a] = 0.0
    best = math.inf
    depth = solved = 0
    allowed = subset_qps(count)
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
                block.prices.budget,
                block.prices.gain,
            )
        depth = _next_branch(slave, selection, depth)
        if depth == 0:
            break
    for a in range(count):
        block.weights[a] = slave.best_weights[a]
    block.prices.budget, block.prices.gain = slave.best_prices.budget, slave.best_prices.gain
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
