"""Solvers of whole frontiers whose answers can be worked out by hand."""

import time
from itertools import combinations

import numpy as np

from foliobench.adapter import Claim, Parameters, Solver
from foliobench.model.bracket import IntervalBound
from foliobench.model.curve import Segment
from foliobench.model.envelope import Envelope


def random_rows(problem, random, count):
    size, held, least = problem.market.size, problem.max_count, problem.min_weights.max()
    rows = np.zeros((count, size))
    assets = random.random((count, size)).argsort(axis=1)[:, :held]
    weights = least + (1 - held * least) * random.dirichlet(np.ones(held), count)
    np.put_along_axis(rows, assets, weights, axis=1)
    return rows


class Sampler(Solver):
    """Random portfolios, in populations of 20. `spoiled` of each do not add up to 1."""

    handles_frontiers = counts_evaluations = True

    class Params(Parameters):
        generations: int = 20
        spoiled: int = 0
        singly: bool = False

    def solve(self, problem, trial):
        random = np.random.default_rng(trial.seed)
        for _ in range(self.params.generations):
            rows = random_rows(problem, random, 20)
            rows[: self.params.spoiled] *= 1.01
            trial.spend(len(rows))
            for each in rows if self.params.singly else ():
                trial.report(each)
            trial.report_many([] if self.params.singly else rows)


class Pairs(Solver):
    """With K = 2, each selection is one segment, and their envelope is the true frontier."""

    handles_frontiers = deterministic = True

    class Params(Parameters):
        hang: bool = False
        boast: float = 1.0

    def solve(self, problem, trial):
        ends = np.array([problem.min_weights[0], 1 - problem.min_weights[0]])
        segments = [
            Segment.of(problem, np.array(pair), ends[::-1], ends)
            for pair in combinations(np.argsort(problem.market.means).tolist(), 2)
        ]
        curve = Envelope(problem.market, segments).curve()
        trial._report_curve(segments[:1])
        told = [each._replace(low=each.low / self.params.boast) for each in segments]
        trial._report_curve(told, [IntervalBound(-np.inf, np.inf)])
        trial.report_bound(-curve.hypervolume(problem.axes))
        time.sleep(60 * self.params.hang)
        return Claim.OPTIMAL
