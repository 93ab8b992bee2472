"""Solvers compared point by point: by gap, and where the gaps tie, by the time to reach them."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats
from foliobench.scoring.significance import LEVEL, MeanRanks, friedman, holm, signed_rank_test
from foliobench.scoring.standings import Result, Standing

# Two copies of one solver differ steadily by a little: one always runs first, on a cold cache.
# So a time is sooner only if, with the first number added to both, it wins by the second's factor.
_MARGINS = {"s": (1e-3, 1.25), "evaluations": (1.0, 1.0)}


class _Test(NamedTuple):
    p_value: float
    direction: int
    points: int


def _least_p(points: int) -> float:
    """Of a two-sided signed-rank test, when all the differences have one sign."""
    return 2.0 ** (1 - points)


@dataclass(frozen=True, eq=False)
class Duel:
    """At each shared point, positive where the first solver did better."""

    first: Standing
    second: Standing
    in_loss: Floats
    in_time: Floats  # 1, −1 or, within the margin, 0
    p_value: float
    adjusted: float | None  # None if too few points differ for either test
    leader: Standing | None  # if the test finds one
    by: str  # gap or time
    is_testable: bool  # they share enough points for some result to pass

    @property
    def signs(self) -> Floats:
        return np.where(self.in_loss != 0, np.sign(self.in_loss), self.in_time)

    @property
    def effect(self) -> float | None:
        """Vargha and Delaney's A, paired: the first's share of the points, with ties as halves."""
        return float(self.signs.mean() + 1) / 2 if len(self.signs) else None


def ranked(table: list[Standing]) -> list[Standing]:
    return [each for each in table if each.rank is not None]


def duels(table: list[Standing], unit: str) -> list[Duel]:
    """Each pair, the higher rank first."""
    return tested(list(combinations(ranked(table), 2)), unit)


def tested(pairs: list[tuple[Standing, Standing]], unit: str) -> list[Duel]:
    """Holm's correction is over every test that the pairs have enough differences for."""
    lead = math.log(_MARGINS[unit][1])
    measured = [_differences(*pair, unit) for pair in pairs]
    tests = {}
    for place, (losses, logs) in enumerate(measured):
        by_gap, tied = signed_rank_test(losses), logs[(losses == 0) & ~np.isnan(logs)]
        tests[place, "gap"] = _Test(by_gap.p_value, by_gap.direction, int(np.count_nonzero(losses)))
        side = int(np.sign(np.median(tied))) if len(tied) else 0
        by_time = signed_rank_test(side * tied - lead * abs(side))
        # Being sooner makes up for no loss in quality.
        wins = by_time.direction > 0 and side * losses.sum() >= 0
        tests[place, "time"] = _Test(by_time.p_value if wins else 1.0, side, len(tied))
    counted = [key for key, test in tests.items() if _least_p(test.points) < LEVEL]
    adjusted = dict(zip(counted, holm([tests[key].p_value for key in counted]), strict=True))
    found = []
    for place, ((first, second), (losses, logs)) in enumerate(zip(pairs, measured, strict=True)):
        gap, time = (adjusted.get((place, by), math.inf) for by in ("gap", "time"))
        by, p_value = ("gap", gap) if gap < LEVEL or gap <= time else ("time", time)
        test = tests[place, by]
        leader = None if p_value >= LEVEL else first if test.direction > 0 else second
        # The best case: one solver wins at every shared point, however these happened to split.
        least = _least_p(len(losses)) * max(len(counted), len(pairs))
        corrected = None if p_value == math.inf else p_value
        is_testable = least < LEVEL or leader is not None
        found.append(
            Duel(
                first,
                second,
                losses,
                _sooner(logs, unit),
                test.p_value,
                corrected,
                leader,
                by,
                is_testable,
            )
        )
    return found


def mean_ranks(table: list[Standing], unit: str) -> tuple[int, MeanRanks] | None:
    """How many points they all have, and the ranks there: by duels lost, less duels won.

    If one is not timed, time counts for none: it would move the others past that one.
    """
    points = (
        [point for point in table[0].results if all(point in each.results for each in table)]
        if table
        else []
    )
    if len(table) < 2 or not points:
        return None
    by_time = all(each.is_timed for each in table)
    scores = np.zeros((len(points), len(table)))
    for (a, first), (b, second) in combinations(enumerate(table), 2):
        losses, logs = np.transpose(
            [_compare(first.results[p], second.results[p], unit) for p in points]
        )
        signs = np.where(losses != 0, np.sign(losses), _sooner(logs, unit) if by_time else 0.0)
        scores[:, a] -= signs
        scores[:, b] += signs
    return len(points), friedman(scores)


def _sooner(logs: Floats, unit: str) -> Floats:
    return np.where(np.abs(logs) > math.log(_MARGINS[unit][1]), np.sign(logs), 0.0)


def _differences(first: Standing, second: Standing, unit: str) -> Floats:
    shared = [
        (own, second.results[point])
        for point, own in first.results.items()
        if point in second.results
    ]
    return np.reshape([_compare(*pair, unit) for pair in shared], (-1, 2)).T


def _compare(first: Result, second: Result, unit: str) -> tuple[float, float]:
    """By how much the second is worse in loss, and the logarithm of how much later it is."""
    slack, later = _MARGINS[unit][0], math.nan  # to give up sooner is nothing
    if first.time is not None and second.time is not None:
        later = math.log((second.time + slack) / (first.time + slack))
    return round(second.loss - first.loss, 9), later
