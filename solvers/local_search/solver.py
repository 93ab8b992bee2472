"""PBIL with local search by swaps, started from the continuous relaxation."""

import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from pydantic import Field

from foliobench.adapter import Claim, Parameters, Range, Solver, Trial
from foliobench.adapter.kernels import Kernels
from foliobench.adapter.trial import SEED_LIMIT
from foliobench.model import Floats, Problem
from foliobench.model.reach import is_reachable
from foliobench.solvers.compiled.groups import KernelGroup
from foliobench.solvers.hybrids.evolution import (
    GENERATIONS,
    UNLIMITED,
    EvolutionSettings,
    new_evolution,
    run_to_end,
)
from foliobench.solvers.hybrids.parameters import (
    Alternatives,
    LearningRate,
    MutationChance,
    MutationShift,
    Restarts,
)
from foliobench.solvers.hybrids.sampling import UPDATE_PROB, new_sampler
from foliobench.solvers.local_search.frontier import TRACING, CurveSearch, PointSearch
from foliobench.solvers.local_search.swaps import (
    evolve_with_swaps,
    new_swaps,
    room_for_a_generation,
)
from foliobench.solvers.relaxation.relaxing import MANDATED_RELAXATION, RELAXATION, relaxed_weights
from foliobench.solvers.reporting import ArchiveReporter, deadline_of
from foliobench.solvers.slave.allocation import SLAVE, tiny_problem
from foliobench.solvers.slave.archive import Archive, new_archive
from foliobench.solvers.slave.fitness import Slave, new_slave
from foliobench.solvers.slave.scaling import ScaledProblem, scale

# A whole frontier is searched in passes. A few descents at each target find most selections, so the
# evaluations at a target start low, and double with each pass.
_TARGETS_PER_PASS = 16
_FIRST_EVALUATIONS, _MOST_EVALUATIONS = 60, 2000
_SEARCH_TIME_SHARE = 0.8  # the relaxation must leave this share of the time for the search
# Under at most K, a selection has room for this many assets more than the relaxation holds. More
# room would only make each QP larger.
_EXTRA_ASSETS = 10
_RESTARTS_FACTOR = 5  # where minimum weights limit the count, since local optima are many there
# An asset starts with this probability if its relaxed weight is 1/K. The cap keeps the heaviest
# assets from being in every sample. Both trade trust in the relaxation against variety.
_EQUAL_WEIGHT_PROBABILITY, _START_PROBABILITY_CAP = 0.7, 0.8
# Every asset gets a little more, so that a sample has about this many random assets. The cap on
# that addition is for small markets.
_RANDOM_ASSETS, _RANDOM_PROBABILITY_CAP = 3, 0.1


class LocalSearchParameters(Parameters):
    lr: LearningRate = 0.25
    pm: MutationChance = 0.2
    ms: MutationShift = 0.02
    samples: int = Field(
        6, ge=1, le=1000, description="how many selections each generation samples and improves"
    )
    swaps: int = Field(
        30, ge=1, le=1000, description="how many of the most promising swaps each step tries"
    )
    patience: int = Field(
        4, ge=1, le=10**9, description="it restarts after this many generations with no improvement"
    )
    restarts: Restarts = 12
    alternatives: Alternatives = 4


def _call_kernels() -> None:
    slave, archive = new_slave(scale(tiny_problem()), 2), new_archive(1, 2)
    search_locally(
        LocalSearchParameters(), slave, archive, np.ones(4), 0, math.inf, lambda *_: None
    )


SWAPS = KernelGroup(_call_kernels, seconds=12, needs=(SLAVE, GENERATIONS))


class PbilLs(Solver):
    """PBIL that improves each selection by swapping assets, and starts from the relaxation."""

    Params = LocalSearchParameters
    params: LocalSearchParameters
    counts_evaluations = handles_mandates = handles_lots = handles_frontiers = True
    while_tuning: ClassVar = {"restarts": None}
    search_space: ClassVar = {
        "lr": Range(0.02, 0.9, log=True),
        "pm": Range(0.0, 1.0),
        "ms": Range(0.002, 0.3, log=True),
        "swaps": Range(3, 200, log=True),
        "samples": Range(1, 30, log=True, on_request=True),
        "patience": Range(1, 30, log=True, on_request=True),
    }
    _traces_curves = True

    @staticmethod
    def _kernels() -> Kernels:
        return Kernels((SWAPS, RELAXATION), mandates=(MANDATED_RELAXATION,), frontiers=(TRACING,))

    def solve(self, problem: Problem, trial: Trial) -> Claim | None:
        if problem.axes:
            self._find_frontier(CurveSearch(problem, trial, counts=True), trial.seed)
            return None
        deadline = deadline_of(trial)
        if is_reachable(problem) is False:
            return Claim.INFEASIBLE
        slave = new_slave(scale(problem), problem.max_count)
        archive = new_archive(1 + self.params.alternatives, problem.max_count)
        reporter = ArchiveReporter(archive, problem.market.size, trial)
        weights = relaxed_weights(slave.problem, deadline - _SEARCH_TIME_SHARE * trial.remaining())
        budget, report = trial.evaluations or UNLIMITED, reporter.report_best
        search_locally(self.params, slave, archive, weights, trial.seed, deadline, report, budget)
        reporter.report_alternatives()
        return None

    def _find_frontier(self, known: CurveSearch, seed: int) -> None:
        """Search in passes over random targets, with more evaluations in each pass.

        It stops when more than `restarts` passes in a row have not improved the curve.
        """
        params, generator = self.params, np.random.default_rng(seed)
        effort, idle = _FIRST_EVALUATIONS, 0
        while not known.is_over() and (params.restarts is None or idle <= params.restarts):
            before = known.curve
            search = point_search(
                params, int(generator.integers(SEED_LIMIT)), known.deadline, effort
            )
            known.find_ends(search)
            shares = (
                generator.permutation(_TARGETS_PER_PASS) + generator.random()
            ) / _TARGETS_PER_PASS
            known.search_along(search, shares)
            known.report()
            effort = min(2 * effort, _MOST_EVALUATIONS)
            idle = idle + 1 if known.curve is before else 0


def point_search(
    params: LocalSearchParameters, seed: int, deadline: float, evaluations: int
) -> PointSearch:
    """The local search for one target of a whole frontier, with up to `evaluations`."""

    def search(slave: Slave, archive: Archive, relaxed: Floats, left: float) -> int:
        budget = int(min(evaluations, left))
        return search_locally(
            params, slave, archive, relaxed, seed, deadline, lambda *_: None, budget
        )

    return search


def min_weights_limit_count(problem: ScaledProblem, relaxed: Floats) -> bool:
    """Whether the relaxation holds more assets than their minimum weights leave room for.

    Few swaps then fit the budget, and there are many local optima.
    """
    return problem.at_most and bool(problem.lower[relaxed > 0].sum() > 1)


def search_locally(
    params: LocalSearchParameters,
    slave: Slave,
    archive: Archive,
    relaxed: Floats,
    seed: int,
    deadline: float,
    report: Callable[[int, int], None],
    evaluations: int = UNLIMITED,
) -> int:
    """Run PBIL with local search, and fill the archive. Returns the number of evaluations.

    `relaxed` has the weights of the continuous relaxation, which set the first probabilities.
    """
    problem = slave.problem
    count = fewest = problem.max_count
    if problem.at_most:
        fewest, slave = 1, slave._replace(problem=problem._replace(at_most=False))
        mandated = int(-np.minimum(problem.rules.count_bounds, 0).sum())
        to_fill_budget = int(np.searchsorted(np.sort(problem.upper).cumsum(), 1.0)) + 1
        likely = int(np.count_nonzero(relaxed)) + _EXTRA_ASSETS
        count = min(count, max(likely, to_fill_budget) + mandated)
    restarts = UNLIMITED if params.restarts is None else params.restarts
    if params.restarts is not None and min_weights_limit_count(problem, relaxed):
        restarts *= _RESTARTS_FACTOR
    settings = EvolutionSettings(
        compact=False,
        samples=params.samples,
        elite=1,
        rate=params.lr,
        mutation_prob=params.pm,
        mutation_shift=params.ms,
        update_prob=UPDATE_PROB,
        patience=params.patience,
        restarts=restarts,
        generations=UNLIMITED,
        evaluations=evaluations,
        fewest=fewest,
        most=count,
    )
    evolution = new_evolution(settings, new_sampler(_start_probabilities(relaxed, count), seed))
    swaps = new_swaps(params.swaps, problem.covariance.diagonal() * problem.risk_factor)
    run_to_end(
        evolution,
        lambda memo: evolve_with_swaps(evolution, swaps, slave, memo, archive, deadline),
        room=room_for_a_generation(evolution, swaps),
        report=report,
    )
    return int(evolution.progress.evaluations)


def _start_probabilities(relaxed: Floats, count: int) -> Floats:
    """The first probability vector. It grows with the square root of each relaxed weight."""
    informed = _EQUAL_WEIGHT_PROBABILITY * np.sqrt(count * np.maximum(relaxed, 0))
    capped: Floats = np.minimum(informed, _START_PROBABILITY_CAP)
    return capped + min(_RANDOM_ASSETS / len(relaxed), _RANDOM_PROBABILITY_CAP)
