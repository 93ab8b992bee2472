"""PBIL with swap local search, started from the relaxation."""

import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from pydantic import Field

from foliobench.adapter import Claim, Parameters, Range, Solver, Trial
from foliobench.adapter.kernels import Kernels
from foliobench.model import Floats, Problem
from foliobench.model.reach import is_reachable
from foliobench.solvers.compiled.parts import Part
from foliobench.solvers.hybrids.evolution import (
    GENERATIONS,
    UNLIMITED,
    Settings,
    new_search,
)
from foliobench.solvers.hybrids.sampling import new_sampler
from foliobench.solvers.local_search.frontier import TRACING, CurveSearch, PointSearch
from foliobench.solvers.local_search.swaps import (
    evolve_with_swaps,
    new_swaps,
    room_for_a_generation,
)
from foliobench.solvers.relaxation.relaxing import MANDATED_RELAXATION, RELAXATION, relaxed_weights
from foliobench.solvers.reporting import ArchiveReporter, deadline_of
from foliobench.solvers.slave.allocation import SLAVE, practice_problem
from foliobench.solvers.slave.archive import Archive, new_archive
from foliobench.solvers.slave.fitness import Slave, new_slave
from foliobench.solvers.slave.memo import has_room, new_memo
from foliobench.solvers.slave.scaling import Scaled, scale

# On a whole frontier. A few descents at each target find most selections, and the rest come later.
_TARGETS_A_PASS = 16
_FIRST_EVALUATIONS, _MOST_EVALUATIONS = 60, 2000


class LocalSearchParameters(Parameters):
    lr: float = Field(0.25, gt=0, le=1, description="learning rate")
    pm: float = Field(0.2, ge=0, le=1, description="chance of a mutation in each generation")
    ms: float = Field(0.02, ge=0, le=1, description="mutation shift")
    samples: int = Field(6, ge=1, le=1000, description="descents in each generation")
    swaps: int = Field(30, ge=1, le=1000, description="best-ranked swaps tried at each step")
    patience: int = Field(
        4, ge=1, le=10**9, description="generations without a better fitness before a restart"
    )
    restarts: int | None = Field(
        12, ge=0, le=10**12, description="restarts before it stops; none: until the limit"
    )
    alternatives: int = Field(4, ge=0, le=100, description="near-best portfolios to keep")


def _rehearse() -> None:
    slave, archive = new_slave(scale(practice_problem()), 2), new_archive(1, 2)
    search_locally(
        LocalSearchParameters(), slave, archive, np.ones(4), 0, math.inf, lambda *_: None
    )


SWAPS = Part(_rehearse, seconds=12, needs=(SLAVE, GENERATIONS))


class PbilLs(Solver):
    """PBIL with swap local search, a start informed by the relaxation, and restarts."""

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
        weights = relaxed_weights(slave.problem, deadline - 0.8 * trial.remaining())
        budget, report = trial.evaluations or UNLIMITED, reporter.report_best
        search_locally(self.params, slave, archive, weights, trial.seed, deadline, report, budget)
        reporter.report_alternatives()
        return None

    def _find_frontier(self, known: CurveSearch, seed: int) -> None:
        """In passes over random targets, each with more effort at a target than the one before.

        It stops after as many passes without a better curve as it may have `restarts`.
        """
        params, generator = self.params, np.random.default_rng(seed)
        effort, idle = _FIRST_EVALUATIONS, 0
        while not known.is_over() and (params.restarts is None or idle <= params.restarts):
            before = known.curve
            search = point_search(params, int(generator.integers(2**31)), known.deadline, effort)
            known.find_ends(search)
            shares = (generator.permutation(_TARGETS_A_PASS) + generator.random()) / _TARGETS_A_PASS
            known.search_along(search, shares)
            known.report()
            effort = min(2 * effort, _MOST_EVALUATIONS)
            idle = idle + 1 if known.curve is before else 0


def point_search(
    params: LocalSearchParameters, seed: int, deadline: float, evaluations: int
) -> PointSearch:
    """For one target of a whole frontier."""

    def search(slave: Slave, archive: Archive, relaxed: Floats, left: float) -> int:
        budget = int(min(evaluations, left))
        return search_locally(
            params, slave, archive, relaxed, seed, deadline, lambda *_: None, budget
        )

    return search


def is_crowded(problem: Scaled, relaxed: Floats) -> bool:
    """Minimum weights limit the count. Few swaps then fit the budget, and local optima are many."""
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
    """Fill the archive, from the assets that `relaxed` favours. Returns the evaluations made."""
    problem = slave.problem
    size = len(relaxed)
    # Room for far more assets than the relaxation holds would only make each QP larger.
    count = fewest = problem.max_count
    if problem.at_most:
        fewest, slave = 1, slave._replace(problem=problem._replace(at_most=False))
        wanted = int(-np.minimum(problem.rules.count_bounds, 0).sum())  # by a mandate
        enough = int(np.searchsorted(np.sort(problem.upper).cumsum(), 1.0)) + 1
        count = min(count, max(int(np.count_nonzero(relaxed)) + 10, enough) + wanted)
    settings = Settings(
        compact=False,
        samples=params.samples,
        elite=1,
        rate=params.lr,
        mutation_prob=params.pm,
        mutation_shift=params.ms,
        update_prob=0.5,
        patience=params.patience,
        restarts=UNLIMITED
        if params.restarts is None
        else params.restarts * (5 if is_crowded(problem, relaxed) else 1),
        generations=UNLIMITED,
        evaluations=evaluations,
        fewest=fewest,
        most=count,
    )
    start = np.minimum(0.7 * np.sqrt(count * np.maximum(relaxed, 0)), 0.8) + min(3 / size, 0.1)
    search = new_search(settings, new_sampler(start, seed))
    swaps = new_swaps(params.swaps, problem.covariance.diagonal() * problem.risk_factor)
    room = room_for_a_generation(search, swaps)
    memo = new_memo(room)
    going = True
    while going:
        going = evolve_with_swaps(search, swaps, slave, memo, archive, deadline)
        report(search.progress.evaluations, search.progress.found_after)
        if not has_room(memo, room):
            memo = new_memo(room, memo)
    return int(search.progress.evaluations)
