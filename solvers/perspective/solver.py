"""An exact solver: branch-and-bound on the perspective relaxation."""

import math
from dataclasses import replace

import numpy as np
from pydantic import Field

from foliobench.adapter import Claim, Parameters, Solver, Trial
from foliobench.model import Problem
from foliobench.model.reach import highest_return, is_reachable
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.parts import Part
from foliobench.solvers.local_search.solver import (
    SWAPS,
    LocalSearchParameters,
    is_crowded,
    search_locally,
)
from foliobench.solvers.perspective.elimination import eliminate_held
from foliobench.solvers.perspective.endgame import list_survivors, rule_out_by_pairs
from foliobench.solvers.perspective.ladder import Ladder
from foliobench.solvers.perspective.probing import probed
from foliobench.solvers.perspective.search import Search, Workshop, is_dense
from foliobench.solvers.perspective.tree import (
    examine,
    explore,
    fitness_to_beat,
    plant,
    push,
)
from foliobench.solvers.relaxation.diagonal import has_room
from foliobench.solvers.relaxation.relaxing import MANDATED_RELAXATION, RELAXATION, relaxed_weights
from foliobench.solvers.relaxation.subproblem import Subproblem
from foliobench.solvers.reporting import ArchiveReporter, deadline_of
from foliobench.solvers.slave.allocation import SLAVE, practice_problem
from foliobench.solvers.slave.archive import archived_weights, new_archive, offer
from foliobench.solvers.slave.fitness import evaluate, new_slave
from foliobench.solvers.slave.scaling import INFEASIBLE, scale

_FIRST_NODES = 200
_CRAMPED_ROUNDS = 3  # each narrows the limits, which gives the next diagonal more room
_HEAD_START, _PROOF_SHARE = (
    2000,
    4,
)  # the proof's nodes before the ladder begins, and to each of its own
_MOST_COUNTS = 40
_NEIGHBOURS = 50


class PerspectiveParameters(Parameters):
    alternatives: int = Field(0, ge=0, le=100, description="near-best portfolios to search for")


def _rehearse() -> None:
    problem = scale(practice_problem())
    slave, archive, tree = (
        new_slave(problem, 2),
        new_archive(1, 2),
        plant(Subproblem.whole(problem)),
    )
    push(tree, fitness_to_beat(0.0))
    explore(tree, slave, archive, 1, math.inf)
    examine(tree, slave, archive, 0.0, 1e-3, math.inf)
    offer(archive, INFEASIBLE, np.arange(2), slave.block.weights, 2)
    probed(Subproblem.whole(problem), 1e3, math.inf)


def _rehearse_endgame() -> None:
    tree = plant(Subproblem.whole(scale(practice_problem())))
    eliminate_held(tree.endgame.reduced, tree.node)
    list_survivors(tree.endgame, tree.node, 1, 0.0)
    rule_out_by_pairs(tree.endgame, tree.node, 3, 0.0)


_ENDGAME = Part(_rehearse_endgame, seconds=9)


class PerspectiveBnb(Solver):
    """Branch-and-bound on the perspective relaxation; proves the optimum to a gap of 1e-7."""

    Params = PerspectiveParameters
    params: PerspectiveParameters
    deterministic = handles_mandates = True
    _kernels = (
        SWAPS,
        MANDATED_RELAXATION,
        Part(_rehearse, seconds=28, needs=(SLAVE, RELAXATION, _ENDGAME)),
    )

    def solve(self, problem: Problem, trial: Trial) -> Claim | None:
        if is_reachable(problem) is False:
            return Claim.INFEASIBLE
        return _Proof(problem, trial, self.params.alternatives).run()


class _Proof:
    def __init__(self, problem: Problem, trial: Trial, alternatives: int) -> None:
        self._problem, self._trial, self._alternatives = problem, trial, alternatives
        self._slave = new_slave(scale(problem), problem.max_count)
        self._archive = new_archive(1 + alternatives, problem.max_count)
        self._reporter = ArchiveReporter(self._archive, problem.market.size, trial)
        self._shop = Workshop(
            self._slave, self._archive, deadline_of(trial), self._reporter.report_best
        )
        if top := highest_return(problem):  # something to show, however short the limit
            self._try(list(top.assets))
        self._relaxed = relaxed_weights(self._slave.problem, now() + trial.remaining() / 4)
        self._whole = replace(Subproblem.whole(self._slave.problem), weights=self._relaxed)
        self._bound = self._whole.bound

    def run(self) -> Claim | None:
        """Most problems end within a few nodes. The rest earn a better incumbent and diagonal."""
        self._search_locally(6_000 + 200_000 * self._alternatives)
        search = Search(self._shop, [])
        search.pending = search.examine(self._whole)
        self._report_bound(search.bound)
        if search.pending and (
            is_dense(search.pending[0]) or search.explore(search.pending[0], _FIRST_NODES)
        ):
            self._search_locally(3_000 * self._problem.market.size)
            self._prove(search)
        else:
            search.pending = []
        self._report_bound(search.bound)
        if self._alternatives:
            self._seek_alternatives(search.effort)
        self._trial.record("nodes", [search.nodes])
        if search.pending:
            return None
        return Claim.OPTIMAL if self._archive.fitness[0] < INFEASIBLE else Claim.INFEASIBLE

    def _prove(self, search: Search) -> None:
        """Depth first, its bound stays at the root's. So a share of the effort climbs a ladder."""
        cramped = not has_room(search.pending[0].lifted_covariance())
        for _ in range(_CRAMPED_ROUNDS if cramped else 1):
            search.pending = search.pending and search.strengthen(search.pending[0], cramped)
            self._report_bound(search.bound)
        search.pending = search.pending and self._by_count(search.pending[0], search)
        ladder = Ladder(self._shop, search.pending, search.bound)
        while search.pending and not self._shop.is_over():
            if _PROOF_SHARE * ladder.effort + _HEAD_START < search.effort:
                ladder.step(min(search.to_beat, self._whole.ceiling))
            else:
                search.step()
            self._report_bound(max(search.bound, ladder.bound))

    def _by_count(self, part: Subproblem, search: Search) -> list[Subproblem]:
        """Where minimum weights limit the count, the relaxation hides that it is a whole number."""
        crowded = is_crowded(self._slave.problem, self._relaxed)
        if not (crowded and part.max_count <= _MOST_COUNTS):
            return [part]
        counts = range(self._problem.min_count, part.max_count + 1)
        exact = (replace(part, max_count=count, at_most=False) for count in counts)
        found = [each for one in exact for each in search.examine(one)]
        return sorted(found, key=lambda each: -each.bound)

    def _seek_alternatives(self, effort: int) -> None:
        """From the whole problem again: what was narrowed against the best may hold the next."""
        self._look_around()
        self._reporter.report_alternatives()
        search = Search(self._shop, [self._whole], place=self._alternatives)
        while search.pending and search.effort < 5 * effort + 2000 and not self._shop.is_over():
            search.step()
        self._reporter.report_alternatives()

    def _try(self, assets: list[int]) -> None:
        if len(assets) >= self._problem.min_count:
            selection = np.array(assets)
            fitness = evaluate(self._slave, selection, len(assets))
            offer(self._archive, fitness, selection, self._slave.block.weights, len(assets))
            self._reporter.report_best()

    def _look_around(self) -> None:
        """For alternatives: the best portfolio less one asset, and with a likely one in its place.

        Where the count does not bind, the search meets none by itself.
        """
        size = self._problem.market.size
        if self._archive.fitness[0] >= INFEASIBLE:
            return
        held = np.flatnonzero(archived_weights(self._archive, 0, size) > 1e-9).tolist()
        likely = np.argsort(-self._relaxed, kind="stable")[: len(held) + _NEIGHBOURS].tolist()
        for leaving in held:
            rest = [asset for asset in held if asset != leaving]
            for added in ([], *([asset] for asset in likely if asset not in held)):
                if not self._shop.is_over():
                    self._try(rest + added)

    def _search_locally(self, effort: int) -> None:
        """`effort` is in QPs, each weighted by its size squared."""
        search_locally(
            LocalSearchParameters(),
            self._slave,
            self._archive,
            self._relaxed,
            0,
            now() + (self._shop.deadline - now()) / 2,
            lambda *_: self._reporter.report_best(),
            evaluations=1 + effort // max(self._problem.max_count, 10) ** 2,
        )

    def _report_bound(self, bound: float) -> None:
        self._bound = min(max(self._bound, bound), fitness_to_beat(self._archive.fitness[0]))
        if self._bound < INFEASIBLE / 2:
            self._trial.report_bound(
                max(self._bound, self._whole.bound) * self._problem.objective_scale
            )
