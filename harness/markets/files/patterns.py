"""Patterns in the numbers which show that the columns are not one asset each.

They need no headings, so they work in any language. The thresholds were chosen by experience. A
looser one refuses more real assets, and a stricter one lets more fields pass as assets. A "move" is
the median absolute change in a column's logarithm from one row to the next.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats

_FEWEST_ROWS = 8  # in fewer rows, any of these patterns may be chance
_MANY_ROWS = 3 * _FEWEST_ROWS  # the weaker patterns need more rows than this
_MOST_ROWS = 400  # more rows would take longer and show nothing new
_NEIGHBOURS = 8  # a stock's open, high, low and close are within this many columns
_FEW_COLUMNS = 4  # more columns that all move together are more likely funds on one index
_CALMEST_MOVE = 3e-4  # cash funds are calmer than this, and so they never cross each other
_WIDEST_BAR, _MOVES_A_BAR = 0.05, 6.0  # a high is within this share or this many moves of its low
_NARROW_BAR = 3.5  # moves: assets hardly ever stay this close without crossing
_TRACKER_GAP = 0.1  # moves: the gap between funds that track one index varies less than this
_FAULTY_SHARE = 0.02  # a vendor's close may be outside its own bar in this share of the rows
_SHARE_OF_COLUMNS = 0.1  # fewer columns than this share may form bars by chance
# The variance of a series' steps over that of its levels: 2 for independent draws, 0 for a walk.
_STEADY_RATIO, _WANDERING_RATIO = 0.8, 1.2
_WALK_RATIO_TIMES_ROWS = 30  # for a random walk of n rows, that ratio is seldom above 30 / n
_TWO_STEP_RATIO = 1.6  # two steps of a walk have twice the variance of one, and of noise the same
_FIXED_RATIO_MOVES = 20  # a fixed ratio changes this many times less than its prices move
_FIXED_SHARE = 0.8  # in this share of the rows: dividends and new shares change it in the rest
_FIELDS_AN_ASSET = 3  # at least one column in this many must be a multiple of its neighbour
_DECIMAL_YEARS = (1900, 2100)  # numbers such as 2020.25 in this range may be dates
_EVEN_STEP = 0.1  # a counter's steps are within this share of their median, as months' lengths are
_CYCLIC_SHARE = 0.75  # of a weekday's steps are 0 or 1, since one in five starts the next week
_ROUNDING = 1e-3  # a smaller change in the ratio of two prices is no change
# Volumes change by a fifth or more on a usual day, and prices several times less.
_ERRATIC_STEP, _ERRATIC_RATIO, _LEAST_VOLUME = 0.15, 5.0, 100.0


class Bar(NamedTuple):
    """One asset's low and high, and the columns between them, such as its open and close."""

    low: int
    high: int
    inner: list[int]


def find_bars(values: Floats) -> list[Bar]:
    """Find columns with low ≤ close ≤ high on every row, which never drift apart as assets do."""
    logs, moves = _logs(values)
    levels, bars = np.nansum(logs, axis=0) / np.maximum((~np.isnan(logs)).sum(axis=0), 1), []
    widths = np.maximum(_MOVES_A_BAR * moves, _WIDEST_BAR)
    used: set[int] = set()
    for first in np.flatnonzero((moves > _CALMEST_MOVE) & (moves < 2 * _ERRATIC_STEP)).tolist():
        window = range(first, min(first + _NEIGHBOURS, len(levels)))
        near = [at for at in window if abs(levels[at] - levels[first]) < widths[first]]
        if first in used or len(near) < 3:
            continue
        found: dict[tuple[int, int], list[int]] = {}
        for low, middle, high in combinations(_from_lowest(logs, near), 3):
            if _is_bar(logs[:, [low, middle, high]], moves[middle], len(levels) < _NEIGHBOURS):
                found.setdefault((low, high), []).append(middle)
        if found:
            (low, high), inner = max(found.items(), key=lambda each: len(each[1]))
            bars.append(Bar(low, high, sorted(inner)))
            used |= {low, high, *inner}
    least = max(_SHARE_OF_COLUMNS, _FEWEST_ROWS / 2 / max(len(logs), 1))
    return bars if len(used) >= least * len(levels) else []


def likely_close(values: Floats, bar: Bar) -> int:
    """Guess a bar's close. The open is nearer to the previous close, and usually comes first."""

    def is_open(column: int) -> bool:
        own = values[1:, column]
        return any(
            np.nanmean(abs(own - values[:-1, other])) < np.nanmean(abs(own - values[1:, other]))
            for other in bar.inner
            if other != column
        )

    others = [column for column in bar.inner if not is_open(column)] or bar.inner
    return others[1] if others == bar.inner and len(others) > 1 else others[0]


def are_one_asset(values: Floats) -> bool:
    """Whether a few columns are all one series, such as a close and an adjusted close."""
    if not 1 < values.shape[1] <= _FEW_COLUMNS:
        return False
    logs, moves = _logs(values)

    def follows(other: int) -> bool:
        gap = _gap(logs, 0, other)
        if len(gap) < _FEWEST_ROWS or not gap.any():
            return False  # a copy is an asset that was listed twice
        is_near = abs(np.median(gap)) < min(_MOVES_A_BAR * moves[0], _WIDEST_BAR)
        limit = min(_ROUNDING, moves[0] / _FIXED_RATIO_MOVES)
        is_adjusted = np.quantile(abs(np.diff(gap)), _FIXED_SHARE) < limit
        return bool(is_adjusted or (is_near and len(gap) > _MANY_ROWS and _is_steady(gap)))

    return all(map(follows, range(1, len(moves)))) and _wanders(logs[:, 0])


def find_volumes(values: Floats) -> list[int]:
    """Find columns of large numbers that jump from row to row, beside prices that do not."""
    logs, moves = _logs(values)
    if np.isnan(moves).all():
        return []
    least = max(_ERRATIC_STEP, _ERRATIC_RATIO * np.nanmin(moves))
    own = {at: logs[~np.isnan(logs[:, at]), at] for at in np.flatnonzero(moves > least).tolist()}
    return [
        at
        for at, each in own.items()
        if np.median(each) > np.log(_LEAST_VOLUME) and _jumps_back(each)
    ]


def find_multiples(values: Floats) -> list[int]:
    """Find columns that are a multiple of the one before, as a market value is of its price."""
    logs, moves = _logs(values)
    gaps = np.diff(logs, axis=1)
    limits = np.minimum(_ROUNDING, moves[1:] / _FIXED_RATIO_MOVES)
    is_fixed = abs(np.diff(gaps, axis=0)) < limits
    is_multiple = is_fixed.mean(axis=0) > _FIXED_SHARE if len(gaps) > 1 else []
    found = [int(at) + 1 for at in np.flatnonzero(is_multiple) if np.nansum(abs(gaps[:, at]))]
    return found if _FIELDS_AN_ASSET * len(found) >= len(moves) else []


def find_counters(values: Floats) -> list[int]:
    """Find columns of whole numbers or decimal years that only count, while others move."""
    if len(values) < _FEWEST_ROWS:
        return []
    head = values[:_MOST_ROWS]
    is_year = ((head > _DECIMAL_YEARS[0]) & (head < _DECIMAL_YEARS[1])).all(axis=0)
    is_count = (head == np.floor(head)).all(axis=0) | is_year
    if not is_count.any():
        return []
    steps = np.diff(head, axis=0)
    is_monotone = (steps > 0).all(axis=0) | (steps < 0).all(axis=0)
    # A price in whole cents can rise for a while, but not by the same step most of the time.
    is_usual_step = abs(steps - np.median(steps, axis=0)) <= _EVEN_STEP * abs(steps)
    is_even = 2 * is_usual_step.sum(axis=0) >= len(steps)
    is_counter = is_monotone & is_count & (is_even | (len(head) > _MANY_ROWS))
    # The number of a week or a weekday stands still or adds one, until it starts again.
    is_cyclic = ((steps == 0) | (steps == 1)).mean(axis=0) >= _CYCLIC_SHARE
    is_cyclic &= (
        ((steps == 1).sum(axis=0) > 1) & (steps != -1).all(axis=0) & (steps < 2).all(axis=0)
    )
    is_counter |= is_cyclic & is_count
    return [] if is_monotone.all() or is_counter.all() else np.flatnonzero(is_counter).tolist()


def _logs(values: Floats) -> tuple[Floats, Floats]:
    """Return the logarithms and each column's move. Both are NaN if a column is ever negative."""
    head = np.asfortranarray(values[:_MOST_ROWS])  # every check reads it column by column
    logs = np.log(np.where((head > 0) & ~(head < 0).any(axis=0), head, np.nan))
    steps = np.sort(abs(np.diff(logs, axis=0)), axis=0)
    counts = (~np.isnan(steps)).sum(axis=0)
    if not len(steps):
        return logs, np.full(head.shape[1], np.nan)
    medians = steps[counts // 2, np.arange(head.shape[1])]
    return logs, np.where(counts >= _FEWEST_ROWS - 1, medians, np.nan)


def _from_lowest(logs: Floats, columns: list[int]) -> list[int]:
    """Sort the columns by their means, over the rows in which none has a gap."""
    own = logs[:, columns]
    totals = own[~np.isnan(own).any(axis=1)].sum(axis=0)
    return [columns[at] for at in np.argsort(totals, kind="stable")]


def _gap(logs: Floats, first: int, second: int) -> Floats:
    gap: Floats = logs[:, second] - logs[:, first]
    return gap[~np.isnan(gap)]


def _is_bar(logs: Floats, usual_move: float, is_small_table: bool) -> bool:
    """Whether three columns, sorted from the lowest, are one asset's low, close and high."""
    if np.isnan(logs).any():
        logs = logs[~np.isnan(logs).any(axis=1)]
    gaps, most_faulty = (logs[:, 1:] - logs[:, :-1]).T, _FAULTY_SHARE * len(logs)
    if len(logs) < _FEWEST_ROWS or any(np.count_nonzero(gap < 0) > most_faulty for gap in gaps):
        return False
    if not gaps.any(axis=1).all():
        return False  # a copy is an asset that was listed twice
    if gaps.std(axis=1).max() < _TRACKER_GAP * usual_move and not is_small_table:
        return False  # funds that track one index
    # Series that were all started from 1 or 100 are close together at first, whatever they are.
    digits = logs[0] / np.log(10)
    is_rebased = not gaps[:, 0].any() or abs(digits - digits.round()).max() < usual_move
    is_narrow = np.median(gaps.sum(axis=0)) < _NARROW_BAR * usual_move and not is_rebased
    return bool(is_narrow or all(map(_is_steady, gaps)))


def _wanders(logs: Floats) -> bool:
    """Whether the series is like a random walk, as prices are and gross returns are not."""
    own = logs[~np.isnan(logs)]
    return bool(np.diff(own).var() < _WANDERING_RATIO * own.var())


def _jumps_back(logs: Floats) -> bool:
    """Whether the series returns to its level after a jump, as volumes do and prices do not."""
    one, two = np.diff(logs).var(), (logs[2:] - logs[:-2]).var()
    least = min(_STEADY_RATIO, _WALK_RATIO_TIMES_ROWS / len(logs))
    return bool(two < _TWO_STEP_RATIO * one and one > least * logs.var())


def _is_steady(gap: Floats) -> bool:
    """Whether the gap between two columns keeps its level. Between two assets, it wanders."""
    least = _STEADY_RATIO + _FEWEST_ROWS / len(gap)  # a short walk may not have gone far yet
    return bool(gap.std() < _ROUNDING or np.diff(gap).var() > least * gap.var())
