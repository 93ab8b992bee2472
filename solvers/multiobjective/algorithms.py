"""Setting up pymoo's NSGA-II and MOEA/D, and running them within a trial's limits."""

import math
from typing import Any

import numpy as np
from pymoo.algorithms.moo.moead import ParallelMOEAD
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.termination import NoTermination

from foliobench.adapter import Trial
from foliobench.adapter.trial import search_margin
from foliobench.model import Problem
from foliobench.model.frontier import REFERENCE_POINT
from foliobench.solvers.multiobjective import encoding
from foliobench.solvers.multiobjective.repair import FixedAssets

# The low-risk end of the scaled axes. No portfolio beyond it adds hypervolume.
_LEAST_RISK = (0.0, REFERENCE_POINT)
_SHORTEST_SPAN = 1e-9  # the distance between the front's ends is divided by, and may be zero


class _PortfolioMoead(ParallelMOEAD):
    """MOEA/D with the NBI-style Tchebycheff subproblems of Zhang, Li, Maringer and Tsang (2010).

    Their reference points lie evenly on the line between the front's two ends. The usual rays from
    the ideal point would crowd where the front bends. A child competes in the neighbourhood of the
    subproblem that it suits best (global replacement). It replaces only a few members there, which
    keeps copies rare.
    """

    def __init__(self, *, replacements: int, **settings: Any) -> None:
        super().__init__(**settings)
        self._replacements = replacements

    def _advance(self, infills: Any = None, **_: Any) -> None:
        members, children = self.pop.get("F"), infills.get("F")
        both = np.vstack([members, children])
        # The population's own low-risk end starts far off, and too few subproblems would move it.
        ends = np.array([_LEAST_RISK, both[np.lexsort(both.T)[0]]])
        references, spans = self.ref_dirs @ ends, np.maximum(np.ptp(ends, axis=0), _SHORTEST_SPAN)
        references[0, 0] = references[-1, 1] = np.inf  # the two ends each have one objective
        current = ((members - references) / spans).max(axis=1)
        offered = ((children[:, None] - references) / spans).max(axis=2)
        for child, values in zip(infills, offered, strict=True):
            near = self.neighbors[values.argmin()]
            beaten = near[values[near] < current[near]][: self._replacements]
            self.pop[beaten], current[beaten] = child, values[beaten]


def _operators(params: Any) -> dict[str, Any]:
    return {
        "sampling": encoding.RandomPortfolios(),
        "crossover": encoding.Differential(params.crossover, params.scale),
        "mutation": encoding.SwapOrShift(params.swap, params.shift, params.step),
        "repair": encoding.ToPortfolio(),
    }


def nsga2(params: Any) -> Any:
    duplicates = encoding.SameWeights()
    return NSGA2(params.population, eliminate_duplicates=duplicates, **_operators(params))


def moead(params: Any) -> Any:
    shares = np.linspace(0, 1, params.population)
    return _PortfolioMoead(
        ref_dirs=np.column_stack([shares, 1 - shares]),
        n_neighbors=min(params.neighbours, params.population),
        prob_neighbor_mating=params.local_mating,
        replacements=params.replacements,
        **_operators(params),
    )


def evolve(algorithm: Any, problem: Problem, fixed: FixedAssets, trial: Trial) -> None:
    """Run generations while there are evaluations left and another one fits in the time."""
    portfolios = encoding.Portfolios(problem, fixed, trial)
    algorithm.setup(portfolios, seed=trial.seed, termination=NoTermination())
    # Duplicates are dropped and not replaced: mating again costs nearly a whole generation's time.
    algorithm.mating.n_max_iterations = 1
    budget, generation_seconds = trial.evaluations or math.inf, 0.0
    margin = search_margin(trial)
    while (before := trial.remaining()) > margin + generation_seconds:
        children = algorithm.ask()
        if children is None:  # every child was a duplicate
            continue
        children = children[: int(min(len(children), budget))]
        algorithm.evaluator.eval(portfolios, children)
        budget -= len(children)
        if not budget:
            return
        algorithm.tell(infills=children)
        generation_seconds = before - trial.remaining()
