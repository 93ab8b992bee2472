"""Putting all assets on one calendar, across files, time zones and exchanges' month ends."""

import shlex
from calendar import MONDAY, SUNDAY
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files.dates import period_of
from foliobench.markets.files.limits import check_size
from foliobench.markets.files.notes import Notes
from foliobench.markets.files.panel import Panel, carried_forward
from foliobench.markets.files.samples import evenly_spaced
from foliobench.model import Floats
from foliobench.prose import were

# What the dates of one period share, and by how many days they may differ.
_PERIODS: dict[str, tuple[Callable[[datetime], Hashable], int]] = {
    "week": (lambda date: date.isocalendar()[:2], 4),
    "month": (lambda date: (date.year, date.month), 10),
    "quarter": (lambda date: (date.year, (date.month - 1) // 3), 10),
    "year": (lambda date: date.year, 10),
}
_COARSER = 2.5  # times the usual step between another asset's dates: a quarter is three months
_LONGEST_WEEKEND = 4  # days, as at Easter
_START_OF_MONTH = 5  # a month's first day of trading is before this day
_HOURS_AHEAD = 14  # no exchange is this far ahead of UTC
_SAMPLE_ASSETS = 15  # are enough to vote on the period, which is slow to find for each


def join(source: str, panels: Sequence[Panel]) -> Panel:
    """Join the panels on their dates. An asset may be in several, if its values agree."""
    natures = {(each.kind, each.hint): each.source for each in panels}
    hint = panels[0].hint if len(natures) == 1 else None
    # If only some have a hint, the numbers decide the kind. But they cannot show log returns.
    if len(natures) == 2 and not any(kind or own == "log-returns" for kind, own in natures):
        natures.pop((None, None), None)
    if len(natures) > 1:
        first, second, *_ = natures.values()
        raise InputError(
            f"{first} and {second} hold different kinds of number, so they cannot be joined"
        )
    for each in panels:
        if each.dates is None:
            raise InputError(
                f"{each.source} has no dates, so it cannot be joined to other data. If it is a "
                "covariance matrix, give it with --covariance"
            )
    names = list(dict.fromkeys(name for each in panels for name in each.names))
    calendar = sorted({date for each in panels for date in each.dates or ()})
    check_size(source, len(names), len(calendar))
    rows = {date: at for at, date in enumerate(calendar)}
    columns = {name: at for at, name in enumerate(names)}
    values = np.full((len(calendar), len(names)), np.nan)
    has_unadjusted = any(each.unadjusted is not None for each in panels)
    unadjusted = values.copy() if has_unadjusted else None
    for each in panels:
        at = np.ix_(
            [rows[date] for date in each.dates or ()], [columns[name] for name in each.names]
        )
        for row, column in np.argwhere(abs(values[at] - each.values) > 0)[:1]:
            message = f"this is a second, different value for {each.names[column]} on this date"
            raise each.error_at(row, column, message)
        values[at] = np.fmax(values[at], each.values)
        if unadjusted is not None and each.unadjusted is not None:
            unadjusted[at] = np.fmax(unadjusted[at], each.unadjusted)

    def error_at(row: int, column: int, message: str) -> InputError:
        for each in panels:
            if names[column] in each.names and each.dates and calendar[row] in each.dates:
                return each.error_at(
                    each.dates.index(calendar[row]), each.names.index(names[column]), message
                )
        return InputError(f"{source}, {calendar[row]:%Y-%m-%d}: {message}")

    by_age = sorted(panels, key=lambda each: (each.dates or [])[-1:])
    return Panel(
        source=source,
        names=names,
        values=values,
        error_at=error_at,
        dates=calendar,
        kind=panels[0].kind,
        hint=hint,
        tickers={key: name for each in by_age for key, name in each.tickers.items()},
        unadjusted=unadjusted,
    )


def mostly_differ(first: Panel, second: Panel) -> bool:
    """Whether two panels with the same columns differ on most of the dates that they share."""
    rows = {date: row for row, date in enumerate(first.dates or ())}
    shared = [(rows[date], row) for row, date in enumerate(second.dates or ()) if date in rows]
    ours, theirs = np.reshape(shared, (-1, 2)).astype(int).T
    differences = abs(first.values[ours] - second.values[theirs])
    return len(shared) > 1 and bool((differences > 0).sum() > (differences == 0).sum())


def aligned(panel: Panel, notes: Notes) -> Panel:
    """Drop the empty rows, and merge the rows that belong to one period."""
    if not panel.dates:
        return panel
    filled = np.flatnonzero(~np.isnan(panel.values).all(axis=1)).tolist()
    if 0 < len(filled) < len(panel.dates):
        notes.add(f"{were(len(panel.dates) - len(filled), 'empty date')} skipped.")
        panel = _regrouped(panel, [[row] for row in filled], [panel.dates[row] for row in filled])
    period = usual_period(panel)
    if period is None or not np.isnan(panel.values).any():
        return panel
    for what, merge in (("day in other time zones", _by_day), (period, _by_period)):
        merged = merge(panel, period)
        if count := len(panel.values) - len(merged.values):
            notes.add(f"{were(count, 'row')} merged with rows of the same {what}.")
            panel = merged
    return panel


def usual_period(panel: Panel) -> str | None:
    """Return the commonest period among the assets, each on the dates on which it has a value."""
    if not (calendar := panel.dates):
        return None
    sample = evenly_spaced(range(len(panel.names)), _SAMPLE_ASSETS)
    owns = (np.flatnonzero(~np.isnan(panel.values[:, asset])) for asset in sample)
    periods = [period_of([calendar[row] for row in rows]) for rows in owns if len(rows) > 1]
    return max(periods, key=periods.count, default=None)


def match_periods(panel: Panel, notes: Notes, is_checked: bool) -> Panel:
    """Match daily prices to weekly or monthly ones, and refuse returns of different periods.

    If `is_checked`, prices whose dates may not match are refused too.
    """
    calendar, present = panel.dates or [], ~np.isnan(panel.values)
    if not calendar or present.all():
        return panel
    days = np.array([date.toordinal() for date in calendar])
    owns = {at: np.flatnonzero(each) for at, each in enumerate(present.T) if each.sum() > 2}
    steps = {at: float(np.median(np.diff(days[rows]))) for at, rows in owns.items()}
    if not steps or max(steps.values()) < _COARSER * max(min(steps.values()), 1):
        return panel
    ends = [pick(steps, key=steps.__getitem__) for pick in (min, max)]
    fine, coarse = (period_of([calendar[row] for row in owns[at]]) for at in ends)
    dense, sparse = (panel.names[at] for at in ends)
    if panel.kind != "prices" and fine and coarse and fine != coarse:
        raise InputError(
            f"{panel.source}: {dense} has a return each {fine}, and {sparse} each {coarse}. Give "
            "returns of one period, or prices"
        )
    if panel.kind != "prices" or fine == coarse:
        return panel
    own = [calendar[row] for row in owns[ends[1]]]
    at_starts = sum(
        date.weekday() in (MONDAY, SUNDAY) if coarse == "week" else date.day < _START_OF_MONTH
        for date in own
    )
    if is_checked and coarse in ("week", "month") and (fine == "week" or 2 * at_starts > len(own)):
        raise InputError(
            f"{panel.source}: {sparse} has a price each {coarse}, and {dense} each {fine}. Their "
            f"dates may not match, because many vendors label a {coarse}'s last price by its first "
            "day. Give prices of one period. If the dates are right, use --columns value=all"
        )
    if is_checked and (coarse is None or (fine == "day" and coarse not in ("week", "month"))):
        raise InputError(
            f"{panel.source}: {sparse} has a value on only {len(owns[ends[1]])} of "
            f"{len(calendar)} dates, so most returns would be dropped. If it is not an asset, use "
            f"--drop {shlex.quote(sparse)}, or name the prices with --columns value=NAME. If it is "
            "an asset, use --gaps fill, or keep only the common dates with --columns value=all"
        )
    how_often = f"one price a {coarse}" if coarse else "few prices"
    notes.warn(f"{sparse} has only {how_often}, so all assets are read on its dates.")
    # A week or a month may end on a day without trading, and then has the last price before it.
    ages = days[:, None] - carried_forward(np.where(present, days[:, None], np.nan))
    is_daily = np.array([steps.get(at, np.inf) < _COARSER for at in range(len(panel.names))])
    is_carried = present[:, [ends[1]]] & is_daily & (ages <= _LONGEST_WEEKEND)
    return replace(panel, values=np.where(is_carried, carried_forward(panel.values), panel.values))


def _by_day(panel: Panel, _: str) -> Panel:
    """Merge the rows of one trading day. In UTC, an eastern midnight is on the day before."""
    stamps = panel.dates or []
    shifts = range(_HOURS_AHEAD) if len({stamp.time() for stamp in stamps}) > 1 else (0,)
    ways = [
        [datetime.fromordinal((stamp + timedelta(hours=hours)).toordinal()) for stamp in stamps]
        for hours in shifts
    ]
    days = min(ways, key=lambda each: len(set(each)))
    return _merged(replace(panel, dates=days), days, 0) if len(set(days)) < len(days) else panel


def _by_period(panel: Panel, period: str) -> Panel:
    if period not in _PERIODS:
        return panel
    key, days = _PERIODS[period]
    return _merged(panel, [key(date) for date in panel.dates or ()], days)


def _merged(panel: Panel, keys: Sequence[Hashable], days: int) -> Panel:
    """Merge rows with the same key, if they are close and no asset has a value in two."""
    calendar, present, groups = panel.dates or [], ~np.isnan(panel.values), []
    for _, own in groupby(range(len(keys)), keys.__getitem__):
        rows = list(own)
        is_close = (calendar[rows[-1]] - calendar[rows[0]]).days <= days
        fits = is_close and present[rows].sum(axis=0).max() <= 1
        groups += [rows] if fits else [[row] for row in rows]
    return _regrouped(panel, groups, [calendar[rows[-1]] for rows in groups])


def _regrouped(panel: Panel, groups: list[list[int]], calendar: list[datetime]) -> Panel:
    def error_at(row: int, column: int, message: str) -> InputError:
        own = min(groups[row], key=lambda each: bool(np.isnan(panel.values[each, column])))
        return panel.error_at(own, column, message)

    def merged(values: Floats) -> Floats:
        return np.array([np.fmax.reduce(values[rows]) for rows in groups])

    unadjusted = None if panel.unadjusted is None else merged(panel.unadjusted)
    values = merged(panel.values)
    return replace(panel, values=values, unadjusted=unadjusted, dates=calendar, error_at=error_at)
