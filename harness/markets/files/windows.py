"""Which of a panel's dates are read, and which of those are held out."""

from dataclasses import replace

from foliobench.errors import InputError
from foliobench.markets.files.joining import usual_period
from foliobench.markets.files.kind_detection import detect_kind
from foliobench.markets.files.panel import Panel

FEWEST_RETURNS = 2  # of which a variance can be taken


def between(panel: Panel, start: str | None, end: str | None) -> Panel:
    """Both ends count. An end such as 2020 or 2020-06 takes in all of that year or month."""
    if start is None and end is None:
        return panel
    if not panel.dates:
        raise InputError(
            f"--{'start' if start else 'end'} needs dates, and {panel.source} has none. --train "
            "and --test count returns instead"
        )
    days = [f"{date:%Y-%m-%d}" for date in panel.dates]
    first = sum(day < start for day in days) if start else 0
    last = sum(day[: len(end)] <= end for day in days) if end else len(days)
    if last - first < FEWEST_RETURNS:
        raise InputError(
            f"{panel.source} has {max(last - first, 0)} date(s) from {start or 'its start'} to "
            f"{end or 'its end'}. Its dates run from {days[0]} to {days[-1]}"
        )
    return _rows(panel, first, last)


def split(panel: Panel, train: int | None, test: int | None) -> tuple[Panel, Panel | None]:
    """The training dates and the held-out ones. With prices, the two share one date."""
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
    return _rows(panel, 0, train + shared), _rows(panel, train, last + shared)


def check_kind(panel: Panel, train: int, kind: str, given: str | None) -> None:
    """The later numbers may not overrule what the training dates alone show the numbers to be."""
    first = _rows(panel, 0, train)
    try:
        own = detect_kind(first, usual_period(first) or first.period, given, [])[0]
    except InputError:  # they leave doubt
        return
    if own != kind:
        raise InputError(
            f"{panel.source}: the training dates look like {own}, but all dates together like "
            f"{kind}. Give them in one unit, or say which with --kind"
        )


def _rows(panel: Panel, first: int, last: int) -> Panel:
    return replace(
        panel,
        values=panel.values[first:last],
        unadjusted=panel.unadjusted_at(slice(first, last)),
        dates=panel.dates and panel.dates[first:last],
        first_row=panel.first_row + first,
        error_at=lambda row, column, message: panel.error_at(first + row, column, message),
    )
