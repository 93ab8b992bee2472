"""Sample moments that are the same to the last bit on every machine.

A market is known by the digest of its numbers, and BLAS adds in an order that suits the CPU. So
each matrix product here is of whole numbers small enough to add up exactly, in any order.
"""

import math

import numpy as np

from foliobench.model import Floats

_BITS, _ROWS = 20, 2048  # 2,048 squares of 21 bits fit the 53 bits of a double
_MIN_EXPONENT = -400  # of a column's unit, so that the product of two units does not underflow


def sample_moments(returns: Floats, centre: bool = True) -> tuple[Floats, Floats]:
    """Return the columns' means, and their covariance (ddof = 1) to about 13 digits.

    Without `centre`, the mean square R'R / T is returned in place of the covariance.
    """
    means = _column_sums(returns) / len(returns)
    centred = returns - means if centre else returns.copy()
    exponents = np.frexp(np.abs(centred).max(axis=0))[1]
    units = np.ldexp(1.0, np.maximum(exponents, _MIN_EXPONENT) - _BITS)
    centred /= units
    total = _gram(centred[:_ROWS])
    for start in range(_ROWS, len(centred), _ROWS):
        total += _gram(centred[start : start + _ROWS])
    total *= units
    total *= units[:, None]
    total /= len(returns) - 1 if centre else len(returns)
    return means, total


def ledoit_wolf(returns: Floats, covariance: Floats, centre: bool = True) -> tuple[Floats, float]:
    """Shrink towards a multiple of the identity (Ledoit and Wolf, 2004). Return the intensity too.

    `covariance` may have more columns than `returns`. They are shrunk in the same way, but do not
    affect the intensity.
    """
    count, size = returns.shape
    own = covariance[:size, :size]
    biased = own * (count - 1) / count if centre else own
    centred = returns - _column_sums(returns) / count if centre else returns
    total, trace = math.fsum(_column_sums(biased * biased)), math.fsum(biased.diagonal())
    distance = total - trace * trace / size
    lengths = _column_sums((centred * centred).T)
    noise = (math.fsum(lengths * lengths) / count - total) / count
    intensity = float(np.clip(noise / distance, 0, 1)) if distance > 0 else 0.0
    shrunk = (1 - intensity) * covariance
    shrunk[np.diag_indices_from(shrunk)] += intensity * math.fsum(own.diagonal()) / size
    return shrunk, intensity


def _gram(values: Floats) -> Floats:
    """V'V for V = H + L/b, with H and L whole. Karatsuba's trick gives H'L + L'H from squares."""
    base = 2.0 ** (_BITS + 1)
    high = np.rint(values)
    low = values - high
    np.rint(np.multiply(low, base, out=low), out=low)
    highs, lows = high.T @ high, low.T @ low
    both = np.add(high, low, out=high)
    mixed = both.T @ both
    mixed -= highs
    mixed -= lows
    lows /= base
    mixed += lows
    mixed /= base
    highs += mixed
    return highs


def _column_sums(values: Floats) -> Floats:
    """Add from the first row to the last, whatever the array's layout in memory."""
    sums: Floats = np.add.accumulate(values)[-1].copy()
    return sums
