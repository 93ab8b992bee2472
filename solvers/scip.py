"""The exact baseline: SCIP on the mixed-integer quadratic model."""

from typing import Any, Literal

import numpy as np
from pydantic import Field
from pyscipopt import SCIP_PARAMSETTING

from foliobench.adapter import Claim, Parameters, Solver, Trial
from foliobench.model import Problem
from foliobench.model.outcome import agreement
from foliobench.solvers.allocation import compile_allocator, practice_problem
from foliobench.solvers.diagonal import DiagonalSplit
from foliobench.solvers.reporting import Rehearsal
from foliobench.solvers.scip_model import OutOfTime, PortfolioModel
from foliobench.solvers.scip_plugins import Incumbents

_COMMON = {
    "limits/gap": 1e-7,
    "lp/threads": 1,
    "misc/catchctrlc": False,
    "timing/clocktype": 2,  # wall clock
}
# The model is convex and its LPs are dense, so that SCIP's general machinery only slows it down.
_LEAN = {
    "nlp/disable": True,
    "presolving/donotmultaggr": True,
    "presolving/maxrestarts": 0,
    "propagating/obbt/freq": -1,
    "propagating/probing/maxprerounds": 0,
    "branching/pscost/priority": 1_000_000,
    "constraints/nonlinear/sepafreq": 1,
    "constraints/linear/sepafreq": 1,
    "constraints/nonlinear/assumeconvex": True,
    "misc/usesymmetry": 0,
}


class ScipParameters(Parameters):
    formulation: Literal["perspective", "factored", "textbook"] = Field(
        "perspective", description="how the risk is modelled"
    )


class ScipMiqp(Solver):
    """SCIP's branch-and-cut on the mixed-integer quadratic model."""

    Params = ScipParameters
    params: ScipParameters
    deterministic = True

    def warm_up(self) -> None:
        compile_allocator()
        self.solve(practice_problem(), Rehearsal())

    def solve(self, problem: Problem, trial: Trial) -> Claim | None:
        # SCIP looks at its clock between steps, and the last bound has to arrive in time.
        margin = min(0.01 + 0.02 * trial.time_limit, 0.5)
        model = PortfolioModel(problem, lambda: trial.remaining() - margin)
        try:
            model.finish(self._risk(model))
        except OutOfTime:
            return None
        scip, incumbents = model.scip, Incumbents(model, trial)
        tuned = self.params.formulation != "textbook"
        if tuned:
            scip.setSeparating(SCIP_PARAMSETTING.OFF)
            scip.setHeuristics(SCIP_PARAMSETTING.OFF)
            scip.setParams(_LEAN)
        incumbents.attach(rounding=tuned)
        scip.setParams({**_COMMON, "limits/time": max(trial.remaining() - margin, 0.0)})
        scip.optimize()
        if scip.getNSols():
            incumbents.consider_best_solution()
        incumbents.report_bound()
        return _claim(scip.getStatus(), incumbents, problem)

    def _risk(self, model: PortfolioModel) -> Any:
        market = model.problem.market
        covariance = market.covariance / market.variance_scale
        if self.params.formulation == "textbook":
            return model.textbook_risk(covariance)
        if self.params.formulation == "perspective":
            split = DiagonalSplit(covariance)
            split.improve(np.ones(market.size), 0.1, 20)
            # Tiny entries add nothing to the bound, and upset SCIP's LPs.
            diagonal = np.where(split.diagonal > 1e-3, split.diagonal, 0.0)
            rest = covariance - np.diag(diagonal)
            return model.factored_risk(rest) + model.perspective_risk(diagonal)
        return model.factored_risk(covariance)


def _claim(status: str, incumbents: Incumbents, problem: Problem) -> Claim | None:
    """SCIP's word counts only if it holds for the exact weights too."""
    if status == "infeasible" and np.isinf(incumbents.best):
        return Claim.INFEASIBLE
    if status in ("optimal", "gaplimit") and np.isfinite(incumbents.best):
        allowed = agreement(incumbents.best, problem.objective_scale)
        if incumbents.best - incumbents.bound() <= allowed:
            return Claim.OPTIMAL
    return None
