"""Plug-ins that run inside SCIP's search: one reports its progress, and one rounds its LPs."""

import math
from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, SCIP_HEURTIMING, SCIP_LPSOLSTAT, SCIP_RESULT, Eventhdlr, Heur

from foliobench.solvers.polishing import Polisher
from foliobench.solvers.scip_miqp.model import PortfolioModel
from foliobench.solvers.slave.tolerances import HELD_WEIGHT

_BOUND_REPORT_SECONDS = 0.1  # between reports of the bound; one at every node would slow SCIP down
_LP_ZERO = 1e-6  # SCIP's feasibility tolerance: a smaller weight in its LP is not a holding


class ProgressReporter(Eventhdlr):  # type: ignore[misc]
    """Reports each of SCIP's incumbents at once, and its bound at intervals."""

    def __init__(self, portfolio: PortfolioModel, polisher: Polisher) -> None:
        self._portfolio, self._polisher = portfolio, polisher
        self._last_report = math.inf

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.BESTSOLFOUND, self)
        self.model.catchEvent(SCIP_EVENTTYPE.NODESOLVED, self)

    def eventexec(self, event: Any) -> None:
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            self.report_best()
        elif self._last_report - self._portfolio.remaining() > _BOUND_REPORT_SECONDS:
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


class RoundingHeuristic(Heur):  # type: ignore[misc]
    """Selects the K largest weights of the LP. It replaces SCIP's slow NLP heuristics."""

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
            count = min(count, int((weights > _LP_ZERO).sum()))
        selection = np.lexsort((-problem.market.means, -weights))[:count]
        found = self._polisher.consider(selection)
        if found is None:
            return {"result": SCIP_RESULT.DIDNOTFIND}
        if problem.constraints.at_most:
            selection = selection[found.weights[selection] > HELD_WEIGHT]
        solution = scip.createOrigSol(self)
        for variable, value in model.values_of(found.weights, selection):
            scip.setSolVal(solution, variable, value)
        accepted = scip.trySol(solution, printreason=False)
        return {"result": SCIP_RESULT.FOUNDSOL if accepted else SCIP_RESULT.DIDNOTFIND}
