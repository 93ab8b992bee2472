"""The exact baseline: SCIP on the mixed-integer quadratic model."""

from typing import Any, Literal

import numpy as np
from pydantic import Field
from pyscipopt import SCIP_PARAMSETTING

from foliobench.adapter import Claim, Parameters, Solver, Trial
from foliobench.adapter.interface import safety_margin
from foliobench.adapter.kernels import Kernels
from foliobench.model import Problem
from foliobench.model.formulation import PERCENT
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.polishing import Polisher
from foliobench.solvers.relaxation.diagonal import LIFT
from foliobench.solvers.relaxation.relaxing import (
    MANDATED_RELAXATION,
    RELAXATION,
    formulation_hints,
)
from foliobench.solvers.reporting import Rehearsal
from foliobench.solvers.scip_miqp.model import OutOfTime, PortfolioModel
from foliobench.solvers.scip_miqp.plugins import Listener, Rounding
from foliobench.solvers.scip_miqp.settings import SCIP_CLAIMS, SCIP_SETTINGS, WORTH_RESUMING
from foliobench.solvers.slave.allocation import SLAVE, practice_problem
from foliobench.solvers.slave.scaling import scale, without_lots

# The model is convex and its LPs are dense, so that SCIP's general machinery only slows it down.
_LEAN = {
    "nlp/disable": True,
    "presolving/maxrounds": 0,
    "presolving/maxrestarts": 0,
    "propagating/obbt/freq": -1,
    "branching/pscost/priority": 1_000_000,
    "constraints/nonlinear/sepafreq": 1,
    "constraints/nonlinear/propfreq": -1,
    "constraints/linear/sepafreq": 1,
    "constraints/nonlinear/assumeconvex": True,
    "separating/maxrounds": 1,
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
    deterministic = handles_mandates = handles_lots = True

    @staticmethod
    def _kernels() -> Kernels:
        return Kernels((SLAVE, RELAXATION), mandates=(MANDATED_RELAXATION,))

    def warm_up(self) -> None:
        self.solve(practice_problem(), Rehearsal())

    def solve(self, problem: Problem, trial: Trial) -> Claim | None:
        margin = safety_margin(trial)
        model = PortfolioModel(problem, lambda: trial.remaining() - margin)
        try:
            model.finish(self._risk(model))
        except OutOfTime:
            return None
        scip, polisher = model.scip, Polisher(model.formulation, trial)
        listener = Listener(model, polisher)
        scip.includeEventhdlr(listener, "reports", "reports portfolios and bounds")
        if self.params.formulation != "textbook":
            scip.setSeparating(SCIP_PARAMSETTING.OFF)
            scip.setHeuristics(SCIP_PARAMSETTING.OFF)
            scip.setParams(_LEAN)
            rounding = Rounding(model, polisher)
            scip.includeHeur(
                rounding, "largest", "K largest weights", "K", timingmask=Rounding.TIMING
            )
        scip.setParams(SCIP_SETTINGS)
        model.set_time_limit()
        scip.optimize()
        # SCIP counts wall time. On the processor clock, it goes on with what other work took.
        while scip.getStatus() == "timelimit" and model.remaining() > WORTH_RESUMING:
            model.set_time_limit()
            scip.optimize()
        listener.report_best()
        listener.report_bound()
        return polisher.supported(SCIP_CLAIMS.get(scip.getStatus()))

    def _risk(self, model: PortfolioModel) -> Any:
        market = model.problem.market
        covariance = model.formulation.covariance / market.variance_scale
        if self.params.formulation == "textbook":
            return model.textbook_risk(covariance)
        if self.params.formulation == "perspective":
            relaxed = without_lots(scale(model.problem))
            diagonal, order = formulation_hints(relaxed, now() + model.remaining() / 4)
            diagonal = np.where(np.arange(len(diagonal)) < market.size, diagonal, 0.0)  # not cash
            # Tiny entries add nothing to the bound, and upset SCIP's LPs.
            diagonal = np.where(diagonal > 1e-3, diagonal, 0.0)
            rest = covariance + LIFT - np.diag(diagonal)
            lifted = model.factored_risk(rest, order) + model.perspective_risk(diagonal)
            return lifted - LIFT * PERCENT**2
        return model.factored_risk(covariance)
