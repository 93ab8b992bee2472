"""What runs inside SCIP's search: exact weights for its selections, and reports to the trial."""

import math
from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, SCIP_HEURTIMING, SCIP_LPSOLSTAT, SCIP_RESULT, Eventhdlr, Heur

from foliobench.solvers.polishing import Polisher
from foliobench.solvers.scip_miqp.model import PortfolioModel


class Listener(Eventhdlr):  # type: ignore[misc]
    """Passes SCIP's incumbents on as they come, and its bound now and then."""

    def __init__(self, portfolio: PortfolioModel, polisher: Polisher) -> None:
        self._portfolio, self._polisher = portfolio, polisher
        self._last_report = math.inf

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.BESTSOLFOUND, self)
        self.model.catchEvent(SCIP_EVENTTYPE.NODESOLVED, self)

    def eventexec(self, event: Any) -> None:
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            self.report_best()
        elif self._last_report - self._portfolio.remaining() > 0.1:
            self.report_bound()
            self._portfolio.set_time_limit()

    def report_best(self) -> None:
        if self.model.getNSols():
            solution = self.model.getBestSol()
            values = np.array([solution[each] for each in self._portfolio.variables])
            self._polisher.consider_solution(values)

    def report_bound(self) -> None:
        self._last_report, bound = self._portfolio.remaining(), self.model.getDualbound()
        if not self.model.isInfinity(abs(bound)):
            self._polisher.raise_bound(bound * self._portfolio.objective_unit)


class Rounding(Heur):  # type: ignore[misc]
    """Holds the LP's K largest weights. It stands in for SCIP's slow NLP heuristics."""

    TIMING = SCIP_HEURTIMING.DURINGLPLOOP | SCIP_HEURTIMING.AFTERLPNODE

    def __init__(self, portfolio: PortfolioModel, polisher: Polisher) -> None:
        self._portfolio, self._polisher = portfolio, polisher

    def heurexec(self, heurtiming: Any, nodeinfeasible: bool) -> dict[str, Any]:
        scip, model = self.model, self._portfolio
        if nodeinfeasible or scip.getLPSolstat() != SCIP_LPSOLSTAT.OPTIMAL:
            return {"result": SCIP_RESULT.DIDNOTRUN}
        problem = model.problem
        weights = np.array([scip.getSolVal(None, weight) for weight in model.weights])
        weights = weights[: problem.market.size]
        count = problem.max_count
        if problem.constraints.at_most:
            count = min(count, int((weights > 1e-6).sum()))
        selection = np.lexsort((-problem.market.means, -weights))[:count]
        found = self._polisher.consider(selection)
        if found is None:
            return {"result": SCIP_RESULT.DIDNOTFIND}
        if problem.constraints.at_most:
            selection = selection[found.weights[selection] > 1e-9]
        solution = scip.createOrigSol(self)
        for variable, value in model.values_of(found.weights, selection):
            scip.setSolVal(solution, variable, value)
        accepted = scip.trySol(solution, printreason=False)
        return {"result": SCIP_RESULT.FOUNDSOL if accepted else SCIP_RESULT.DIDNOTFIND}
