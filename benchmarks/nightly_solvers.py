"""pbil-qp with a fault that an environment variable turns on, as a bad commit would."""

import os

from foliobench.adapter import Claim, Trial
from foliobench.model import Problem
from foliobench.solvers.hybrids.solver import PbilQp


class Plugin(PbilQp):
    def solve(self, problem: Problem, trial: Trial) -> Claim | None:
        fault = os.environ.get("NIGHTLY_FAULT", "")
        if fault == f"failing at {problem.target_return}":
            raise RuntimeError("a fault at one point")
        if fault == "slow":
            from foliobench.solvers.reporting import SilentTrial

            silent = SilentTrial()
            silent.seed = trial.seed
            super().solve(problem, silent)  # the same work twice
        return super().solve(problem, trial)
