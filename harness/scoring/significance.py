"""Is A really better than B? The unit is the point: the seeds of one point are averaged first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from foliobench.model import Floats

LEVEL = 0.05
_RESAMPLES = 2000
_EXACT_UP_TO = 100


@dataclass(frozen=True)
class SignedRanks:
    """`direction` is the sign of the differences, as their ranks weigh them."""

    p_value: float
    direction: int


def signed_rank_test(differences: Floats) -> SignedRanks:
    """Wilcoxon's two-sided test. Zeros are dropped, and ties share their ranks.

    It is written out because importing scipy.stats takes as long as a whole leaderboard.
    """
    differences = differences[differences != 0]
    _, group, sizes = np.unique(np.abs(differences), return_inverse=True, return_counts=True)
    ranks = (2 * sizes.cumsum() - sizes + 1)[group]  # doubled, so that shared ranks are whole
    positive, total = int(ranks[differences > 0].sum()), int(ranks.sum())
    smaller = min(positive, total - positive)
    if len(ranks) <= _EXACT_UP_TO:
        chances = np.zeros(smaller + 1)
        chances[0] = 1.0
        for rank in ranks:
            chances[rank:] += chances[: max(smaller + 1 - rank, 0)].copy()
            chances /= 2
        tail = float(chances.sum())
    else:
        deviation = math.sqrt(float((ranks.astype(np.float64) ** 2).sum())) / 2
        tail = math.erfc((total / 2 - smaller) / deviation / math.sqrt(2)) / 2
    return SignedRanks(min(2 * tail, 1.0), int(np.sign(2 * positive - total)))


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
