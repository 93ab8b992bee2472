"""The compiled slave, called from Python: the best weights for a chosen set of assets."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from foliobench.errors import InputError
from foliobench.model import Constraints, Floats, Integers, Mandate, Market, Problem
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.groups import KernelGroup
from foliobench.solvers.slave.fitness import evaluate, new_slave
from foliobench.solvers.slave.python_calls import (
    evaluate_given,
    evaluate_rows,
    new_call_state,
    pack,
)
from foliobench.solvers.slave.scaling import scale


@dataclass(frozen=True, eq=False)
class Allocation:
    """One weight for each asset of the market, and the `Problem.objective` that they give."""

    weights: Floats
    objective: float


class Allocator:
    """Solves one problem on any number of selections."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._make_room(problem.max_count)

    def __call__(self, assets: Iterable[int]) -> Allocation | None:
        """The optimum on the assets at these positions; None if they cannot meet the level.

        Under at most K, it may leave some of them out.
        """
        objective = self.objective(assets)
        return None if objective == math.inf else Allocation(self.weights(), objective)

    def objective(self, assets: Any) -> float:
        """The objective of that optimum, or infinity. It is lean, since solvers pay its time."""
        try:
            count = len(assets)
            self._given[:count] = assets
        except (TypeError, ValueError):  # a set or a generator, or more than there are assets
            return self._checked(assets)
        value = evaluate_given(self._address, count) if count <= self._size else math.nan
        return self._checked(assets) if math.isnan(value) else value

    def fill(self, values: Floats, rows: Integers, start: int, best: float, deadline: float) -> int:
        """Evaluate rows from `start` on, until one is below `best`. Returns the next row to do."""
        end = evaluate_rows(self._address, rows, values, start, best, deadline)
        if math.isnan(values[end - 1]):
            values[end - 1] = self._checked(rows[end - 1])
        return end

    def weights(self) -> Floats:
        """The weights of the selection that was solved last."""
        selection, weights = self._call.selection, np.zeros(self._size)
        weights[selection[: selection[-1]]] = self._call.slave.block.weights[: selection[-1]]
        return weights

    def _checked(self, assets: Iterable[int]) -> float:
        """The slow path of `objective`, which says what is wrong with a selection."""
        constraints, selection = self._problem.constraints, np.unique(np.fromiter(assets, np.int64))
        if selection.size and not 0 <= selection[0] <= selection[-1] < self._size:
            raise InputError(f"asset positions must be from 0 to {self._size - 1}")
        allowed = constraints.cardinality or self._size
        if selection.size > allowed or (selection.size < allowed and not constraints.at_most):
            raise InputError(
                f"the selection has {selection.size} different assets, but this problem needs "
                f"{constraints.count_text}"
            )
        if selection.size >= len(self._call.selection):
            self._make_room(selection.size)
        self._given[: selection.size] = selection
        return evaluate_given(self._address, selection.size)

    def _make_room(self, capacity: int) -> None:
        self._call = new_call_state(self._problem, capacity)
        self._packed = pack(self._call)
        self._address = self._packed.address
        self._given, self._size = self._call.given, self._problem.market.size


def tiny_problem(at_most: bool = False, mandate: Mandate | None = None) -> Problem:
    """A tiny problem for warming up on."""
    market = Market("tiny", [0.01, 0.02, 0.03, 0.04], np.diag([1.0, 2.0, 3.0, 4.0]) + 0.5)
    return Problem(market, Constraints(2, at_most, 0.01, 1.0, mandate), target_return=0.02)


def _call_kernels() -> None:
    evaluate(new_slave(scale(tiny_problem(at_most=True)), 2), np.arange(2), 2)
    allocator = Allocator(tiny_problem())
    allocator({0, 3})
    allocator.fill(np.zeros(1), np.array([[0, 3]]), 0, 0.0, now())


def _call_mandate_kernels() -> None:
    new_slave(scale(tiny_problem(mandate=Mandate(max_turnover=2.0))), 2)


SLAVE = KernelGroup(_call_kernels, seconds=21)
MANDATED_SLAVE = KernelGroup(_call_mandate_kernels, seconds=11)
