"""Driving the model that cvxpy builds for CPLEX, Gurobi or SCIP.

cvxpy starts a solver's clock after building its model, and its statuses blur a limit with an error
or with infeasibility. So it is asked to stop at once, and the solver's own model is run from here:
from one incumbent to the next, since each of the three resumes where it stopped.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from foliobench.adapter import Claim, Unsupported
from foliobench.solvers.polishing import GAP
from foliobench.solvers.scip_miqp.settings import SCIP_CLAIMS, SCIP_SETTINGS


@dataclass(frozen=True)
class Progress:
    """`values` are the best solution's variables; `goes_on` if only an incumbent stopped it."""

    values: list[float] | None
    bound: float
    claim: Claim | None
    goes_on: bool
    timed_out: bool = False  # by its own clock, which counts wall time


class Backend(Protocol):
    """A market's *spread* is its largest variance over its median one."""

    careful_above: float  # the spread from which it needs the factored model and careful settings
    sound_up_to: float  # the spread beyond which it has proved false things even so

    @staticmethod
    def options(carefully: bool) -> dict[str, Any]:
        """For cvxpy: one thread, a tight gap, and no time at all."""

    def advance(self, model: Any, seconds: float) -> Progress:
        """Run until the next incumbent, the proof or the limit."""


class Cplex:
    careful_above, sound_up_to = 1e3, 4e6
    # With fine lots, its optimum may miss a row by a little. Every portfolio is checked anyway.
    _NEARLY_FEASIBLE = 115
    _CLAIMS: ClassVar = {
        101: Claim.OPTIMAL,
        102: Claim.OPTIMAL,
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
            "clocktype": 2,
            "mip.limits.solutions": 1,
            "mip.tolerances.mipgap": GAP,
            "mip.tolerances.integrality": 1e-9,
        }
        if carefully:  # these cut off the optimum when a very volatile asset has a tiny weight
            settings["mip.cuts.gomory"] = -1
        return {"cplex_params": settings}

    def advance(self, model: Any, seconds: float) -> Progress:
        from cplex.exceptions import CplexSolverError

        model.parameters.timelimit.set(seconds)
        try:
            model.solve()
        except CplexSolverError as error:
            if error.args[2] == self._SIZE_LIMITED:
                raise Unsupported(f"CPLEX's licence: {error.args[0].strip()}") from None
            presolve = model.parameters.preprocessing.presolve
            if error.args[2] != self._NO_SOLUTION or not presolve.get():
                raise
            presolve.set(0)  # it fails so when presolve alone finds a cone infeasible
            return Progress(None, -math.inf, None, goes_on=True)
        solution, status = model.solution, model.solution.get_status()
        if status not in (*self._CLAIMS, self._SOLUTION_LIMIT, *self._TIME_LIMITS):
            raise RuntimeError(f"CPLEX ended with: {solution.get_status_string()}")
        has_values = solution.is_primal_feasible() or status == self._NEARLY_FEASIBLE
        return Progress(
            solution.get_values() if has_values else None,
            _finite(solution.MIP.get_best_objective()),
            self._CLAIMS.get(status),
            goes_on=status == self._SOLUTION_LIMIT,
            timed_out=status in self._TIME_LIMITS,
        )


class Gurobi:
    careful_above, sound_up_to = math.inf, 4e6
    # Every variable is bounded, so that "infeasible or unbounded" (4) is infeasible.
    _CLAIMS: ClassVar = {2: Claim.OPTIMAL, 3: Claim.INFEASIBLE, 4: Claim.INFEASIBLE}
    _TIME_LIMIT, _SOLUTION_LIMIT = 9, 10
    _LICENCE_ERRORS = (10009, 10010)  # none, and too small

    @staticmethod
    def options(carefully: bool) -> dict[str, Any]:
        import gurobipy

        try:
            gurobipy.Model().dispose()
        except gurobipy.GurobiError as error:
            raise Unsupported(f"Gurobi's licence: {error}") from None
        tolerances = {"MIPGap": GAP, "IntFeasTol": 1e-9, "QCPDual": 0}
        return {"Threads": 1, "TimeLimit": 0, "SolutionLimit": 1, **tolerances}

    def advance(self, model: Any, seconds: float) -> Progress:
        import gurobipy

        model.Params.TimeLimit = seconds
        if model.Status == self._SOLUTION_LIMIT:
            model.Params.SolutionLimit += 1  # it counts over all calls
        try:
            model.optimize()
        except gurobipy.GurobiError as error:
            if error.errno in self._LICENCE_ERRORS:
                raise Unsupported(f"Gurobi's licence: {error}") from None
            raise
        if model.Status not in (*self._CLAIMS, self._SOLUTION_LIMIT, self._TIME_LIMIT):
            raise RuntimeError(f"Gurobi ended with status {model.Status}")
        return Progress(
            model.getAttr("X", model.getVars()) if model.SolCount else None,
            _finite(getattr(model, "ObjBound", -math.inf)),
            self._CLAIMS.get(model.Status),
            goes_on=model.Status == self._SOLUTION_LIMIT,
            timed_out=model.Status == self._TIME_LIMIT,
        )


class Scip:
    careful_above, sound_up_to = -math.inf, math.inf

    @staticmethod
    def options(carefully: bool) -> dict[str, Any]:
        return {"scip_params": {**SCIP_SETTINGS, "limits/time": 0}}

    def advance(self, model: Any, seconds: float) -> Progress:
        model.setParam("limits/time", model.getSolvingTime() + seconds)
        model.setParam("limits/bestsol", model.getNBestSolsFound() + 1)
        model.optimize()
        status = model.getStatus()
        if status not in (*SCIP_CLAIMS, "bestsollimit", "timelimit"):
            raise RuntimeError(f"SCIP ended with: {status}")
        values = None
        if model.getNSols():
            # cvxpy names its variables x_0, x_1, …; SCIP lists them by type.
            named = {variable.name: variable for variable in model.getVars()}
            best = model.getBestSol()
            values = [best[named[f"x_{i}"]] for i in range(len(named)) if f"x_{i}" in named]
        bound = _finite(model.getDualbound())
        return Progress(
            values,
            bound,
            SCIP_CLAIMS.get(status),
            goes_on=status == "bestsollimit",
            timed_out=status == "timelimit",
        )


BACKENDS: dict[str, Backend] = {"CPLEX": Cplex(), "GUROBI": Gurobi(), "SCIP": Scip()}


def _finite(bound: float) -> float:
    """Each solver has a large number of its own for "no bound"."""
    return float(bound) if abs(bound) < 1e19 else -math.inf
