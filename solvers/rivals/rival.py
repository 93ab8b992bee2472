"""The base class of the rivals. It prepares a search, runs its kernel and reports the results."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from foliobench.adapter import Claim, Parameters, Solver, Trial
from foliobench.adapter.kernels import Kernels
from foliobench.model import Floats, Problem
from foliobench.model.reach import is_reachable
from foliobench.solvers.compiled.groups import KernelGroup
from foliobench.solvers.compiled.randomness import new_generator
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.hybrids.evolution import GENERATIONS, UNLIMITED
from foliobench.solvers.hybrids.parameters import Alternatives, Prune, Restarts
from foliobench.solvers.relaxation.pruning import pruned
from foliobench.solvers.relaxation.relaxing import MANDATED_RELAXATION, RELAXATION, relaxed_weights
from foliobench.solvers.reporting import ArchiveReporter, deadline_of
from foliobench.solvers.rivals.budget import EvaluationBudget, budget_of
from foliobench.solvers.rivals.context import (
    SearchContext,
    SearchCounters,
    draw_start,
    evaluate_selection,
)
from foliobench.solvers.slave.allocation import SLAVE, tiny_problem
from foliobench.solvers.slave.archive import new_archive
from foliobench.solvers.slave.fitness import new_slave
from foliobench.solvers.slave.memo import Memo, has_room, new_memo
from foliobench.solvers.slave.scaling import ScaledProblem, scale

# A warm start spreads this much of its odds over all assets: the relaxation may hold fewer than K.
_EVEN_SHARE = 0.05


class RivalParameters(Parameters):
    restarts: Restarts = 3
    prune: Prune = False
    warm_start: bool = Field(
        False, description="start from the assets that weigh most in the continuous relaxation"
    )
    alternatives: Alternatives = 4


class Rival(Solver):
    params: RivalParameters
    counts_evaluations = handles_mandates = handles_lots = True
    while_tuning: ClassVar = {"restarts": None}
    #: Whether it holds every selected asset, even under at most K, and varies their number itself.
    varies_count: ClassVar[bool] = False

    @abstractmethod
    def begin(
        self, size: int, count: int, at_most: bool, budget: EvaluationBudget
    ) -> tuple[Callable[[Any, SearchContext, Memo], None], Any]:
        """The method's kernel, and that kernel's state for choosing `count` of `size` assets.

        Parameters that are None get values that fit those sizes and the budget.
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
        context, memo = _new_context(scaled, 1 + params.alternatives, trial.seed, odds), new_memo(1)
        counters = context.counters
        counters.budget, counters.deadline = trial.evaluations or UNLIMITED, deadline
        counters.restarts_left = UNLIMITED if params.restarts is None else params.restarts
        reporter = ArchiveReporter(context.archive, problem.market.size, trial, kept)
        while not counters.is_over:
            counters.has_new_best = False
            advance(state, context, memo)
            reporter.report_best(counters.evaluations, counters.evaluations_to_best)
            if not has_room(memo, 1):
                memo = new_memo(1, memo)
        reporter.report_alternatives()
        return None


def _start_odds(problem: ScaledProblem, deadline: float) -> Floats:
    weights = relaxed_weights(problem, deadline)
    return np.where(weights > 0, weights, 0.0) + _EVEN_SHARE / len(weights)


def _new_context(
    problem: ScaledProblem, places: int, seed: int, start_odds: Floats
) -> SearchContext:
    slave, archive = new_slave(problem, problem.max_count), new_archive(places, problem.max_count)
    return SearchContext(
        slave=slave,
        archive=archive,
        generator=new_generator(seed),
        counters=new_state(SearchCounters),
        start_odds=start_odds,
    )


def _call_kernels() -> None:
    context, order = _new_context(scale(tiny_problem()), 1, 0, np.zeros(0)), np.arange(2)
    draw_start(context, order, 2)
    evaluate_selection(context, new_memo(1), order, 2)


_SHARED_KERNELS = KernelGroup(_call_kernels, seconds=3, needs=(SLAVE, GENERATIONS))


def rival_kernels(call_kernels: Callable[[], None]) -> Kernels:
    """The kernels of a rival. `call_kernels` calls those that are its own."""
    own = KernelGroup(call_kernels, seconds=4, needs=(_SHARED_KERNELS,))
    return Kernels((own, RELAXATION), mandates=(MANDATED_RELAXATION,))
