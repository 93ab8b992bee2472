"""Calling the slave from Python with little overhead.

numba takes 5 µs to convert a slave's arrays at each call, which is four times as long as the QP. So
they are packed once into a buffer, and later calls pass its address.
"""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Constraints, Floats, Integers, Market, Problem
from foliobench.solvers.compiled.addresses import packing_for
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.slave.fitness import Slave, evaluate, new_slave
from foliobench.solvers.slave.scaling import INFEASIBLE, scale

_ROWS_PER_CLOCK_READING = 16  # so that reading the clock costs almost nothing


class CallState(NamedTuple):
    slave: Slave
    given: Integers  # positions, in any order and with repeats
    distinct: Integers
    selection: Integers  # sorted, so that rounding does not depend on the order; then its length
    is_taken: Integers  # all 0 between calls
    fewest: int  # the least number of assets in a selection
    unit: float  # turns a fitness into the problem's objective


def new_call_state(problem: Problem, capacity: int) -> CallState:
    given, distinct, is_taken = np.zeros((3, problem.market.size), np.int64)
    fewest = 0 if problem.constraints.at_most else problem.max_count
    slave, selection = new_slave(scale(problem), capacity), np.zeros(capacity + 1, np.int64)
    return CallState(
        slave=slave,
        given=given,
        distinct=distinct,
        selection=selection,
        is_taken=is_taken,
        fewest=fewest,
        unit=problem.objective_scale,
    )


pack, _unpack = packing_for(
    lambda: new_call_state(Problem(Market("", [0], [[1]]), Constraints()), 1)
)


@kernel
def evaluate_given(address: int, count: int) -> float:
    """The objective of `given[:count]`. It is infinite if infeasible, and NaN if not valid."""
    state: CallState = _unpack(address)
    return _objective(state, state.given[:count])


@kernel
def evaluate_rows(
    address: int, rows: Integers, values: Floats, start: int, best: float, deadline: float
) -> int:
    """Fill `values` from `start` on, until one is NaN or below `best`. Returns the next row."""
    state: CallState = _unpack(address)
    for row in range(start, len(rows)):
        values[row] = _objective(state, rows[row])
        if not values[row] >= best or (row % _ROWS_PER_CLOCK_READING == 0 and now() > deadline):
            return row + 1
    return len(rows)


@inline_kernel
def _objective(state: CallState, given: Integers) -> float:
    distinct, is_taken, count, is_valid = state.distinct, state.is_taken, 0, True
    for asset in given:
        if not 0 <= asset < len(is_taken):
            is_valid = False
        elif not is_taken[asset]:
            distinct[count], is_taken[asset] = asset, 1
            count += 1
    for a in range(count):
        is_taken[distinct[a]] = 0
    if not (is_valid and state.fewest <= count < len(state.selection)):
        return math.nan
    for a in range(count):
        rank = 0
        for b in range(count):
            rank += distinct[b] < distinct[a]
        state.selection[rank] = distinct[a]
    state.selection[-1] = count
    fitness = evaluate(state.slave, state.selection, count)
    return fitness * state.unit if fitness < INFEASIBLE else math.inf
