"""Between a general solver and the trial: exact weights for its selections, and a true claim."""

import math

from foliobench.adapter import Claim, Trial
from foliobench.model import Floats, Integers
from foliobench.model.formulation import Formulation
from foliobench.model.outcome import agreement
from foliobench.solvers.slave.allocation import Allocation, Allocator

GAP = 1e-7


class Polisher:
    """A solver's weights leak its tolerances, so each of its selections is solved again.

    The slave may miss a selection's best lots, so the solver's own are rounded and tried too.
    """

    def __init__(self, model: Formulation, trial: Trial) -> None:
        self._model, self._problem, self._trial = model, model.problem, trial
        self._allocate = Allocator(model.problem)
        self._tried: set[frozenset[int]] = set()
        self._best, self._bound = math.inf, -math.inf

    def consider_solution(self, values: Floats) -> None:
        """`values` are those of the model's variables."""
        problem, selection = self._problem, self._model.selection(values)
        if problem.constraints.lots and (weights := self._model.in_whole_lots(values)) is not None:
            objective = problem.objective(problem.portfolio(selection, weights[selection]))
            self._report_if_best(Allocation(weights, objective))
        self.consider(selection)

    def consider(self, selection: Integers) -> Allocation | None:
        """The selection's portfolio if it is the best so far, which is then reported."""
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
