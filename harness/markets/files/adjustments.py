"""Adjusting prices for splits and dividends, and returns for delistings."""

from collections.abc import Callable

import numpy as np

from foliobench.markets.files.layout import ColumnLayout
from foliobench.markets.files.notes import Notes
from foliobench.markets.files.panel import carried_forward
from foliobench.markets.files.vocabulary import NUMBER_CODES
from foliobench.model import Floats
from foliobench.prose import were

# Another way of applying a factor must remove a jump of five standard deviations to be preferred.
_CLEARLY_SMOOTHER = 5.0**2
_MEDIAN_SQUARE = 0.455  # the median of the square of a standard normal variable


def adjusted(values: Floats, layout: ColumnLayout, numbers_of: Callable[[str], Floats]) -> Floats:
    """Apply the file's factors. `numbers_of(role)` gives an array shaped like `values`."""
    if layout.roles["value"][0].field == "price as traded":
        # CRSP marks the middle of bid and ask with a minus, and no price with 0.
        values = np.where(values == 0, np.nan, abs(values))
    if "split factor" in layout.roles:
        factors = numbers_of("split factor")
        factors[:, ~(factors > 0).any(axis=0)] = 1.0
        values = values / np.where(factors > 0, factors, np.nan)
    if "dividend factor" in layout.roles:
        # Compustat leaves it blank until a stock has paid a dividend.
        values = values * np.nan_to_num(_known(numbers_of("dividend factor")), nan=1.0)
    if "adjustment factor" in layout.roles:
        factors = _known(numbers_of("adjustment factor"))
        values = values * _multipliers(values, factors, layout.table.notes)
    if "delisting return" in layout.roles:
        last = numbers_of("delisting return")
        is_given = ~np.isnan(last) & ~np.isin(last, NUMBER_CODES)
        before = np.where(np.isin(values, NUMBER_CODES), 0.0, np.nan_to_num(values))
        values = np.where(is_given, (1 + before) * (1 + last) - 1, values)
        layout.table.notes.add(f"{were(is_given.sum(), 'delisting return')} included.")
    return values


def _known(factors: Floats) -> Floats:
    return carried_forward(np.where(factors > 0, factors, np.nan))


def _multipliers(prices: Floats, factors: Floats, notes: Notes) -> Floats:
    """Return the factors, their inverses or ones: whichever makes the prices smoothest.

    Some vendors multiply by their factor and some divide. The right way removes the jumps at
    splits. If there is no split, it is the way in which dividends raise the later prices.
    """
    factors = np.nan_to_num(carried_forward(factors[::-1])[::-1], nan=1.0)
    is_one = factors == 1
    if (is_one[:-2] & ~is_one[1:-1] & is_one[2:]).any():
        factors[:] = np.cumprod(factors, axis=0)  # it is given only on the day of each event
    steps = np.diff(np.log(factors), axis=0)
    moves = np.diff(np.log(_known(prices)), axis=0)
    power = 1
    if not np.isnan(moves).all():
        usual = 1 if np.sign(steps).sum() >= 0 else -1
        jumps = {way: float(np.nansum((moves + way * steps) ** 2)) for way in (usual, -usual, 0)}
        jumps[usual] -= _CLEARLY_SMOOTHER * float(np.nanmedian(moves**2)) / _MEDIAN_SQUARE
        power = min(jumps, key=jumps.__getitem__)
    if power:
        notes.add(f"The prices were {'multiplied' if power > 0 else 'divided'} by the factor.")
    else:
        notes.warn("The factor was not applied, because it would add jumps to the prices.")
    return factors**power
