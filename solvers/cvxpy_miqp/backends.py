"""Running CPLEX, Gurobi or SCIP on the model that cvxpy builds for it.

cvxpy starts a solver's clock only after it has built the model, and its statuses do not tell a time
limit from an error or from infeasibility. So cvxpy is asked to stop at once, and this module runs
the solver's own model. It runs from one incumbent to the next, since all three solvers can resume.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from foliobench.adapter import Claim, Unsupported
from foliobench.model.bracket import PROVED_GAP
from foliobench.solvers.scip_miqp.settings import SCIP_CLAIMS, SCIP_SETTINGS

# The default of 1e-5 would let an asset that is not selected keep a small weight.
_INTEGRALITY_TOLERANCE = 1e-9
# With a larger spread of variances, CPLEX and Gurobi have both proved false optima.
_LARGEST_TRUSTED_SPREAD = 4e6
_NO_BOUND = 1e19  # each solver has its own number for "no bound", and all are larger than this


@dataclass(frozen=True)
class BackendResult:
    """Where a solver stopped. `values` has the variables of its best solution, if it has one."""

    values: list[float] | None
    bound: float
    claim: Claim | None
    can_continue: bool  # it stopped only to report a new incumbent
    timed_out: bool = False  # by its own clock, which counts wall time


class Backend(Protocol):
    """A solver that cvxpy supports. A market's *spread* is its largest variance over the median."""

    careful_above: float  # above this spread, it needs the factored model and careful settings
    trusted_up_to: float  # above this spread, its claims and bounds are not reported

    @staticmethod
    def options(carefully: bool) -> dict[str, Any]:
        """The options for cvxpy: one thread, a tight gap, and a time limit of zero."""

    def advance(self, model: Any, seconds: float) -> BackendResult:
        """Run until the next incumbent, the proof or the limit."""


class Cplex:
    careful_above, trusted_up_to = 1e3, _LARGEST_TRUSTED_SPREAD
    # With fine lots, its optimum may miss a row by a little. Every portfolio is checked anyway.
    _NEARLY_FEASIBLE = 115
    _CLAIMS: ClassVar = {
        101: Claim.OPTIMAL,
        102: Claim.OPTIMAL,  # within the gap
        103: Claim.INFEASIBLE,
        _NEARLY_FEASIBLE: Claim.OPTIMAL,
    }
    _SOLUTION_LIMIT, _TIME_LIMITS = 104, (107, 108)
    _SIZE_LIMITED, _NO_SOLUTION = 1016, 1217

    @staticmethod
    def options(carefully: bool) -> dict[str, Any]:
        settings = {
            "threads": 1,
            "timelimit": 0,
            "clocktype": 2,  # wall time
            "mip.limits.solutions": 1,
            "mip.tolerances.mipgap": PROVED_GAP,
            "mip.tolerances.integrality": _INTEGRALITY_TOLERANCE,
        }
        if carefully:  # these cut off the optimum when a very volatile asset has a tiny weight
            settings["mip.cuts.gomory"] = -1
        return {"cplex_params": settings}

    def advance(self, model: Any, seconds: float) -> BackendResult:
        from cplex.exceptions import CplexSolverError

        model.parameters.timelimit.set(seconds)
        try:
            model.solve()
        except CplexSolverError as error:
            if error.args[2] == self._SIZE_LIMITED:
                raise Unsupported(
                    f"CPLEX's licence is too small for this problem: {error.args[0].strip()}"
                ) from None
            presolve = model.parameters.preprocessing.presolve
            if error.args[2] != self._NO_SOLUTION or not presolve.get():
                raise
            presolve.set(0)  # this error comes when presolve alone finds a cone infeasible
            return BackendResult(values=None, bound=-math.inf, claim=None, can_continue=True)
        solution, status = model.solution, model.solution.get_status()
        if status not in (*self._CLAIMS, self._SOLUTION_LIMIT, *self._TIME_LIMITS):
            raise RuntimeError(
                f"CPLEX stopped with an unexpected status: {solution.get_status_string()}"
            )
        has_values = solution.is_primal_feasible() or status == self._NEARLY_FEASIBLE
        return BackendResult(
            values=solution.get_values() if has_values else None,
            bound=_finite(solution.MIP.get_best_objective()),
            claim=self._CLAIMS.get(status),
            can_continue=status == self._SOLUTION_LIMIT,
            timed_out=status in self._TIME_LIMITS,
        )


class Gurobi:
    careful_above, trusted_up_to = math.inf, _LARGEST_TRUSTED_SPREAD
    # Every variable is bounded, so that "infeasible or unbounded" (4) is infeasible.
    _CLAIMS: ClassVar = {2: Claim.OPTIMAL, 3: Claim.INFEASIBLE, 4: Claim.INFEASIBLE}
    _TIME_LIMIT, _SOLUTION_LIMIT = 9, 10
    _LICENCE_ERRORS = (10009, 10010)  # no licence, and one that is too small

    @staticmethod
    def options(carefully: bool) -> dict[str, Any]:
        import gurobipy

        try:
            gurobipy.Model().dispose()
        except gurobipy.GurobiError as error:
            raise Unsupported(f"Gurobi has no valid licence: {error}") from None
        tolerances = {"MIPGap": PROVED_GAP, "IntFeasTol": _INTEGRALITY_TOLERANCE, "QCPDual": 0}
        return {"Threads": 1, "TimeLimit": 0, "SolutionLimit": 1, **tolerances}

    def advance(self, model: Any, seconds: float) -> BackendResult:
        import gurobipy

        model.Params.TimeLimit = seconds
        if model.Status == self._SOLUTION_LIMIT:
            model.Params.SolutionLimit += 1  # it counts over all calls
        try:
            model.optimize()
        except gurobipy.GurobiError as error:
            if error.errno in self._LICENCE_ERRORS:
                raise Unsupported(
                    f"Gurobi's licence does not cover this problem: {error}"
                ) from None
            raise
        if model.Status not in (*self._CLAIMS, self._SOLUTION_LIMIT, self._TIME_LIMIT):
            raise RuntimeError(f"Gurobi stopped with an unexpected status: {model.Status}")
        return BackendResult(
            values=model.getAttr("X", model.getVars()) if model.SolCount else None,
            bound=_finite(getattr(model, "ObjBound", -math.inf)),
            claim=self._CLAIMS.get(model.Status),
            can_continue=model.Status == self._SOLUTION_LIMIT,
            timed_out=model.Status == self._TIME_LIMIT,
        )


class Scip:
    careful_above, trusted_up_to = -math.inf, math.inf

    @staticmethod
    def options(carefully: bool) -> dict[str, Any]:
        return {"scip_params": {**SCIP_SETTINGS, "limits/time": 0}}

    def advance(self, model: Any, seconds: float) -> BackendResult:
        model.setParam("limits/time", model.getSolvingTime() + seconds)
        model.setParam("limits/bestsol", model.getNBestSolsFound() + 1)
        model.optimize()
        status = model.getStatus()
        if status not in (*SCIP_CLAIMS, "bestsollimit", "timelimit"):
            raise RuntimeError(f"SCIP stopped with an unexpected status: {status}")
        values = None
        if model.getNSols():
            # cvxpy names its variables x_0, x_1, …; SCIP lists them by type.
            named = {variable.name: variable for variable in model.getVars()}
            best = model.getBestSol()
            values = [best[named[f"x_{i}"]] for i in range(len(named)) if f"x_{i}" in named]
        return BackendResult(
            values=values,
            bound=_finite(model.getDualbound()),
            claim=SCIP_CLAIMS.get(status),
            can_continue=status == "bestsollimit",
            timed_out=status == "timelimit",
        )


BACKENDS: dict[str, Backend] = {"CPLEX": Cplex(), "GUROBI": Gurobi(), "SCIP": Scip()}


def _finite(bound: float) -> float:
    return float(bound) if abs(bound) < _NO_BOUND else -math.inf
