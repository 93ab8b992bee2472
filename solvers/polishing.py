"""Polishing a general solver's answers: exact weights for its selections, and checked claims."""

import math

from foliobench.adapter import Claim, Trial
from foliobench.model import Floats, Integers
from foliobench.model.formulation import Formulation
from foliobench.model.outcome import objective_tolerance
from foliobench.solvers.slave.allocation import Allocation, Allocator


class Polisher:
    """Solves each of a solver's selections again exactly, and reports the best to the trial.

    A general solver's own weights are only as accurate as its tolerances. With lots, the slave may
    miss a selection's best lots, so the solver's own are rounded and tried too.
    """

    def __init__(self, model: Formulation, trial: Trial) -> None:
        self._model, self._problem, self._trial = model, model.problem, trial
        self._allocate = Allocator(model.problem)
        self._tried: set[frozenset[int]] = set()
        self._best, self._bound = math.inf, -math.inf

    def consider_solution(self, values: Floats) -> None:
        """Try a solution of the model. `values` has a value for each of its variables."""
        problem, selection = self._problem, self._model.selection(values)
        if problem.constraints.lots and (weights := self._model.in_whole_lots(values)) is not None:
            objective = problem.objective(problem.portfolio(selection, weights[selection]))
            self._report_if_best(Allocation(weights, objective))
        self.consider(selection)

    def consider(self, selection: Integers) -> Allocation | None:
        """Solve a selection. If its portfolio is the best so far, report it and return it."""
        if (assets := frozenset(selection.tolist())) in self._tried:
            return None
        self._tried.add(assets)
        return self._report_if_best(self._allocate(selection))

    def _report_if_best(self, found: Allocation | None) -> Allocation | None:
        if found is None or found.objective >= self._best:
            return None
        self._best = found.objective
        self._trial.report(found.weights)
        return found

    def raise_bound(self, bound: float) -> None:
        """Report a better lower bound.

        One that exceeds the best objective within the tolerance is lowered to it. One that exceeds
        it by more is false, and is reported unchanged so that the harness can see that.
        """
        if 0 < bound - self._best <= self._tolerance():
            bound = self._best
        if bound > self._bound:
            self._bound = bound
            self._trial.report_bound(bound)

    def checked_claim(self, claim: Claim | None) -> Claim | None:
        """The solver's claim, if it holds for the exact weights too."""
        if math.isinf(self._best):
            return claim if claim is Claim.INFEASIBLE else None
        closed = abs(self._best - self._bound) <= self._tolerance()
        return claim if claim is Claim.OPTIMAL and closed else None

    def _tolerance(self) -> float:
        return objective_tolerance(self._best, self._problem.objective_scale)
