"""Compares solvers in pairs, point by point: by loss, and where the losses tie, by time."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats
from foliobench.scoring.ranking import Point, PointScore, SolverScore
from foliobench.scoring.significance import (
    LEVEL,
    MeanRanks,
    friedman,
    holm,
    signed_rank_test,
    smallest_p_value,
)

_LOSS_DECIMALS = 9  # a smaller difference in loss is rounding error, and counts as a tie


class _Margin(NamedTuple):
    """A solver is faster only if it wins by `factor`, after `offset` is added to both times."""

    offset: float
    factor: float


# Even two copies of one solver differ steadily in seconds: one always runs first, on a cold cache.
_MARGINS = {"s": _Margin(1e-3, 1.25), "evaluations": _Margin(1.0, 1.0)}


class _Test(NamedTuple):
    p_value: float
    direction: int
    points: int


@dataclass(frozen=True, eq=False)
class PairComparison:
    """Two solvers compared. Each array has a value for each shared point.

    A value is positive where the first solver did better.
    """

    first: SolverScore
    second: SolverScore
    loss_differences: Floats
    time_signs: Floats  # 1 or −1, or 0 if the times are within the margin
    p_value: float
    adjusted_p: float | None  # by Holm's correction; None if too few points differ for a test
    winner: SolverScore | None  # None unless the difference is significant
    by: str  # the test that the p-values come from: "gap" or "time"
    is_testable: bool  # they share enough points for some result to be significant

    @property
    def signs(self) -> Floats:
        """1 where the first solver wins, −1 where it loses, and 0 for a tie."""
        return _signs(self.loss_differences, self.time_signs)

    @property
    def effect(self) -> float | None:
        """Vargha and Delaney's A, paired: the share of points won, with a tie as half a win."""
        return float(self.signs.mean() + 1) / 2 if len(self.signs) else None


def ranked(table: list[SolverScore]) -> list[SolverScore]:
    return [each for each in table if each.rank is not None]


def compare_all_pairs(table: list[SolverScore], unit: str) -> list[PairComparison]:
    """Compares every pair of ranked solvers. The one with the better rank is `first`."""
    return compare_pairs(list(combinations(ranked(table), 2)), unit)


def compare_pairs(pairs: list[tuple[SolverScore, SolverScore]], unit: str) -> list[PairComparison]:
    """Runs two signed-rank tests on each pair, one on the losses and one on the times.

    Holm's correction covers every test that has enough points to be significant.
    """
    measured = [
        _differences(first, second, _shared(first, second), unit) for first, second in pairs
    ]
    tests = {}
    for place, (losses, logs) in enumerate(measured):
        tests[place, "gap"] = _loss_test(losses)
        tests[place, "time"] = _time_test(losses, logs, unit)
    counted = [key for key, test in tests.items() if smallest_p_value(test.points) < LEVEL]
    corrected = dict(zip(counted, holm([tests[key].p_value for key in counted]), strict=True))
    found = []
    for place, ((first, second), (losses, logs)) in enumerate(zip(pairs, measured, strict=True)):
        gap, time = (corrected.get((place, by), math.inf) for by in ("gap", "time"))
        by, p_value = ("gap", gap) if gap < LEVEL or gap <= time else ("time", time)
        test = tests[place, by]
        better = first if test.direction > 0 else second
        # The corrected p-value if one solver had won at every shared point.
        best_case = smallest_p_value(len(losses)) * max(len(counted), len(pairs))
        found.append(
            PairComparison(
                first=first,
                second=second,
                loss_differences=losses,
                time_signs=_time_signs(logs, unit),
                p_value=test.p_value,
                adjusted_p=None if p_value == math.inf else p_value,
                winner=better if p_value < LEVEL else None,
                by=by,
                is_testable=best_case < LEVEL or p_value < LEVEL,
            )
        )
    return found


def mean_ranks(table: list[SolverScore], unit: str) -> tuple[int, MeanRanks] | None:
    """The number of points that all solvers share, and Friedman's test on those points.

    At each point, a solver scores its losses to the others minus its wins. Time breaks ties only
    if all solvers are timed, since it would otherwise move the others past an untimed one.
    """
    if len(table) < 2 or not (points := _shared(*table)):
        return None
    by_time = all(each.is_timed for each in table)
    scores = np.zeros((len(points), len(table)))
    for (a, first), (b, second) in combinations(enumerate(table), 2):
        losses, logs = _differences(first, second, points, unit)
        signs = _signs(losses, _time_signs(logs, unit) if by_time else 0.0)
        scores[:, a] -= signs
        scores[:, b] += signs
    return len(points), friedman(scores)


def _loss_test(losses: Floats) -> _Test:
    test = signed_rank_test(losses)
    return _Test(test.p_value, test.direction, int(np.count_nonzero(losses)))


def _time_test(losses: Floats, logs: Floats, unit: str) -> _Test:
    """Tests whether one solver is faster by more than the margin, where the losses tie."""
    tied = logs[(losses == 0) & ~np.isnan(logs)]
    side = int(np.sign(np.median(tied))) if len(tied) else 0
    test = signed_rank_test(side * tied - math.log(_MARGINS[unit].factor) * abs(side))
    # The solver with the greater total loss cannot win on time.
    wins = test.direction > 0 and side * losses.sum() >= 0
    return _Test(test.p_value if wins else 1.0, side, len(tied))


def _signs(losses: Floats, time_signs: Floats | float) -> Floats:
    return np.where(losses != 0, np.sign(losses), time_signs)


def _time_signs(logs: Floats, unit: str) -> Floats:
    return np.where(np.abs(logs) > math.log(_MARGINS[unit].factor), np.sign(logs), 0.0)


def _shared(first: SolverScore, *others: SolverScore) -> list[Point]:
    return [point for point in first.results if all(point in each.results for each in others)]


def _differences(first: SolverScore, second: SolverScore, points: list[Point], unit: str) -> Floats:
    """Two rows: the second solver's loss minus the first's, and the log of their times' ratio."""
    columns = [_difference(first.results[each], second.results[each], unit) for each in points]
    return np.reshape(columns, (-1, 2)).T


def _difference(first: PointScore, second: PointScore, unit: str) -> tuple[float, float]:
    offset, log_ratio = _MARGINS[unit].offset, math.nan
    if first.time is not None and second.time is not None:  # giving up sooner is not a win
        log_ratio = math.log((second.time + offset) / (first.time + offset))
    return round(second.loss - first.loss, _LOSS_DECIMALS), log_ratio
