"""Between a general solver and the trial: exact weights for its selections, and a true claim."""

import math
from collections.abc import Iterable

from foliobench.adapter import Claim, Trial
from foliobench.model import Problem
from foliobench.model.outcome import agreement
from foliobench.solvers.slave.allocation import Allocation, Allocator

GAP = 1e-7


class Polisher:
    """A solver's weights leak its tolerances, so each of its selections is solved again."""

    def __init__(self, problem: Problem, trial: Trial) -> None:
        self._problem, self._trial = problem, trial
        self._allocate = Allocator(problem)
        self._best, self._bound = math.inf, -math.inf

    def consider(self, selection: Iterable[int]) -> Allocation | None:
        """The selection's portfolio if it is the best so far, which is then reported."""
        found = self._allocate(selection)
        if found is None or found.objective >= self._best:
            return None
        self._best = found.objective
        self._trial.report(found.weights)
        return found

    def raise_bound(self, bound: float) -> None:
        """A bound that passes the portfolio by more than rounding is reported as it is: false."""
        if 0 < bound - self._best <= self._tolerance():
            bound = self._best
        if bound > self._bound:
            self._bound = bound
            self._trial.report_bound(bound)

    def supported(self, claim: Claim | None) -> Claim | None:
        """The solver's claim, if it holds for the exact weights too."""
        if math.isinf(self._best):
            return claim if claim is Claim.INFEASIBLE else None
        closed = abs(self._best - self._bound) <= self._tolerance()
        return claim if claim is Claim.OPTIMAL and closed else None

    def _tolerance(self) -> float:
        return agreement(self._best, self._problem.objective_scale)
