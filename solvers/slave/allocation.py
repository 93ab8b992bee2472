"""The compiled slave, called from Python: the best weights for a chosen set of assets."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from foliobench.errors import InputError
from foliobench.model import Constraints, Floats, Market, Problem
from foliobench.solvers.compiled.parts import Part
from foliobench.solvers.slave.fitness import INFEASIBLE, evaluate, new_slave, scale


@dataclass(frozen=True, eq=False)
class Allocation:
    """One weight for each asset of the market, and the `Problem.objective` that they give."""

    weights: Floats
    objective: float


class Allocator:
    """Solves one problem on any number of selections."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._slave = new_slave(scale(problem), problem.max_count)

    def __call__(self, assets: Iterable[int]) -> Allocation | None:
        """The optimum on the assets at these positions; None if they cannot meet the level.

        Under at most K, it may leave some of them out.
        """
        problem = self._problem
        selection = np.unique(np.fromiter(assets, dtype=np.int64))
        if selection.size and not 0 <= selection[0] <= selection[-1] < problem.market.size:
            raise InputError(f"asset positions must be from 0 to {problem.market.size - 1}")
        constraints = problem.constraints
        allowed = constraints.cardinality or problem.market.size
        if selection.size > allowed or (selection.size < allowed and not constraints.at_most):
            raise InputError(f"{selection.size} different assets chosen for {constraints}")
        if selection.size > len(self._slave.branched):
            self._slave = new_slave(self._slave.problem, selection.size)
        fitness = evaluate(self._slave, selection, selection.size)
        if fitness >= INFEASIBLE:
            return None
        weights = np.zeros(problem.market.size)
        weights[selection] = self._slave.block.weights[: selection.size]
        return Allocation(weights, fitness * problem.objective_scale)


def practice_problem(at_most: bool = False) -> Problem:
    """A tiny problem for warming up on."""
    market = Market("practice", [0.01, 0.02, 0.03, 0.04], np.diag([1.0, 2.0, 3.0, 4.0]) + 0.5)
    return Problem(market, Constraints(2, at_most, 0.01), target_return=0.02)


def _rehearse() -> None:
    Allocator(practice_problem())([0, 3])


SLAVE = Part(_rehearse, seconds=14)
