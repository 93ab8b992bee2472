"""Scores each trial against its reference and against the unconstrained frontier."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from foliobench.model import Form
from foliobench.model.outcome import Status
from foliobench.scoring import measures
from foliobench.scoring.indicators import Indicators, ReferenceSet
from foliobench.scoring.references import Reference, references_of
from foliobench.store.records import ProblemRecord, StoredRun, TrialRecord

# A trial without a portfolio loses 100 %, or twice the worst gap at its point if that is more.
# So a solver never gains by skipping a hard point.
_MIN_MISS_LOSS = 1.0
_MISS_FACTOR = 2.0


class Measures(NamedTuple):
    """One portfolio's terms of APE, Chang et al.'s deviation, MED and Cura's two errors."""

    error: float | None = None
    deviation: float | None = None
    distance: float | None = None
    variance_error: float | None = None
    return_error: float | None = None


_UNMEASURED, _NO_INDICATORS = Measures(), Indicators()


class ScoredTrial(NamedTuple):
    """A stored trial with its scores against the reference.

    The measures are None without a verified portfolio.
    """

    trial: TrialRecord
    reference: Reference
    gap: float | None
    miss_loss: float  # the loss of a trial that finds no portfolio at this point
    measures: Measures
    contradiction: str | None
    proved: bool  # it claims a proof, and nothing contradicts its solver
    is_timed: bool  # its time can be compared with that of the others that are timed
    indicators: Indicators = _NO_INDICATORS
    # Trials whose curve equals the reference have fronts that differ only in how the curve was
    # sampled. They all count as hits, and share the smallest of their gaps. Otherwise None.
    shared_gap: float | None = None

    @property
    def is_hit(self) -> bool:
        return self.gap == 0 or self.shared_gap is not None

    @property
    def loss(self) -> float:
        return self.miss_loss if self.gap is None else self.shared_gap or self.gap

    @property
    def hypervolume(self) -> float | None:
        objective = self.trial.objective
        is_front = self.trial.problem.form is Form.FRONTIER
        return abs(objective) if is_front and objective is not None else None

    @property
    def answered(self) -> bool:
        """Whether it found a portfolio, or rightly claimed that there is none."""
        return self.gap is not None or (self.proved and self.reference.proved)


@dataclass(frozen=True)
class ScoredRun:
    """A stored run with the scores of its trials.

    With a `budget`, its trials are cut there, and their times are counts of evaluations.
    """

    stored: StoredRun
    references: dict[ProblemRecord, Reference]
    trials: list[ScoredTrial]
    budget: int | None = None
    left_out: tuple[str, ...] = ()  # solvers that could not be cut at the budget
    held_back_by: str | None = None  # the solver whose slowest trial set the budget

    @property
    def is_of_frontiers(self) -> bool:
        return self.stored.run.form is Form.FRONTIER

    @property
    def is_tested(self) -> bool:
        """Whether it has figures on held-out dates."""
        return any(each.trial.test_risk is not None for each in self.trials)

    @property
    def point_noun(self) -> str:
        """What tables call one of its problems."""
        return "frontier" if self.is_of_frontiers else "point"

    @property
    def unit(self) -> str:
        return "s" if self.budget is None else "evaluations"

    @property
    def limit(self) -> float:
        return self.budget or self.stored.run.time_limit

    @property
    def timed(self) -> "ScoredRun":
        """The same run with only the trials whose times can be compared."""
        return replace(self, trials=[each for each in self.trials if each.is_timed])


def score_trials(stored: StoredRun, in_evaluations: bool = False) -> ScoredRun:
    """`in_evaluations` says that times are counts of evaluations, which are always comparable."""
    are_comparable = in_evaluations or not stored.differences
    established = references_of(stored)
    known = established.references
    believed = {
        each for each in stored.configurations if each.witness not in established.discredited
    }
    gaps = [
        None if trial.objective is None else known[trial.problem].gap(trial.objective)
        for trial in stored.trials
    ]
    miss_losses = dict.fromkeys(known, _MIN_MISS_LOSS)
    for trial, gap in zip(stored.trials, gaps, strict=True):
        miss_losses[trial.problem] = max(miss_losses[trial.problem], _MISS_FACTOR * (gap or 0.0))
    against_frontier = _frontier_measures(stored)
    scored = []
    for trial, gap in zip(stored.trials, gaps, strict=True):
        reference = known[trial.problem]
        contradiction = reference.contradiction(trial)
        claimed = trial.status in (Status.OPTIMAL, Status.INFEASIBLE)
        scored.append(
            ScoredTrial(
                trial=trial,
                reference=reference,
                gap=gap,
                miss_loss=miss_losses[trial.problem],
                measures=against_frontier.get(trial.id, _UNMEASURED),
                contradiction=contradiction,
                proved=claimed and contradiction is None and trial.configuration in believed,
                is_timed=are_comparable and not trial.configuration.imported,
            )
        )
    if stored.run.form is Form.FRONTIER:
        scored = _with_indicators(scored)
    return ScoredRun(stored, known, scored)


def _with_indicators(scored: list[ScoredTrial]) -> list[ScoredTrial]:
    sets: dict[ProblemRecord, ReferenceSet] = {}
    changed, hits = {}, defaultdict(list)
    for each in scored:
        trial, reference = each.trial, each.reference
        if trial.front and reference.front:
            if trial.problem not in sets:
                sets[trial.problem] = ReferenceSet(reference.front, trial.axes)
            indicators = sets[trial.problem].indicators(trial.front)
            changed[trial.id] = each._replace(indicators=indicators)
            if trial.front.curve and reference.gap(trial.front.attained) == 0:
                hits[trial.problem].append(changed[trial.id])
    for own in hits.values():
        least = min(each.loss for each in own)
        changed |= {each.trial.id: each._replace(shared_gap=least) for each in own}
    return [changed.get(each.trial.id, each) for each in scored]


def _frontier_measures(stored: StoredRun) -> dict[int, Measures]:
    by_market = defaultdict(list)
    for trial in stored.trials:
        # The unconstrained frontier is fully invested, so a portfolio with cash can beat it.
        if trial.variance is not None and not trial.problem.max_cash:
            by_market[trial.market].append(trial)
    measured = {}
    for market, trials in by_market.items():
        numbers = [(trial.problem.level, trial.variance, trial.mean_return) for trial in trials]
        levels, variances, returns = np.array(numbers, dtype=np.float64).T
        frontier = market.frontier
        errors = measures.percentage_errors(frontier, stored.run.form, levels, variances, returns)
        deviations = measures.deviations(frontier, variances, returns)
        distances, in_variance, in_return = measures.nearest_row_errors(
            frontier, variances, returns
        )
        share = measures.NEARLY_REPLICATED if market.benchmark else measures.NEARLY_RISKLESS
        least = share * trials[0].problem.variance_scale
        riskless = measures.is_nearly_riskless(frontier, stored.run.form, levels, returns, least)
        for percentages in (errors, deviations, in_variance, in_return):
            percentages[riskless] = np.nan
        columns = (errors, deviations, distances, in_variance, in_return)
        for trial, row in zip(trials, np.transpose(columns).tolist(), strict=True):
            measured[trial.id] = Measures(*(None if math.isnan(each) else each for each in row))
    return measured
