"""The proof of one point of a frontier: local search for a portfolio, then branch-and-bound."""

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
    min_weights_limit_count,
    search_locally,
)
from foliobench.solvers.perspective.deepening import IterativeDeepening
from foliobench.solvers.perspective.search import FIRST_NODES, SharedState, TreeSearch, is_dense
from foliobench.solvers.perspective.tree import fitness_to_beat
from foliobench.solvers.relaxation.diagonal import is_nearly_singular
from foliobench.solvers.relaxation.node import IN
from foliobench.solvers.relaxation.relaxing import relaxed_weights
from foliobench.solvers.relaxation.subproblem import Subproblem
from foliobench.solvers.reporting import ArchiveReporter, deadline_of
from foliobench.solvers.slave.archive import archived_weights, new_archive, offer
from foliobench.solvers.slave.branching import LOT_ABSOLUTE_GAP, LOT_GAP
from foliobench.solvers.slave.fitness import evaluate, new_slave
from foliobench.solvers.slave.scaling import INFEASIBLE, scale, without_lots
from foliobench.solvers.slave.tolerances import HELD_WEIGHT

# These values were chosen by trial. They change the speed of a proof, but never its result.
# The effort of local search: at first, for a problem that proves hard, and for alternatives.
FIRST_EFFORT, EFFORT_PER_ASSET, _EFFORT_PER_ALTERNATIVE = 6_000, 3_000, 200_000
_SMALLEST_QP = 10  # a QP with fewer assets than this takes hardly less time
_SINGULAR_ROUNDS = 3  # each narrows the limits, which allows a larger diagonal in the next
# Iterative deepening starts after this many nodes, and then gets one for every four of the proof.
_HEAD_START, _PROOF_SHARE = 2000, 4
_ALTERNATIVES_FACTOR = 5  # the search for alternatives may take this many times the proof's effort
_LOT_GAP_MARGIN = 1.25  # the slave measured its gap from an earlier fitness, so allow a little more
# With a gap this wide, the proof may never end, and its portfolio is all that it gives. So local
# search runs again whenever the nodes have doubled, with this share of N² in effort for each.
_HOPELESS_GAP, _EFFORT_A_NODE = 0.5, 0.05
_MOST_COUNTS = 40  # a root is split by the number of assets held only if that gives so few parts
_NEIGHBOURS = 50  # how many assets that are not held are tried as replacements, for alternatives
# The QPs for each selection's lots in the first search of the tree. Each later search allows more.
# That way, one selection with small lots cannot delay the other selections and the bound.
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
        if top := highest_return(problem):  # gives a portfolio, however short the time limit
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
        self._search_locally(FIRST_EFFORT + _EFFORT_PER_ALTERNATIVE * self._alternatives)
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
        """Try a few nodes, which is enough for most problems. Work harder only on the others."""
        search = TreeSearch(self._shared, [])
        search.pending = search.examine(self._whole)
        self._report_bound(search.bound)
        if search.pending and (
            is_dense(search.pending[0]) or search.explore(search.pending[0], FIRST_NODES)
        ):
            if is_first:
                self._search_locally(EFFORT_PER_ASSET * self._problem.market.size)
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
        """Search to the end. That does not raise the bound, so iterative deepening does."""
        crowded = min_weights_limit_count(self._slave.problem, self._relaxed)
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
        """Search the whole problem again, since the proof has pruned the next-best portfolios."""
        self._try_neighbours()
        self._reporter.report_alternatives()
        search = TreeSearch(self._shared, [self._whole], place=self._alternatives)
        allowed = _ALTERNATIVES_FACTOR * effort + _HEAD_START
        while search.pending and search.effort < allowed and not self._shared.is_over():
            search.step()
        self._reporter.report_alternatives()

    def _try(self, assets: list[int]) -> None:
        if len(assets) >= self._problem.min_count:
            selection = np.array(assets)
            fitness = evaluate(self._slave, selection, len(assets))
            offer(self.archive, fitness, selection, self._slave.block.weights, len(assets))
            self._reporter.report_best()

    def _round_relaxation(self) -> None:
        """Try the relaxation's heaviest assets. With lots, the tree does no rounding itself."""
        problem, heaviest = self._problem, np.argsort(-self._relaxed, kind="stable")
        count = int((self._relaxed > self._slave.problem.lower / 2).sum())
        self._try(heaviest[: min(max(count, problem.min_count), problem.max_count)].tolist())

    def _try_neighbours(self) -> None:
        """Try the best portfolio with one asset dropped or swapped, as alternatives.

        When the cardinality is not binding, the search finds no alternatives by itself.
        """
        size = self._problem.market.size
        if self.archive.fitness[0] >= INFEASIBLE:
            return
        held = np.flatnonzero(archived_weights(self.archive, 0, size) > HELD_WEIGHT).tolist()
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
        # The lots that local search left untried are not part of the proof.
        limits.qps, limits.unexplored = qps, unexplored

    def _report_bound(self, bound: float) -> None:
        bound = min(bound, self._unexplored)
        self.bound = min(max(self.bound, bound), fitness_to_beat(self.archive.fitness[0]))
        if self.bound < INFEASIBLE / 2:
            self._trial.report_bound(
                max(self.bound, self._whole.bound) * self._problem.objective_scale
            )


def _lot_gap(fitness: float) -> float:
    return _LOT_GAP_MARGIN * (LOT_GAP * abs(fitness) + LOT_ABSOLUTE_GAP)


def evaluations_for(problem: Problem, effort: int) -> int:
    """How many evaluations the effort pays for. One costs the square of its number of assets."""
    return 1 + effort // max(problem.max_count, _SMALLEST_QP) ** 2


def strengthen_root(
    search: TreeSearch, problem: Problem, crowded: bool, after_round: Callable[[], None]
) -> None:
    """Narrow the weight limits of the search's one part, and choose its diagonal.

    If the minimum weights limit how many assets are held (`crowded`), the relaxation ignores that
    this number is whole. The part is then split into one part for each number.
    """
    is_singular = is_nearly_singular(search.pending[0].lifted_covariance())
    for _ in range(_SINGULAR_ROUNDS if is_singular else 1):
        search.pending = search.pending and search.strengthen(search.pending[0], is_singular)
        after_round()
    if search.pending and crowded and (part := search.pending[0]).max_count <= _MOST_COUNTS:
        counts = range(problem.min_count if problem.constraints.at_most else 1, part.max_count + 1)
        exact = (replace(part, max_count=count, at_most=False) for count in counts)
        found = [each for one in exact for each in search.examine(one)]
        search.pending = sorted(found, key=lambda each: -each.bound)
