"""Choosing the dates to read, and splitting them into training and held-out dates."""

from foliobench.errors import InputError
from foliobench.markets.files.gaps import FEWEST_RETURNS
from foliobench.markets.files.kind_detection import detect_kind
from foliobench.markets.files.notes import Notes
from foliobench.markets.files.panel import Panel
from foliobench.prose import counted


def between(panel: Panel, start: str | None, end: str | None) -> Panel:
    """Keep the dates from `start` to `end`, both included. Either may be a year or a month."""
    if start is None and end is None:
        return panel
    if not panel.dates:
        raise InputError(
            f"--{'start' if start else 'end'} needs dates, and {panel.source} has none. To "
            "choose returns by their number, use --train and --test"
        )
    days = [f"{date:%Y-%m-%d}" for date in panel.dates]
    first = sum(day < start for day in days) if start else 0
    last = sum(day[: len(end)] <= end for day in days) if end else len(days)
    if last - first < FEWEST_RETURNS:
        raise InputError(
            f"{panel.source} has {counted(max(last - first, 0), 'date')} from "
            f"{start or 'its start'} to {end or 'its end'}, which is too few. Its dates run from "
            f"{days[0]} to {days[-1]}"
        )
    return panel.take_rows(slice(first, last))


def split(panel: Panel, train: int | None, test: int | None) -> tuple[Panel, Panel | None]:
    """Return the training dates and the held-out dates. With prices, the two share one date."""
    if train is None:
        if test is not None:
            raise InputError("--test needs --train, the number of returns to estimate from")
        return panel, None
    shared = int(panel.kind == "prices")
    count = len(panel.values) - shared
    if test is not None and test < FEWEST_RETURNS:
        raise InputError(f"--test must be {FEWEST_RETURNS} or more, to measure a risk")
    if train + (test or FEWEST_RETURNS) > count:
        raise InputError(
            f"{panel.source} has {count} returns, too few to estimate from {train} (--train) and "
            f"hold out {f'{test} (--test)' if test else f'{FEWEST_RETURNS} or more'}"
        )
    last = train + test if test else count
    return panel.take_rows(slice(train + shared)), panel.take_rows(slice(train, last + shared))


def check_kind(panel: Panel, train: int, kind: str, given: str | None) -> None:
    """Refuse the panel if the held-out dates change the kind that the training dates show."""
    try:
        own = detect_kind(panel.take_rows(slice(train)), given, Notes())[0]
    except InputError:  # the training dates alone do not show a kind
        return
    if own != kind:
        raise InputError(
            f"{panel.source}: the training dates look like {own}, but all dates together look like "
            f"{kind}. Give them all in one unit, or say what they are with --kind"
        )
