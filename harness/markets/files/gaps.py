"""Computing returns from a panel with gaps, in the way that `--gaps` chooses."""

import shlex
from contextlib import suppress

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files.dates import period_of
from foliobench.markets.files.notes import Notes
from foliobench.markets.files.panel import Panel, carried_forward
from foliobench.model import Floats, Integers
from foliobench.prose import abridged, counted, were

FEWEST_RETURNS = 2  # a sample variance needs two
ONE_PERIOD = 1.5  # a span of up to this many periods counts as one, since their lengths vary
_MOST_MISSING = 3  # a return may span this many missing dates, as over a holiday
_LONGEST_HOLIDAY = 14  # or this many days, which covers the Chinese New Year
_MOST_FILLED = 0.2  # if a larger share of the prices were filled in, the risk would be far too low


class _TooFewReturnsError(InputError):
    """This choice of --gaps leaves too little, but another choice may not."""


def returns_of(panel: Panel, gaps: str, notes: Notes) -> tuple[Floats, Integers, Integers]:
    """Return the returns, their rows and their columns in the panel.

    The rows are the one on which the first return starts, and then the one on which each ends.
    """
    values, rows, assets = close_gaps(panel, gaps, notes)
    if panel.kind == "prices" and len(rows):
        spans, longest, period = spans_of(panel, rows)
        short = spans <= longest
        values, rows = (values[1:] / values[:-1] - 1)[short], rows[np.r_[True, short]]
        if not short.all():
            notes.warn(f"{were((~short).sum(), 'return')} dropped for spanning a long gap.")
        if period not in ("day", None) and (count := (spans[short] > ONE_PERIOD).sum()):
            notes.warn(f"Missing dates make {counted(count, 'return')} span two {period}s or more.")
        if 2 * short.sum() < len(short):
            raise _TooFewReturnsError(f"{panel.source}: most of its returns would span a long gap")
    else:
        rows = np.r_[rows[:1], rows]
    if len(values) < FEWEST_RETURNS:
        raise _TooFewReturnsError(
            f"{panel.source} gives {counted(len(values), 'return')}, but at least "
            f"{FEWEST_RETURNS} are needed"
        )
    return values, rows, assets


def returns_or_advice(panel: Panel, gaps: str, notes: Notes) -> tuple[Floats, Integers, Integers]:
    """Like `returns_of`, but an error suggests a choice of --gaps that leaves enough returns."""
    try:
        return returns_of(panel, gaps, notes)
    except _TooFewReturnsError as error:
        raise InputError(f"{error}{_advice(panel, gaps)}") from None


def note_late_start(panel: Panel, gaps: str, used: int, notes: Notes, kept: int | None) -> None:
    """Warn if the assets that start last cut the history down to `used` returns.

    `kept` is the column of the benchmark, which cannot be dropped.
    """
    known = ~np.isnan(panel.values)
    starts, rows = known.argmax(axis=0), np.flatnonzero(known.any(axis=1))
    if gaps == "drop-assets" or (rows < starts.max()).sum() <= _MOST_MISSING:
        return
    is_late, total = starts == starts.max(), len(rows) - (panel.kind == "prices")
    late = [panel.names[at] for at in np.flatnonzero(is_late)]
    notes.warn(
        f"The data of {abridged(late)} starts only on {panel.when(int(starts.max()))}, and "
        f"{used:,} of the {total:,} returns are left."
    )
    if kept is None or not is_late[kept]:
        with suppress(InputError):
            others = panel.take_columns(np.flatnonzero(~is_late).tolist())
            if (more := len(returns_of(others, gaps, Notes())[0])) > used:
                count = "all" if more == total else f"{more:,}"
                notes.warn(f"With --drop {shlex.quote(','.join(late))}, {count} of them are used.")


def spans_of(panel: Panel, rows: Integers) -> tuple[Floats, float, str | None]:
    """Return the number of periods between the rows, the most that are allowed, and the period.

    It is the period of those rows alone. Other assets' dates between them do not count.
    """
    longest = _MOST_MISSING + ONE_PERIOD
    kept = [panel.dates[row] for row in rows] if panel.dates else []
    if len(kept) < 2 or (period := period_of(kept)) is None:
        return np.diff(rows).astype(float), longest, panel.period
    days = np.diff([date.toordinal() for date in kept])
    usual = max(float(np.median(days)), 1.0)
    return days / usual, max(longest, _LONGEST_HOLIDAY / usual), period


def gap_error(panel: Panel, row: int, column: int) -> InputError:
    message = f"there is no value for {panel.names[column]}, and --gaps refuse allows no gap"
    return panel.error_at(row, column, message)


def check_can_fill(panel: Panel) -> None:
    if panel.kind != "prices":
        raise InputError(f"--gaps fill carries prices forward, but {panel.source} holds returns")


def _advice(panel: Panel, tried: str) -> str:
    ways, missing = ["common-dates", "drop-assets"], np.isnan(panel.values)
    if missing.mean() < _MOST_FILLED:
        ways.append("fill")
    counts, name = (~missing).sum(axis=0), panel.names[missing.sum(axis=0).argmax()]
    sparsest = f"{name} has values on {counts.min()} of {len(missing)} dates"
    for way in ways:
        with suppress(InputError):
            if way != tried and len(returns_of(panel, way, Notes())[2]) >= min(2, len(counts)):
                return f". {sparsest}, so try --gaps {way}"
    if not missing.any():
        return ""
    return (
        f". Its assets have too few dates in common: {sparsest}. If different dates mean the same "
        "period, such as a month's first and last days, write them alike"
    )


def close_gaps(panel: Panel, gaps: str, notes: Notes) -> tuple[Floats, Integers, Integers]:
    """Return the values without gaps, and the rows and the columns that they come from."""
    values, missing = panel.values, np.isnan(panel.values)
    rows, assets = np.flatnonzero(~missing.all(axis=1)), np.flatnonzero(~missing.all(axis=0))
    if not missing.any():
        return values, rows, assets
    if len(assets) < len(panel.names):
        empty = [name for place, name in enumerate(panel.names) if place not in assets]
        notes.warn(f"Columns with no values were dropped: {abridged(empty)}.")
    if len(rows) < len(values):
        notes.warn(f"{were(len(values) - len(rows), 'empty row')} dropped.")
    values, missing = values[np.ix_(rows, assets)], missing[np.ix_(rows, assets)]
    if not missing.any():
        return values, rows, assets
    with_gaps = abridged([panel.names[asset] for asset in assets[missing.any(axis=0)]])
    if gaps == "refuse":
        row, column = np.argwhere(missing)[0]
        raise gap_error(panel, rows[row], assets[column])
    if gaps == "drop-assets":
        whole = ~missing.any(axis=0)
        if not whole.any():
            raise _TooFewReturnsError(f"{panel.source}: every asset has a gap")
        notes.warn(f"Assets with gaps were dropped: {with_gaps}.")
        return values[:, whole], rows, assets[whole]
    if gaps == "fill":
        check_can_fill(panel)
        values = carried_forward(values)
        if filled := missing.sum() - np.isnan(values).sum():
            notes.add(f"{were(filled, 'gap')} filled with the previous price.")
    whole = ~np.isnan(values).any(axis=1)
    if not whole.all():
        dates = were((~whole).sum(), "date")
        notes.warn(f"{dates} dropped because of gaps in {with_gaps} (see --gaps).")
    return values[whole], rows[whole], assets
