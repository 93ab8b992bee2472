"""Proving one point of a frontier."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from foliobench.adapter import Claim, Trial
from foliobench.model import Problem
from foliobench.model.reach import highest_return
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.local_search.solver import (
    LocalSearchParameters,
    is_crowded,
    search_locally,
)
from foliobench.solvers.perspective.deepening import IterativeDeepening
from foliobench.solvers.perspective.search import TreeSearch, SharedState, is_dense
from foliobench.solvers.perspective.tree import (
    fitness_to_beat,
)
from foliobench.solvers.relaxation.diagonal import has_room
from foliobench.solvers.relaxation.node import IN
from foliobench.solvers.relaxation.relaxing import relaxed_weights
from foliobench.solvers.relaxation.subproblem import Subproblem
from foliobench.solvers.reporting import ArchiveReporter, deadline_of
from foliobench.solvers.slave.archive import archived_weights, new_archive, offer
from foliobench.solvers.slave.branching import LOT_ABSOLUTE_GAP, LOT_GAP
from foliobench.solvers.slave.fitness import evaluate, new_slave
from foliobench.solvers.slave.scaling import INFEASIBLE, scale, without_lots

FIRST_NODES = 200
# The effort of local search: at first, for a problem that proves hard, and for alternatives.
FIRST_EFFORT, EFFORT_AN_ASSET, _EFFORT_AN_ALTERNATIVE = 6_000, 3_000, 200_000
_SINGULAR_ROUNDS = 3  # each narrows the limits, which gives the next diagonal more room
_HEAD_START, _PROOF_SHARE = (
    2000,
    4,
)  # the proof's nodes before the deepening begins, and to each of its own
# With a gap this wide, the proof may never end, and its portfolio is all that it gives. So local
# search runs again whenever the nodes have doubled, with this share of N² in effort for each.
_HOPELESS_GAP, _EFFORT_A_NODE = 0.5, 0.05
_MOST_COUNTS = 40
_NEIGHBOURS = 50
# For each selection's lots, in the first search of the tree. Each later search allows more, so that
# one selection with fine lots cannot keep the others, and the bound, waiting.
_FIRST_LOT_QPS, _LOT_QPS_GROWTH = 20_000, 8


class PointProof:
    def __init__(self, problem: Problem, trial: Trial, alternatives: int = 0) -> None:
        self._problem, self._trial, self._alternatives = problem, trial, alternatives
        self._slave = new_slave(scale(problem), problem.max_count)
        self.archive = new_archive(1 + alternatives, problem.max_count)
        self._reporter = ArchiveReporter(self.archive, problem.market.size, trial)
        self._shared = SharedState(
            self._slave, self.archive, deadline_of(trial), self._reporter.report_best
        )
        if top := highest_return(problem):  # something to show, however short the limit
            self._try(list(top.assets))
        relaxation, size = without_lots(self._slave.problem), problem.market.size
        weights = relaxed_weights(relaxation, now() + trial.remaining() / 4)
        self._relaxed = weights[:size]
        self._whole = replace(Subproblem.whole(relaxation), weights=weights)
        self._whole.decided[size:] = IN  # cash
        self._slave.limits.deadline = self._shared.deadline
        self.bound = self._whole.bound

    def run(self) -> Claim | None:
        limits, has_lots = self._slave.limits, self._problem.constraints.lots
        if has_lots:
            self._round_relaxation()
        self._search_locally(FIRST_EFFORT + _EFFORT_AN_ALTERNATIVE * self._alternatives)
        limits.qps, limits.unexplored = _FIRST_LOT_QPS if has_lots else 0, math.inf
        search = self._search_tree(is_first=True)
        nodes = search.nodes
        while self._has_lots_left(search) and not self._shared.is_over():
            limits.qps, limits.unexplored = limits.qps * _LOT_QPS_GROWTH, math.inf
            search = self._search_tree(is_first=False)
            nodes += search.nodes
        is_proved = not (search.pending or self._has_lots_left(search))
        if self._alternatives:
            limits.qps = 0
            self._seek_alternatives(search.effort)
        self._trial.record("nodes", [nodes])
        if not is_proved:
            return None
        return Claim.OPTIMAL if self.archive.fitness[0] < INFEASIBLE else Claim.INFEASIBLE

    def _search_tree(self, is_first: bool) -> TreeSearch:
        """Most problems end within a few nodes. The rest earn a better incumbent and diagonal."""
        search = TreeSearch(self._shared, [])
        search.pending = search.examine(self._whole)
        self._report_bound(search.bound)
        if search.pending and (
            is_dense(search.pending[0]) or search.explore(search.pending[0], FIRST_NODES)
        ):
            if is_first:
                self._search_locally(EFFORT_AN_ASSET * self._problem.market.size)
            self._prove(search)
        else:
            search.pending = []
        self._report_bound(search.bound)
        return search

    def _has_lots_left(self, search: TreeSearch) -> bool:
        """Whether a selection's search for lots was cut short where it might still gain."""
        return bool(self._unexplored < search.to_beat - _lot_gap(search.to_beat))

    @property
    def _unexplored(self) -> float:
        return float(self._slave.limits.unexplored) if self._problem.constraints.lots else math.inf

    def _prove(self, search: TreeSearch) -> None:
        """Depth first, its bound stays at the root's. So a share of the effort climbs a deepening."""
        crowded = is_crowded(self._slave.problem, self._relaxed)
        strengthen_root(search, self._problem, crowded, lambda: self._report_bound(search.bound))
        deepening = IterativeDeepening(self._shared, search.pending, search.bound)
        retry_at = _HEAD_START
        while search.pending and not self._shared.is_over():
            if search.effort > retry_at:
                if search.to_beat - self.bound > _HOPELESS_GAP * abs(search.to_beat):
                    effort = int(_EFFORT_A_NODE * self._problem.market.size**2 * retry_at)
                    self._search_locally(effort, seed=retry_at, restarts=None)
                retry_at *= 2
            elif _PROOF_SHARE * deepening.effort + _HEAD_START < search.effort:
                deepening.step(min(search.to_beat, self._whole.ceiling))
            else:
                search.step()
            self._report_bound(max(search.bound, deepening.bound))

    def _seek_alternatives(self, effort: int) -> None:
        """From the whole problem again: what was narrowed against the best may hold the next."""
        self._look_around()
        self._reporter.report_alternatives()
        search = TreeSearch(self._shared, [self._whole], place=self._alternatives)
        while search.pending and search.effort < 5 * effort + 2000 and not self._shared.is_over():
            search.step()
        self._reporter.report_alternatives()

    def _try(self, assets: list[int]) -> None:
        if len(assets) >= self._problem.min_count:
            selection = np.array(assets)
            fitness = evaluate(self._slave, selection, len(assets))
            offer(self.archive, fitness, selection, self._slave.block.weights, len(assets))
            self._reporter.report_best()

    def _round_relaxation(self) -> None:
        """Try its heaviest assets. With lots, the tree does no rounding of its own."""
        problem, heaviest = self._problem, np.argsort(-self._relaxed, kind="stable")
        count = int((self._relaxed > self._slave.problem.lower / 2).sum())
        self._try(heaviest[: min(max(count, problem.min_count), problem.max_count)].tolist())

    def _look_around(self) -> None:
        """For alternatives: the best portfolio less one asset, and with a likely one in its place.

        Where the count does not bind, the search meets none by itself.
        """
        size = self._problem.market.size
        if self.archive.fitness[0] >= INFEASIBLE:
            return
        held = np.flatnonzero(archived_weights(self.archive, 0, size) > 1e-9).tolist()
        likely = np.argsort(-self._relaxed, kind="stable")[: len(held) + _NEIGHBOURS].tolist()
        for leaving in held:
            rest = [asset for asset in held if asset != leaving]
            for added in ([], *([asset] for asset in likely if asset not in held)):
                if not self._shared.is_over():
                    self._try(rest + added)

    def _search_locally(self, effort: int, seed: int = 0, **parameters: Any) -> None:
        limits = self._slave.limits
        qps, unexplored, limits.qps = limits.qps, limits.unexplored, 0
        search_locally(
            LocalSearchParameters(**parameters),
            self._slave,
            self.archive,
            self._relaxed,
            seed,
            now() + (self._shared.deadline - now()) / 2,
            lambda *_: self._reporter.report_best(),
            evaluations=evaluations_for(self._problem, effort),
        )
        limits.qps, limits.unexplored = (
            qps,
            unexplored,
        )  # what it leaves undone is no part of a proof

    def _report_bound(self, bound: float) -> None:
        bound = min(bound, self._unexplored)
        self.bound = min(max(self.bound, bound), fitness_to_beat(self.archive.fitness[0]))
        if self.bound < INFEASIBLE / 2:
            self._trial.report_bound(
                max(self.bound, self._whole.bound) * self._problem.objective_scale
            )


def _lot_gap(fitness: float) -> float:
    """A little wider than the slave's, which measured it from an earlier fitness."""
    return 1.25 * (LOT_GAP * abs(fitness) + LOT_ABSOLUTE_GAP)


def evaluations_for(problem: Problem, effort: int) -> int:
    """`effort` is in QPs, each weighted by its size squared."""
    return 1 + effort // max(problem.max_count, 10) ** 2


def strengthen_root(
    search: TreeSearch, problem: Problem, crowded: bool, after_round: Callable[[], None]
) -> None:
    """Narrow the limits of the search's one part, and choose its diagonal.

    Where minimum weights limit the count, the relaxation hides that it is a whole number. So a
    `crowded` part is split by count.
    """
    is_singular = not has_room(search.pending[0].lifted_covariance())
    for _ in range(_SINGULAR_ROUNDS if is_singular else 1):
        search.pending = search.pending and search.strengthen(search.pending[0], is_singular)
        after_round()
    if search.pending and crowded and (part := search.pending[0]).max_count <= _MOST_COUNTS:
        counts = range(problem.min_count if problem.constraints.at_most else 1, part.max_count + 1)
        exact = (replace(part, max_count=count, at_most=False) for count in counts)
        found = [each for one in exact for each in search.examine(one)]
        search.pending = sorted(found, key=lambda each: -each.bound)
