"""An exact solver: SCIP on the mixed-integer quadratic model."""

from typing import Any, Literal

import numpy as np
from pydantic import Field
from pyscipopt import SCIP_PARAMSETTING

from foliobench.adapter import Claim, Parameters, Solver, Trial
from foliobench.adapter.kernels import Kernels
from foliobench.adapter.trial import safety_margin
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
from foliobench.solvers.reporting import SilentTrial
from foliobench.solvers.scip_miqp.model import OutOfTime, PortfolioModel
from foliobench.solvers.scip_miqp.plugins import ProgressReporter, RoundingHeuristic
from foliobench.solvers.scip_miqp.settings import SCIP_CLAIMS, SCIP_SETTINGS, WORTH_RESUMING
from foliobench.solvers.slave.allocation import SLAVE, tiny_problem
from foliobench.solvers.slave.scaling import scale, without_lots

# The model is convex and its LPs are dense, so that SCIP's general machinery only slows it down.
_LEAN_SETTINGS = {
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
_HINT_TIME_SHARE = 0.25  # the most time for choosing the diagonal, so that SCIP keeps the rest
_SMALLEST_DIAGONAL = 1e-3  # smaller entries add nothing to the bound, and make SCIP's LPs unstable


class ScipParameters(Parameters):
    formulation: Literal["perspective", "factored", "textbook"] = Field(
        "perspective",
        description="how the variance is written: as squares with perspective cuts "
        "(perspective), as squares alone (factored), or as one quadratic (textbook)",
    )


class ScipMiqp(Solver):
    """An exact solver: SCIP's branch-and-cut on the mixed-integer quadratic model."""

    Params = ScipParameters
    params: ScipParameters
    deterministic = handles_mandates = handles_lots = True

    @staticmethod
    def _kernels() -> Kernels:
        return Kernels((SLAVE, RELAXATION), mandates=(MANDATED_RELAXATION,))

    def warm_up(self) -> None:
        self.solve(tiny_problem(), SilentTrial())

    def solve(self, problem: Problem, trial: Trial) -> Claim | None:
        margin = safety_margin(trial)
        model = PortfolioModel(problem, lambda: trial.remaining() - margin)
        try:
            model.finish(self._risk(model))
        except OutOfTime:
            return None
        scip, polisher = model.scip, Polisher(model.formulation, trial)
        reporter = ProgressReporter(model, polisher)
        scip.includeEventhdlr(reporter, "reports", "reports portfolios and bounds")
        if self.params.formulation != "textbook":
            scip.setSeparating(SCIP_PARAMSETTING.OFF)
            scip.setHeuristics(SCIP_PARAMSETTING.OFF)
            scip.setParams(_LEAN_SETTINGS)
            rounding = RoundingHeuristic(model, polisher)
            scip.includeHeur(
                rounding, "largest", "K largest weights", "K", timingmask=RoundingHeuristic.TIMING
            )
        scip.setParams(SCIP_SETTINGS)
        model.set_time_limit()
        scip.optimize()
        # SCIP counts wall time. On the processor clock, time may be left when it stops.
        while scip.getStatus() == "timelimit" and model.remaining() > WORTH_RESUMING:
            model.set_time_limit()
            scip.optimize()
        reporter.report_best()
        reporter.report_bound()
        return polisher.checked_claim(SCIP_CLAIMS.get(scip.getStatus()))

    def _risk(self, model: PortfolioModel) -> Any:
        market, covariance = model.problem.market, model.formulation.risk.covariance
        if self.params.formulation == "textbook":
            return model.textbook_risk(covariance)
        if self.params.formulation == "perspective":
            relaxed = without_lots(scale(model.problem))
            diagonal, order = formulation_hints(
                relaxed, now() + _HINT_TIME_SHARE * model.remaining()
            )
            diagonal = np.where(np.arange(len(diagonal)) < market.size, diagonal, 0.0)  # not cash
            diagonal = np.where(diagonal > _SMALLEST_DIAGONAL, diagonal, 0.0)
            rest = covariance + LIFT - np.diag(diagonal)
            lifted = model.factored_risk(rest, order) + model.perspective_risk(diagonal)
            return lifted - LIFT * PERCENT**2
        return model.factored_risk(covariance)
