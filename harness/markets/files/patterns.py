"""Signs in the numbers themselves, in any language, that columns are not one asset each."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats

_FEWEST_ROWS = 8  # in fewer, any of these patterns may be chance
_MOST_ROWS = 400  # are enough to be sure
_NEIGHBOURS = 8  # a stock's open, high, low and close stand within this many columns
_FEW_COLUMNS = 4
_CALMEST_MOVE = 3e-4  # funds of cash are calmer than this, and keep their order for that reason
_WIDEST_BAR, _MOVES_A_BAR = 0.05, 6.0  # from low to high: this share, or this many usual moves
_NARROW_BAR = 3.5  # usual moves: assets hardly ever stay this close without crossing
_FAULTY_SHARE = 0.02  # of rows, in which a vendor's close may lie outside its own bar
_SHARE_OF_COLUMNS = 0.1  # that must be in bars: among many assets, a few can be so by chance
# The variance of a series' steps over that of its levels: 2 for independent draws, 0 for a walk.
_STEADY_RATIO, _WANDERING_RATIO = 0.8, 1.2
_ROUNDING = 1e-3  # a smaller change in the ratio of two prices is no change
# Volumes change by a fifth or more on a usual day, and prices several times less.
_ERRATIC_STEP, _ERRATIC_RATIO, _LEAST_VOLUME = 0.15, 5.0, 100.0


class Bar(NamedTuple):
    """One asset's low and high, and the columns between them, such as its open and close."""

    low: int
    high: int
    inner: list[int]


def find_bars(values: Floats) -> list[Bar]:
    """Columns with low ≤ close ≤ high on every row, which never drift apart as assets do."""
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
    """An open lies nearer to the previous close than to its own. Else it usually comes first."""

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
        is_adjusted = np.quantile(abs(np.diff(gap)), 0.8) < min(_ROUNDING, moves[0] / 20)
        return bool(is_adjusted or (is_near and len(gap) > 3 * _FEWEST_ROWS and _is_steady(gap)))

    return all(map(follows, range(1, len(moves)))) and _wanders(logs[:, 0])


def find_volumes(values: Floats) -> list[int]:
    """Large numbers that jump about from row to row, beside prices that do not."""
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
    """Columns that are a multiple of the one before, such as a market value beside its price."""
    logs, moves = _logs(values)
    gaps = np.diff(logs, axis=1)
    limits = np.minimum(_ROUNDING, moves[1:] / 20)
    is_multiple = (abs(np.diff(gaps, axis=0)) < limits).mean(axis=0) > 0.8 if len(gaps) > 1 else []
    found = [int(at) + 1 for at in np.flatnonzero(is_multiple) if np.nansum(abs(gaps[:, at]))]
    return found if 3 * len(found) >= len(moves) else []


def find_counters(values: Floats) -> list[int]:
    """Whole numbers, or years with decimals, that only count up or down while others move."""
    if len(values) < _FEWEST_ROWS:
        return []
    head = values[:_MOST_ROWS]
    is_count = (head == np.floor(head)).all(axis=0) | ((head > 1900) & (head < 2100)).all(axis=0)
    if not is_count.any():
        return []
    steps = np.diff(head, axis=0)
    is_monotone = (steps > 0).all(axis=0) | (steps < 0).all(axis=0)
    # A price in whole cents can rise for a while, but not by the same step most of the time.
    is_even = (abs(steps - np.median(steps, axis=0)) <= 0.1 * abs(steps)).mean(axis=0) >= 0.5
    is_counter = is_monotone & is_count & (is_even | (len(head) > 3 * _FEWEST_ROWS))
    # The number of a week or a weekday stands still or adds one, until it starts again.
    is_cyclic = ((steps == 0) | (steps == 1)).mean(axis=0) >= 0.75
    is_cyclic &= (
        ((steps == 1).sum(axis=0) > 1) & (steps != -1).all(axis=0) & (steps < 2).all(axis=0)
    )
    is_counter |= is_cyclic & is_count
    return [] if is_monotone.all() or is_counter.all() else np.flatnonzero(is_counter).tolist()


def _logs(values: Floats) -> tuple[Floats, Floats]:
    """Of the columns that are never negative; and the usual size of their moves, or else NaN."""
    head = np.asfortranarray(values[:_MOST_ROWS])  # every check reads it column by column
    logs = np.log(np.where((head > 0) & ~(head < 0).any(axis=0), head, np.nan))
    steps = np.sort(abs(np.diff(logs, axis=0)), axis=0)
    counts = (~np.isnan(steps)).sum(axis=0)
    if not len(steps):
        return logs, np.full(head.shape[1], np.nan)
    medians = steps[counts // 2, np.arange(head.shape[1])]
    return logs, np.where(counts >= _FEWEST_ROWS - 1, medians, np.nan)


def _from_lowest(logs: Floats, columns: list[int]) -> list[int]:
    """The columns in the order of their means, over the rows in which none is missing."""
    own = logs[:, columns]
    totals = own[~np.isnan(own).any(axis=1)].sum(axis=0)
    return [columns[at] for at in np.argsort(totals, kind="stable")]


def _gap(logs: Floats, first: int, second: int) -> Floats:
    gap: Floats = logs[:, second] - logs[:, first]
    return gap[~np.isnan(gap)]


def _is_bar(logs: Floats, usual_move: float, is_small_table: bool) -> bool:
    """Of three columns, from the lowest up."""
    if np.isnan(logs).any():
        logs = logs[~np.isnan(logs).any(axis=1)]
    gaps, most_faulty = (logs[:, 1:] - logs[:, :-1]).T, _FAULTY_SHARE * len(logs)
    if len(logs) < _FEWEST_ROWS or any(np.count_nonzero(gap < 0) > most_faulty for gap in gaps):
        return False
    if not gaps.any(axis=1).all():
        return False  # a copy is an asset that was listed twice
    if gaps.std(axis=1).max() < usual_move / 10 and not is_small_table:
        return False  # funds that track one index
    # Series that were all started from 1 or 100 are close together at first, whatever they are.
    digits = logs[0] / np.log(10)
    is_rebased = not gaps[:, 0].any() or abs(digits - digits.round()).max() < usual_move
    is_narrow = np.median(gaps.sum(axis=0)) < _NARROW_BAR * usual_move and not is_rebased
    return bool(is_narrow or all(map(_is_steady, gaps)))


def _wanders(logs: Floats) -> bool:
    """As a price does. The steps of 1 + return vary twice as much as its level."""
    own = logs[~np.isnan(logs)]
    return bool(np.diff(own).var() < _WANDERING_RATIO * own.var())


def _jumps_back(logs: Floats) -> bool:
    """As a volume does. Over two rows, even the wildest price moves further than over one."""
    one, two = np.diff(logs).var(), (logs[2:] - logs[:-2]).var()
    return bool(two < 1.6 * one and one > min(_STEADY_RATIO, 30 / len(logs)) * logs.var())


def _is_steady(gap: Floats) -> bool:
    """Two assets' ratio wanders, so that its steps vary far less than it does. A bar's does not."""
    least = _STEADY_RATIO + _FEWEST_ROWS / len(gap)  # a short walk may not have gone far yet
    return bool(gap.std() < _ROUNDING or np.diff(gap).var() > least * gap.var())
