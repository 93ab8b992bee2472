"""Seeded factor models that stand in for the OR-Library markets.

They are the same on every machine. The draws come from the one stream that Python promises not to
change; loadings are multiples of 1/4096, so that their products add up exactly in any order; and
means and volatilities are rounded to six places, as in OR-Library's files.
"""

import math
import random
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from foliobench.model import Floats, Market

# The numbers in this module define the markets. Changing any of them changes every digest.
_LEAST_LOADING = 1e-9  # keeps the divisor positive for an asset with no minor factor
_MINOR_FACTORS = 24
_SECTORS = 12
_GRID = 4096  # a power of two, so that multiples of its inverse are exact
_WEEKS = 290  # returns, as in OR-Library's index-tracking files


@dataclass(frozen=True)
class Profile:
    mean_return: float
    return_spread: float
    volatilities: tuple[float, float, float]  # least, median, greatest
    mean_correlation: float


PROFILES = {
    31: Profile(0.0035, 0.0022, (0.036, 0.045, 0.069), 0.53),
    85: Profile(0.0015, 0.0024, (0.021, 0.033, 0.068), 0.21),
    89: Profile(0.0027, 0.0016, (0.024, 0.034, 0.053), 0.25),
    98: Profile(0.0029, 0.0020, (0.021, 0.033, 0.064), 0.16),
    225: Profile(-0.0015, 0.0022, (0.026, 0.043, 0.074), 0.48),
}


def synthetic_market(size: int) -> Market:
    """Make `synthetic-<size>`, with the statistics of the real market nearest in size."""
    profile = PROFILES[min(PROFILES, key=lambda known: abs(known - size))]
    stream = random.Random(size)
    means = profile.mean_return + profile.return_spread * _scores(stream, size)
    least, median, greatest = profile.volatilities
    scores = _scores(stream, size)
    ratios = np.where(scores < 0, median / least, greatest / median)
    volatilities = np.round(median * ratios ** (scores / scores.max()), 6)
    covariance = _correlations(stream, size, profile.mean_correlation)
    covariance *= np.outer(volatilities, volatilities)
    return Market(f"synthetic-{size}", np.round(means, 6), covariance, period="week")


def _scores(stream: random.Random, size: int) -> Floats:
    """Evenly spaced quantiles of the standard normal, in random order."""
    quantiles = [NormalDist().inv_cdf((rank + 0.5) / size) for rank in range(size)]
    return np.array(sorted(quantiles, key=lambda _: stream.random()))


def _correlations(stream: random.Random, size: int, mean_correlation: float) -> Floats:
    """Use a market factor for the mean correlation, and minor ones for a third of the rest."""
    common = math.sqrt(mean_correlation) + 0.1 * _scores(stream, size)
    common = np.clip(common, 0.05, 0.93)
    minor = np.array([_scores(stream, size) / math.sqrt(k + 2) for k in range(_MINOR_FACTORS)])
    minor *= np.sqrt((1 - common**2) / 3 / np.maximum((minor**2).sum(axis=0), _LEAST_LOADING))
    loadings = np.round(np.vstack([common, minor]) * _GRID) / _GRID
    correlations: Floats = loadings.T @ loadings
    np.fill_diagonal(correlations, 1.0)
    return correlations


def synthetic_prices(size: int, is_long: bool = False) -> Floats:
    """Make weekly prices of an index and its `size` assets.

    There are 290 returns if `is_long`, and otherwise two for every three assets, up to 290. Returns
    have a market factor, sectors and noise of their own. The index is weighted as if by
    capitalisation. All are whole numbers of a small unit, so that every machine adds them alike.
    """
    stream = random.Random(f"prices {size}")
    weeks = _WEEKS if is_long else min(max(2 * size // 3, 3), _WEEKS)

    def noise(*shape: int) -> Floats:
        """Draw nearly standard normal numbers, in whole 64ths."""
        draws = [stream.random() for _ in range(3 * math.prod(shape))]
        first, second, third = np.reshape(draws, (3, *shape))
        sums: Floats = np.rint(128 * (first + second + third - 1.5))
        return sums

    # In units of 1/4096: a weekly volatility of 2.2 % from the market, and 4.5 % of an asset's own.
    betas, own = np.rint(90 + noise(size) / 2), np.rint(np.exp2(7.4 + _scores(stream, size) / 2))
    sectors = noise(weeks, _SECTORS)[:, [int(stream.random() * _SECTORS) for _ in range(size)]]
    drifts = np.rint(600 + 4 * noise(size))
    returns = drifts + noise(weeks, 1) * betas + 70 * sectors + noise(weeks, size) * own
    capitals = np.rint(np.exp2(6 + 1.5 * _scores(stream, size)))
    index = np.rint(returns @ capitals / capitals.sum()) + 4 * noise(weeks)
    steps = 1 + np.maximum(np.column_stack([index, returns]) / (64 * _GRID), -0.8)
    return np.vstack([np.ones(size + 1), steps]).cumprod(axis=0)
