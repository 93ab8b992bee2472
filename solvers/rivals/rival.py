"""The adapter around a rival's compiled loop."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from foliobench.adapter import Claim, Parameters, Solver, Trial
from foliobench.model import Floats, Problem
from foliobench.model.reach import is_reachable
from foliobench.solvers.compiled.parts import Part
from foliobench.solvers.compiled.randomness import new_generator
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.hybrids.evolution import GENERATIONS, UNLIMITED
from foliobench.solvers.relaxation.pruning import pruned
from foliobench.solvers.relaxation.relaxing import relaxed_weights
from foliobench.solvers.reporting import ArchiveReporter, deadline_of
from foliobench.solvers.rivals.budget import Budget, budget_of
from foliobench.solvers.rivals.trail import Tally, Trail, assess, draw_start
from foliobench.solvers.slave.allocation import SLAVE, practice_problem
from foliobench.solvers.slave.archive import new_archive
from foliobench.solvers.slave.fitness import new_slave
from foliobench.solvers.slave.memo import Memo, has_room, new_memo
from foliobench.solvers.slave.scaling import Scaled, scale

# Of a warm start's odds, spread over all assets: the relaxation may hold fewer than K.
_EVEN_SHARE = 0.05


class RivalParameters(Parameters):
    restarts: int | None = Field(
        3, ge=0, le=10**12, description="restarts before it stops; none: until the limit"
    )
    prune: bool = Field(False, description="search only what the continuous optimum holds")
    warm_start: bool = Field(False, description="start from the continuous optimum's weights")
    alternatives: int = Field(4, ge=0, le=100, description="near-best portfolios to keep")


class Rival(Solver):
    params: RivalParameters
    counts_evaluations = handles_mandates = handles_lots = True
    while_tuning: ClassVar = {"restarts": None}
    #: Whether it holds every selected asset, even under at most K, and varies their number itself.
    varies_count: ClassVar[bool] = False

    @abstractmethod
    def begin(
        self, size: int, count: int, at_most: bool, budget: Budget
    ) -> tuple[Callable[[Any, Trail, Memo], None], Any]:
        """Its kernel, and that kernel's state for choosing `count` of `size` assets.

        Parameters that are left at none are fitted to the sizes and the budget.
        """

    def solve(self, problem: Problem, trial: Trial) -> Claim | None:
        deadline, params = deadline_of(trial), self.params
        if is_reachable(problem) is False:
            return Claim.INFEASIBLE
        scaled, kept = pruned(scale(problem), deadline) if params.prune else (scale(problem), None)
        odds = _start_odds(scaled, deadline) if params.warm_start else np.zeros(0)
        at_most = scaled.at_most
        scaled = scaled._replace(at_most=at_most and not self.varies_count)
        budget = budget_of(scaled, trial, params.restarts)
        advance, state = self.begin(len(scaled.means), scaled.max_count, at_most, budget)
        trail, memo = _new_trail(scaled, 1 + params.alternatives, trial.seed, odds), new_memo(1)
        tally = trail.tally
        tally.budget, tally.deadline = trial.evaluations or UNLIMITED, deadline
        tally.restarts_left = UNLIMITED if params.restarts is None else params.restarts
        reporter = ArchiveReporter(trail.archive, problem.market.size, trial, kept)
        while not tally.is_over:
            tally.has_news = False
            advance(state, trail, memo)
            reporter.report_best(tally.evaluations, tally.found_after)
            if not has_room(memo, 1):
                memo = new_memo(1, memo)
        reporter.report_alternatives()
        return None


def _start_odds(problem: Scaled, deadline: float) -> Floats:
    weights = relaxed_weights(problem, deadline)
    return np.where(weights > 0, weights, 0.0) + _EVEN_SHARE / len(weights)


def _new_trail(problem: Scaled, places: int, seed: int, start_odds: Floats) -> Trail:
    slave, archive = new_slave(problem, problem.max_count), new_archive(places, problem.max_count)
    return Trail(slave, archive, new_generator(seed), new_state(Tally), start_odds)


def _rehearse() -> None:
    trail, order = _new_trail(scale(practice_problem()), 1, 0, np.zeros(0)), np.arange(2)
    draw_start(trail, order, 2)
    assess(trail, new_memo(1), order, 2)


TRAIL = Part(_rehearse, seconds=3, needs=(SLAVE, GENERATIONS))
