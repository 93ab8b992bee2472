"""The slave problem: a selection's fitness is the best objective that its assets can give."""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.addresses import NO_CALLBACK, Callback, call
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.slave.block import Block, new_block
from foliobench.solvers.slave.branching import BranchLimits, branching_callback, new_branch_limits
from foliobench.solvers.slave.qp import block_fitness
from foliobench.solvers.slave.scaling import ScaledProblem, load


class Slave(NamedTuple):
    problem: ScaledProblem
    block: Block
    branching: Callback  # the search within a selection, for at most K, mandates, lots and cash
    searched: Integers  # the selection that this search reads
    row_prices: Floats  # the dual prices of a mandate's rules; empty without any rules
    limits: BranchLimits


def new_slave(problem: ScaledProblem, capacity: int) -> Slave:
    """A slave for selections of up to `capacity` assets."""
    capacity += problem.cash.most > 0
    searched, limits = np.zeros(capacity, np.int64), new_branch_limits()
    block, prices = new_block(capacity), np.zeros(len(problem.rules.bounds))
    block.level.value = problem.level
    branching = NO_CALLBACK
    if problem.at_most or len(prices):
        branching = branching_callback(problem, block, searched, prices, limits)
    return Slave(
        problem=problem,
        block=block,
        branching=branching,
        searched=searched,
        row_prices=prices,
        limits=limits,
    )


@inline_kernel
def cut_off_at(slave: Slave, cutoff: float) -> float:
    """Let the next evaluation skip all lots that cannot give a fitness below `cutoff`.

    It returns the cutoff that applies. A fitness below that comes with its weights, and any other
    fitness is only a bound.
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
    """Like `evaluate`, but every asset of the selection must be held."""
    return _evaluate(slave, selection, count, False)


@inline_kernel
def _evaluate(slave: Slave, selection: Integers, count: int, may_leave_out: bool) -> float:
    value: float
    if may_leave_out or len(slave.row_prices):
        for a in range(count):
            slave.searched[a] = selection[a]
        search = slave.branching
        value = call(search.function, search.packed.address, count, 1.0 * may_leave_out, 0.0, 0.0)
    else:
        load(slave.problem, slave.block, selection, count)
        value = block_fitness(slave.problem, slave.block, count)
    if math.isnan(value):
        raise ArithmeticError("the QP for the weights did not converge")
    return value
