"""Is A really better than B? The unit is the point: the seeds of one point are averaged first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from foliobench.model import Floats

LEVEL = 0.05
_RESAMPLES = 2000


@dataclass(frozen=True)
class SignedRanks:
    """`direction` is the sign of the differences, as their ranks weigh them."""

    p_value: float
    direction: int


def signed_rank_test(differences: Floats) -> SignedRanks:
    """Wilcoxon's two-sided test. Zeros are dropped, and ties share their ranks."""
    differences = differences[differences != 0]
    if not len(differences):
        return SignedRanks(1.0, 0)
    from scipy import stats  # slow to import

    ranks = stats.rankdata(np.abs(differences))
    direction = int(np.sign(ranks @ np.sign(differences)))
    if len(differences) <= 50 and abs(np.sign(differences).sum()) == len(differences):
        return SignedRanks(
            min(2.0 ** (1 - len(differences)), 1.0), direction
        )  # exact with ties too
    return SignedRanks(float(stats.wilcoxon(differences).pvalue), direction)


def sign_test(more: int, fewer: int) -> float:
    """The exact one-sided p-value: the chance that a fair coin splits at least this unevenly."""
    count = more + fewer
    return float(sum(math.comb(count, heads) for heads in range(more, count + 1)) / 2**count)


@dataclass(frozen=True, eq=False)
class MeanRanks:
    """Two mean ranks differ, by Nemenyi's test, if they lie `critical_difference` apart."""

    means: Floats
    p_value: float | None
    critical_difference: float


def friedman(scores: Floats) -> MeanRanks:
    """A row for each point and a column for each solver; less is better. The test needs three."""
    from scipy import stats

    points, solvers = scores.shape
    p_value = None
    if solvers > 2:
        p_value = (
            float(stats.friedmanchisquare(*scores.T).pvalue)
            if np.ptp(scores, axis=1).any()
            else 1.0
        )
    quantile = stats.studentized_range.ppf(1 - LEVEL, solvers, math.inf)
    difference = float(quantile * math.sqrt(solvers * (solvers + 1) / (12 * points)))
    return MeanRanks(stats.rankdata(scores, axis=1).mean(axis=0), p_value, difference)


def holm(p_values: Sequence[float]) -> list[float]:
    """Adjusted for testing them all at once, in the order given."""
    adjusted, floor = [1.0] * len(p_values), 0.0
    for place, index in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        floor = adjusted[index] = min(max(floor, (len(p_values) - place) * p_values[index]), 1.0)
    return adjusted


def bootstrap_interval(values: Floats) -> tuple[float, float] | tuple[None, None]:
    """A 95 % percentile interval for the mean, the same at every call."""
    count = len(values)
    if count < 2:
        return None, None
    if not np.ptp(values):
        return float(values[0]), float(values[0])
    random = np.random.default_rng(0)
    means = np.concatenate(
        [
            values[random.integers(count, size=(100, count))].mean(axis=1)
            for _ in range(_RESAMPLES // 100)
        ]
    )
    low, high = np.quantile(means, [LEVEL / 2, 1 - LEVEL / 2])
    return float(low), float(high)
