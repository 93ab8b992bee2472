"""Significance tests. Callers give one value for each point, with its seeds averaged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from foliobench.model import Floats

LEVEL = 0.05  # the usual significance level
_RESAMPLES = 2000  # a usual number for a 95 % bootstrap interval
_RESAMPLES_PER_BATCH = 100  # limits the memory that resampling takes
# SciPy's limit for the exact distribution. Above it, SciPy uses the normal approximation.
_MAX_EXACT_SIZE = 50


@dataclass(frozen=True)
class SignedRanks:
    """`direction` is the sign of the sum of the signed ranks: 1, −1 or 0."""

    p_value: float
    direction: int


def smallest_p_value(count: int) -> float:
    """The p-value of the signed-rank test when all `count` differences have the same sign."""
    return 2.0 ** (1 - count)


def signed_rank_test(differences: Floats) -> SignedRanks:
    """Wilcoxon's signed-rank test, two-sided. Zeros are dropped, and ties share their ranks."""
    differences = differences[differences != 0]
    if not len(differences):
        return SignedRanks(1.0, 0)
    from scipy import stats  # slow to import

    ranks = stats.rankdata(np.abs(differences))
    direction = int(np.sign(ranks @ np.sign(differences)))
    count = len(differences)
    if count <= _MAX_EXACT_SIZE and abs(np.sign(differences).sum()) == count:
        return SignedRanks(smallest_p_value(count), direction)  # exact, even with ties
    return SignedRanks(float(stats.wilcoxon(differences).pvalue), direction)


def sign_test(more: int, fewer: int) -> float:
    """The exact one-sided p-value: the chance that a fair coin splits at least this unevenly."""
    count = more + fewer
    return float(sum(math.comb(count, heads) for heads in range(more, count + 1)) / 2**count)


@dataclass(frozen=True, eq=False)
class MeanRanks:
    """The result of Friedman's test.

    Two mean ranks differ, by Nemenyi's test, if they lie `critical_difference` apart.
    """

    means: Floats
    p_value: float | None
    critical_difference: float


def friedman(scores: Floats) -> MeanRanks:
    """Friedman's test. `scores` has a row for each point and a column for each solver.

    A lower score is better. With fewer than three solvers, there is no p-value.
    """
    from scipy import stats

    points, solvers = scores.shape
    p_value = None
    if solvers > 2:
        all_tied = not np.ptp(scores, axis=1).any()
        p_value = 1.0 if all_tied else float(stats.friedmanchisquare(*scores.T).pvalue)
    quantile = stats.studentized_range.ppf(1 - LEVEL, solvers, math.inf)
    difference = float(quantile * math.sqrt(solvers * (solvers + 1) / (12 * points)))
    return MeanRanks(stats.rankdata(scores, axis=1).mean(axis=0), p_value, difference)


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down correction for multiple tests. The order of the p-values is kept."""
    adjusted, floor = [1.0] * len(p_values), 0.0
    for place, index in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        floor = adjusted[index] = min(max(floor, (len(p_values) - place) * p_values[index]), 1.0)
    return adjusted


def bootstrap_interval(values: Floats) -> tuple[float, float] | tuple[None, None]:
    """A 95 % percentile bootstrap interval for the mean. It is seeded, so it always repeats."""
    count = len(values)
    if count < 2:
        return None, None
    if not np.ptp(values):
        return float(values[0]), float(values[0])
    random = np.random.default_rng(0)
    means = np.concatenate(
        [
            values[random.integers(count, size=(_RESAMPLES_PER_BATCH, count))].mean(axis=1)
            for _ in range(_RESAMPLES // _RESAMPLES_PER_BATCH)
        ]
    )
    low, high = np.quantile(means, [LEVEL / 2, 1 - LEVEL / 2])
    return float(low), float(high)
