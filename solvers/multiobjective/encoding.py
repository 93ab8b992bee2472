"""Portfolios for pymoo. A genome has a weight for each asset, and 0 for one that is not held."""

from typing import Any

import numpy as np
from pymoo.core.crossover import Crossover
from pymoo.core.duplicate import DuplicateElimination
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem as PymooProblem
from pymoo.core.repair import Repair
from pymoo.core.sampling import Sampling

from foliobench.adapter import Trial
from foliobench.model import Floats, Problem
from foliobench.solvers.multiobjective.repair import FixedAssets, repaired

# A repair meets the budget far more closely than this, unless the selection cannot meet it at all.
_BUDGET_ERROR = 1e-10
_PENALTY = 1e6  # the objectives of such a selection, which rank it behind every portfolio
# The noise of a mutation has a log-uniform size, from this share of `step` up to `step`.
_SMALLEST_STEP = 0.01
# The first weights are random numbers raised to a power up to this. At 0 they are equal, and at
# this power a few assets have most of the weight.
_LARGEST_POWER = 3
_ADD_PROB = 0.5  # with room for another asset, the share of swaps that keep the old asset too


class Portfolios(PymooProblem):
    """The problem for pymoo: scaled risk and return. It reports each portfolio that it sees."""

    def __init__(self, problem: Problem, fixed: FixedAssets, trial: Trial) -> None:
        super().__init__(n_var=problem.market.size, n_obj=2, xl=0.0, xu=1.0)
        self.problem, self.fixed, self._trial = problem, fixed, trial

    def _evaluate(self, weights: Floats, out: dict[str, Floats], *_: Any, **__: Any) -> None:
        assert self.problem.axes
        market, max_cash = self.problem.market, self.problem.constraints.max_cash
        left = 1 - weights.sum(axis=1)
        miss = np.maximum(-left, left - max_cash)[:, None]
        variances = np.einsum("ij,ij->i", weights @ market.covariance, weights)
        returns = weights @ market.means
        if max_cash and (cash := market.cash):
            variances += left * (2 * weights @ cash.covariances + left * cash.variance)
            returns += left * cash.mean
        scaled = self.problem.axes.scaled(variances, returns)
        out["F"] = np.where(miss <= _BUDGET_ERROR, scaled, _PENALTY * (1 + miss))
        self._trial.spend(len(weights))
        self._trial.report_many(weights[miss[:, 0] <= _BUDGET_ERROR])


class RandomPortfolios(Sampling):
    """The first population: random portfolios from even to concentrated, and one of high return."""

    def _do(self, problem: Portfolios, count: int, *, random_state: Any, **_: Any) -> Floats:
        keys = random_state.random((count, problem.n_var))
        last_held = np.sort(keys, axis=1)[:, [problem.problem.max_count - 1]]
        sizes = random_state.exponential(size=keys.shape)
        sizes = sizes ** random_state.uniform(0, _LARGEST_POWER, (count, 1))
        weights = sizes * (keys <= last_held)
        weights /= weights.sum(axis=1, keepdims=True)
        if max_cash := problem.problem.constraints.max_cash:
            weights *= 1 - max_cash * random_state.random((count, 1))
        # Entries that are 1 or more apart are repaired as a greedy fill, from the highest mean.
        weights[0] = problem.problem.market.means.argsort().argsort() - problem.n_var + 2
        return np.asarray(weights)


class Differential(Crossover):
    """Differential evolution's a + F (b − c), with F drawn from 0 to `scale` for each child."""

    def __init__(self, rate: float, scale: float) -> None:
        super().__init__(n_parents=3, n_offsprings=1, prob=1.0)
        self._rate, self._scale = rate, scale

    def _do(self, _: Portfolios, parents: Floats, *, random_state: Any, **__: Any) -> Floats:
        base, plus, minus = parents
        factors = random_state.uniform(0, self._scale, (len(base), 1))
        factors *= random_state.random(factors.shape) < self._rate
        return np.asarray(base + factors * (plus - minus))[None]


class SwapOrShift(Mutation):
    """A mutation that moves a held asset's weight to a new asset, or adds noise to the weights."""

    def __init__(self, swap: float, shift: float, step: float) -> None:
        super().__init__()
        self._swap, self._shift, self._step = swap, shift, step

    def _do(self, problem: Portfolios, genomes: Floats, *, random_state: Any, **_: Any) -> Floats:
        random, count = random_state, len(genomes)
        genomes = repaired(genomes, problem.problem, problem.fixed, random)
        held, swaps = genomes > 0, random.random(count) < self._swap
        sizes = self._step * _SMALLEST_STEP ** random.random(count)
        sizes *= ~swaps & (random.random(count) < self._shift)
        genomes[held] += sizes[held.nonzero()[0]] * random.standard_normal(held.sum())

        rows = np.flatnonzero(swaps)
        keys, held = random.random((len(rows), problem.n_var)), held[rows]
        # An asset with a small weight is more likely to leave.
        leaving = np.where(held, keys * np.sqrt(abs(genomes[rows])), np.inf).argmin(axis=1)
        entering = (keys * ~held).argmax(axis=1)
        moved = genomes[rows, leaving]
        has_room = held.sum(axis=1) < problem.problem.max_count
        adds = has_room & (random.random(len(rows)) < _ADD_PROB)
        moved[adds] *= random.random(adds.sum()) ** 2
        genomes[rows, leaving] -= moved
        genomes[rows, entering] += moved
        return genomes


class ToPortfolio(Repair):
    def _do(self, problem: Portfolios, genomes: Floats, *, random_state: Any, **_: Any) -> Floats:
        return repaired(genomes, problem.problem, problem.fixed, random_state)


class SameWeights(DuplicateElimination):
    """Finds duplicates by hashing, since pymoo's own test compares every pair."""

    def _do(self, population: Any, others: Any, is_duplicate: Any) -> Any:
        seen = set() if others is None else set(_keys(others))
        for place, key in enumerate(_keys(population)):
            is_duplicate[place] = key in seen
            if others is None:
                seen.add(key)
        return is_duplicate


def _keys(population: Any) -> list[bytes]:
    """Each genome's bytes in single precision, which hides the rounding of a second repair."""
    return [each.X.astype(np.float32).tobytes() for each in population]
