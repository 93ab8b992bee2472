"""What runs inside SCIP's search: exact weights for its selections, and reports to the trial."""

import math
from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, SCIP_HEURTIMING, SCIP_LPSOLSTAT, SCIP_RESULT, Eventhdlr, Heur

from foliobench.adapter import Trial
from foliobench.solvers.allocation import Allocation, Allocator
from foliobench.solvers.scip_model import PortfolioModel


class Incumbents:
    """SCIP's weights leak its tolerances, so each selection is solved again before it counts."""

    def __init__(self, model: PortfolioModel, trial: Trial) -> None:
        self.model, self._trial = model, trial
        self.best = math.inf
        self._allocate = Allocator(model.problem)
        self._bound, self._bound_reported_at = -math.inf, math.inf

    def consider(self, selection: list[int]) -> Allocation | None:
        """The selection's portfolio if it is the best so far, which is then reported."""
        found = self._allocate(selection)
        if found is None or found.objective >= self.best:
            return None
        self.best = found.objective
        self._trial.report(found.weights)
        return found

    def consider_best_solution(self) -> None:
        solution = self.model.scip.getBestSol()
        self.consider([i for i, held in enumerate(self.model.held) if solution[held] > 0.5])

    def bound(self) -> float:
        bound = self.model.scip.getDualbound()
        if self.model.scip.isInfinity(abs(bound)):
            return -math.inf
        return min(float(bound) * self.model.objective_unit, self.best)

    def report_bound(self, every: float = 0.0) -> None:
        """Report a better bound, unless one went out within the last `every` seconds."""
        remaining = self._trial.remaining()
        if self._bound_reported_at - remaining >= every and (bound := self.bound()) > self._bound:
            self._bound, self._bound_reported_at = bound, remaining
            self._trial.report_bound(bound)

    def attach(self, rounding: bool) -> None:
        scip = self.model.scip
        scip.includeEventhdlr(_Listener(self), "reports", "reports portfolios and bounds")
        if rounding:
            timing = SCIP_HEURTIMING.DURINGLPLOOP | SCIP_HEURTIMING.AFTERLPNODE
            scip.includeHeur(
                _Rounding(self), "largest", "K largest weights", "K", timingmask=timing
            )


class _Listener(Eventhdlr):  # type: ignore[misc]
    def __init__(self, incumbents: Incumbents) -> None:
        self._incumbents = incumbents

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.BESTSOLFOUND, self)
        self.model.catchEvent(SCIP_EVENTTYPE.NODESOLVED, self)

    def eventexec(self, event: Any) -> None:
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            self._incumbents.consider_best_solution()
        else:
            self._incumbents.report_bound(every=0.1)


class _Rounding(Heur):  # type: ignore[misc]
    """Holds the LP's K largest weights. It stands in for SCIP's slow NLP heuristics."""

    def __init__(self, incumbents: Incumbents) -> None:
        self._incumbents = incumbents

    def heurexec(self, heurtiming: Any, nodeinfeasible: bool) -> dict[str, Any]:
        scip, model = self.model, self._incumbents.model
        if nodeinfeasible or scip.getLPSolstat() != SCIP_LPSOLSTAT.OPTIMAL:
            return {"result": SCIP_RESULT.DIDNOTRUN}
        problem = model.problem
        weights = np.array([scip.getSolVal(None, weight) for weight in model.weights])
        count = problem.max_count
        if problem.constraints.at_most:
            count = min(count, int((weights > 1e-6).sum()))
        selection = np.lexsort((-problem.market.means, -weights))[:count].tolist()
        found = self._incumbents.consider(selection)
        if found is None:
            return {"result": SCIP_RESULT.DIDNOTFIND}
        if problem.constraints.at_most:
            selection = [asset for asset in selection if found.weights[asset] > 1e-9]
        solution = scip.createOrigSol(self)
        for variable, value in model.values_of(found.weights, selection):
            scip.setSolVal(solution, variable, value)
        accepted = scip.trySol(solution, printreason=False)
        return {"result": SCIP_RESULT.FOUNDSOL if accepted else SCIP_RESULT.DIDNOTFIND}
