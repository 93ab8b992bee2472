"""Each solver's scores on a set of trials, and the ranks that follow."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from statistics import fmean
from typing import NamedTuple

import numpy as np

from foliobench.model.outcome import Status
from foliobench.scoring.trials import ScoredRun, ScoredTrial
from foliobench.store.records import ConfigurationRecord, MarketRecord

Point = tuple[MarketRecord, int]
_LOSS_DECIMALS = 10  # mean losses that agree to this many decimals differ only by rounding error


class PointScore(NamedTuple):
    """The score of one solver at one point, averaged over its seeds."""

    loss: float
    time: float | None  # the ERT; without a hit, the mean time to its best portfolio, if any


@dataclass(frozen=True)
class SolverScore:
    """One row of a leaderboard. docs/reference/measures.md defines the measures.

    Means are over the trials that found a portfolio. The loss, the coverage and the hit rate are
    over all trials on feasible points.
    """

    configuration: ConfigurationRecord
    trials: int
    feasible: int  # trials on feasible points
    solved: int  # trials on feasible points that found a portfolio
    hits: int
    points: int
    proved: int  # points that every seed proved
    ape: float | None
    ape_spread: float | None
    ape_trials: int  # trials at which the APE is defined
    med: float | None
    variance_error: float | None
    return_error: float | None
    mean_deviation: float | None
    median_deviation: float | None
    ae: float | None
    gap: float | None
    loss: float | None
    results: dict[Point, PointScore]
    seed_losses: list[float]  # for each seed, the mean over the points
    expected_time: float | None
    proves: bool  # it is an exact solver: it gives bounds or claims optima
    time_to_best: float | None
    statuses: Counter[str]
    killed: int
    contradicted: int
    is_timed: bool  # if false, its times cannot be compared, and an equal loss is a tie
    # Only for whole frontiers:
    hypervolume: float | None
    igd_plus: float | None
    epsilon: float | None
    equal_count_gap: float | None
    front_size: float | None
    # Only for trials with held-out dates:
    risk: float | None
    test_risk: float | None
    mean_return: float | None
    test_return: float | None
    rank: int | None = None

    @property
    def coverage(self) -> float | None:
        return self.solved / self.feasible if self.feasible else None

    @property
    def hit_rate(self) -> float | None:
        return self.hits / self.feasible if self.feasible else None


def rank_by_market(run: ScoredRun) -> dict[MarketRecord | None, list[SolverScore]]:
    """Rank the solvers on each market.

    With more than one market, the key None has all of them together.
    """
    groups: dict[MarketRecord | None, list[ScoredTrial]] = defaultdict(list)
    for scored in run.trials:
        groups[scored.trial.market].append(scored)
    if len(groups) > 1:
        groups[None] = run.trials
    return {market: rank_solvers(trials) for market, trials in groups.items()}


def rank_solvers(trials: list[ScoredTrial]) -> list[SolverScore]:
    """Ranks the solvers by their loss, and equal losses by time. The best comes first.

    A solver that found no portfolio has no rank. One whose times cannot be compared shares the
    best rank among the solvers with the same loss.
    """
    groups = defaultdict(list)
    for scored in trials:
        groups[scored.trial.configuration].append(scored)
    table = [_solver_score(configuration, own) for configuration, own in groups.items()]
    table.sort(key=lambda each: (_loss_of(each), not each.is_timed, _time_of(each)))
    solved, ranked = [each for each in table if each.solved], []
    for place, each in enumerate(solved):
        ahead = place if each.is_timed else sum(_loss_of(s) < _loss_of(each) for s in solved)
        ranked.append(replace(each, rank=ahead + 1))
    ranked.sort(key=lambda each: each.rank or 0)
    return ranked + [each for each in table if not each.solved]


def mean(values: Iterable[float | None]) -> float | None:
    """The mean of the values that are not None, or None if there are none."""
    present = [value for value in values if value is not None]
    return math.fsum(present) / len(present) if present else None


def expected_time(trials: list[ScoredTrial]) -> float | None:
    """Expected running time (ERT): the time before hits and of all other trials, per hit."""
    hits = sum(each.is_hit for each in trials)
    spent = ((each.trial.found_at or 0.0) if each.is_hit else each.trial.seconds for each in trials)
    return math.fsum(spent) / hits if hits else None


def _point_score(trials: list[ScoredTrial]) -> PointScore:
    time = expected_time(trials) or mean(each.trial.found_at for each in trials)
    return PointScore(fmean(each.loss for each in trials), time if trials[0].is_timed else None)


def _loss_of(score: SolverScore) -> float:
    return math.inf if score.loss is None else round(score.loss, _LOSS_DECIMALS)


def _time_of(score: SolverScore) -> float:
    return score.expected_time or mean(each.time for each in score.results.values()) or 0.0


def _solver_score(configuration: ConfigurationRecord, trials: list[ScoredTrial]) -> SolverScore:
    feasible = [scored for scored in trials if scored.reference.feasible]
    solved = [scored for scored in feasible if scored.gap is not None]
    hits = [scored for scored in solved if scored.is_hit]
    by_seed = defaultdict(list)
    for scored in solved:
        by_seed[scored.trial.seed].append(scored.measures.error)
    seed_apes = [ape for errors in by_seed.values() if (ape := mean(errors)) is not None]
    points = {scored.trial.place for scored in trials}
    unproved = {scored.trial.place for scored in trials if not scored.proved}
    deviations = [each for scored in solved if (each := scored.measures.deviation) is not None]
    by_point, losses = defaultdict(list), defaultdict(list)
    for scored in feasible:
        by_point[scored.trial.place].append(scored)
        losses[scored.trial.seed].append(scored.loss)
    proves = any(
        each.trial.bound is not None or each.trial.status == Status.OPTIMAL for each in trials
    )
    is_timed = trials[0].is_timed
    tested = [scored.trial for scored in solved if scored.trial.test_risk is not None]
    seconds = sum(scored.trial.seconds for scored in trials)
    return SolverScore(
        configuration=configuration,
        trials=len(trials),
        feasible=len(feasible),
        solved=len(solved),
        hits=len(hits),
        points=len(points),
        proved=len(points - unproved) if proves else 0,
        proves=proves,
        ape=mean(scored.measures.error for scored in solved),
        ape_spread=float(np.std(seed_apes, ddof=1)) if len(seed_apes) > 1 else None,
        ape_trials=sum(scored.measures.error is not None for scored in solved),
        med=mean(scored.measures.distance for scored in solved),
        variance_error=mean(scored.measures.variance_error for scored in solved),
        return_error=mean(scored.measures.return_error for scored in solved),
        mean_deviation=mean(deviations),
        median_deviation=float(np.median(deviations)) if deviations else None,
        ae=seconds / len(solved) if solved and is_timed else None,
        gap=mean(scored.gap for scored in solved),
        loss=mean(scored.loss for scored in feasible),
        results={point: _point_score(each) for point, each in by_point.items()},
        seed_losses=[fmean(each) for each in losses.values()],
        expected_time=expected_time(feasible) if is_timed else None,
        time_to_best=mean(scored.trial.found_at for scored in hits) if is_timed else None,
        is_timed=is_timed,
        hypervolume=mean(scored.hypervolume for scored in solved),
        igd_plus=mean(scored.indicators.igd_plus for scored in solved),
        epsilon=mean(scored.indicators.epsilon for scored in solved),
        equal_count_gap=mean(scored.indicators.equal_count_gap for scored in solved),
        front_size=mean(len(each.trial.front.returns) for each in solved if each.trial.front),
        risk=mean(trial.variance for trial in tested),
        test_risk=mean(trial.test_risk for trial in tested),
        mean_return=mean(trial.mean_return for trial in tested),
        test_return=mean(trial.test_return for trial in tested),
        statuses=Counter(scored.trial.status for scored in trials),
        killed=sum(scored.trial.killed for scored in trials),
        contradicted=sum(scored.contradiction is not None for scored in trials),
    )
