"""An adapter that returns at once, with a portfolio to verify and store."""

import numpy as np

from foliobench.adapter import Solver, Trial
from foliobench.model import Problem


class Instant(Solver):
    def solve(self, problem: Problem, trial: Trial) -> None:
        means, least = problem.market.means, problem.min_weights[0]
        held = np.argsort(-means)[: problem.max_count]
        weights = np.zeros(len(means))
        weights[held] = least
        weights[held[0]] += 1 - weights.sum()
        trial.report(weights)
