"""Simulated annealing over selections: foliobench bench --solver examples/annealing.py:Annealing"""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from foliobench.adapter import Parameters, Range, Search, SelectionSolver
from foliobench.model import Problem


class Annealing(SelectionSolver):
    """Swaps one asset at a time, and accepts a worse selection less often as it cools."""

    class Params(Parameters):
        steps: int = Field(5000, ge=1, description="swaps to try")
        heat: float = Field(
            0.02, gt=0, description="first temperature, as a share of the objective"
        )
        cooling: float = Field(0.999, gt=0, lt=1, description="what is left of it after each step")

    params: Params
    search_space: ClassVar = {"heat": Range(1e-4, 1.0, log=True), "cooling": Range(0.99, 0.9999)}

    def search(self, problem: Problem, trial: Search) -> None:
        random = np.random.default_rng(trial.seed)
        count, size = problem.max_count, problem.market.size
        # The first `count` assets of `order` are held. Start with the highest mean returns, which
        # are the most likely to reach the target.
        order = np.argsort(-problem.market.means)
        current = trial.evaluate(order[:count])
        for step in range(self.params.steps if count < size else 0):
            if not trial.running():
                break
            swap = [random.integers(count), random.integers(count, size)]
            order[swap] = order[swap[::-1]]
            value = trial.evaluate(order[:count])
            temperature = self.params.heat * self.params.cooling**step * abs(current)
            if math.isinf(current) or value - current <= temperature * random.exponential():
                current = value
            else:
                order[swap] = order[swap[::-1]]
