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
from foliobench.solvers.local_search.solver import SWAPS, LocalSearchParameters, search_locally
from foliobench.solvers.perspective.tree import (
    examine,
    explore,
    fitness_to_beat,
    open_nodes,
    plant,
    push,
)
from foliobench.solvers.relaxation.relaxing import RELAXATION, relaxed_weights, strengthened
from foliobench.solvers.relaxation.subproblem import Subproblem
from foliobench.solvers.reporting import ArchiveReporter, deadline_of
from foliobench.solvers.slave.allocation import SLAVE, practice_problem
from foliobench.solvers.slave.archive import archived_weights, new_archive, offer
from foliobench.solvers.slave.fitness import INFEASIBLE, evaluate, new_slave, scale

_FIRST_NODES = 200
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


class PerspectiveBnb(Solver):
    """Branch-and-bound on the perspective relaxation; proves the optimum to a gap of 1e-7."""

    Params = PerspectiveParameters
    params: PerspectiveParameters
    deterministic = True
    _kernels = (SWAPS, Part(_rehearse, seconds=20, needs=(SLAVE, RELAXATION)))

    def solve(self, problem: Problem, trial: Trial) -> Claim | None:
        if is_reachable(problem) is False:
            return Claim.INFEASIBLE
        return _Proof(problem, trial, self.params.alternatives).run()


class _Proof:
    """Effort is counted in nodes and QPs, never in seconds, so that every run is the same."""

    def __init__(self, problem: Problem, trial: Trial, alternatives: int) -> None:
        self._problem, self._trial, self._deadline = problem, trial, deadline_of(trial)
        self._slave = new_slave(scale(problem), problem.max_count)
        self._archive = new_archive(1 + alternatives, problem.max_count)
        self._reporter = ArchiveReporter(self._archive, problem.market.size, trial)
        if top := highest_return(problem):  # something to show, however short the limit
            self._try(list(top.assets))
        self._relaxed = relaxed_weights(self._slave.problem, now() + trial.remaining() / 4)
        self._nodes = 0

    def run(self) -> Claim | None:
        """Most problems end within a few nodes. The rest earn a better incumbent and diagonal."""
        self._search_locally(6_000 + 200_000 * (len(self._archive.fitness) - 1))
        pending = self._examined(replace(self._whole(), weights=self._relaxed))
        self._report_bound(pending)
        if pending and self._explore(pending[0], _FIRST_NODES):
            self._search_locally(3_000 * self._problem.market.size)
            pending = self._strengthen_and_explore(pending[0])
        else:
            pending = []
        while pending and now() < self._deadline:
            self._report_bound(pending)
            part = pending.pop()
            # Try the inherited diagonal for about as long as choosing a new one would take.
            if self._explore(part, _worth_in_nodes(part)):
                pending += self._strengthen_and_explore(part)
        self._look_around()
        self._report_bound(pending)
        self._reporter.report_alternatives()
        self._trial.record("nodes", [self._nodes])
        if pending:
            return None
        return Claim.OPTIMAL if self._archive.fitness[0] < INFEASIBLE else Claim.INFEASIBLE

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
        if len(self._archive.fitness) == 1 or self._archive.fitness[0] >= INFEASIBLE:
            return
        held = np.flatnonzero(archived_weights(self._archive, 0, size) > 1e-9).tolist()
        likely = np.argsort(-self._relaxed, kind="stable")[: len(held) + _NEIGHBOURS].tolist()
        for leaving in held:
            rest = [asset for asset in held if asset != leaving]
            for added in ([], *([asset] for asset in likely if asset not in held)):
                if now() < self._deadline:
                    self._try(rest + added)

    def _whole(self) -> Subproblem:
        return Subproblem.whole(self._slave.problem)

    def _search_locally(self, effort: int) -> None:
        """`effort` is in QPs, each weighted by its size squared."""
        search_locally(
            LocalSearchParameters(),
            self._slave,
            self._archive,
            self._relaxed,
            0,
            now() + (self._deadline - now()) / 2,
            lambda _: self._reporter.report_best(),
            evaluations=1 + effort // max(self._problem.max_count, 10) ** 2,
        )

    def _strengthen_and_explore(self, part: Subproblem) -> list[Subproblem]:
        """Returns what is still open afterwards."""
        parts = self._examined(part)
        halfway = now() + (self._deadline - now()) / 2
        parts = parts and self._examined(strengthened(parts[0], halfway))
        return parts and self._explore(parts[0], 10 * _worth_in_nodes(parts[0]))

    def _examined(self, part: Subproblem) -> list[Subproblem]:
        """What is left of the subproblem after one careful look: itself, narrowed, or nothing."""
        if self._too_late_for(part):
            return [part]
        tree = plant(part)
        bound = examine(tree, self._slave, self._archive, part.bound, 1e-3, self._deadline)
        self._reporter.report_best()
        return [] if bound == math.inf else [part.at_node(tree.node, bound)]

    def _explore(self, part: Subproblem, nodes: int) -> list[Subproblem]:
        """The nodes that are still open after at most `nodes` have been examined."""
        if self._too_late_for(part):
            return [part]
        tree = plant(part)
        push(tree, part.bound)
        while tree.state.depth and tree.state.nodes < nodes and now() < self._deadline:
            explore(tree, self._slave, self._archive, nodes, self._deadline)
            self._reporter.report_best()
        self._nodes += tree.state.nodes
        return open_nodes(part, tree)

    def _too_late_for(self, part: Subproblem) -> bool:
        """Copying a large matrix cannot be interrupted. If it will not fit, the search is over."""
        if now() + 1e-8 * len(part.assets) ** 2 > self._deadline:
            self._deadline = -math.inf
        return self._deadline == -math.inf

    def _report_bound(self, pending: list[Subproblem]) -> None:
        bound = min([fitness_to_beat(self._archive.fitness[0]), *(part.bound for part in pending)])
        if bound < INFEASIBLE / 2:
            self._trial.report_bound(
                max(bound, self._whole().bound) * self._problem.objective_scale
            )


def _worth_in_nodes(part: Subproblem) -> int:
    return max(len(part.assets) ** 2 // 8, _FIRST_NODES)
