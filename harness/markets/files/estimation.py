"""From prices or returns to a market: simple returns, and their sample mean and covariance."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files.dates import period_of, periods_a_year
from foliobench.markets.files.doubts import find_doubts
from foliobench.markets.files.joining import aligned, match_periods, usual_period
from foliobench.markets.files.kind_detection import detect_kind
from foliobench.markets.files.panel import Panel, carried_forward, listed
from foliobench.markets.files.quotes import last_quotes
from foliobench.markets.files.roles import ALL, NamedColumn, parse_columns
from foliobench.markets.files.windows import between, check_kind, split
from foliobench.markets.sampling import ledoit_wolf, sample_moments
from foliobench.model import Floats, Integers, Market
from foliobench.model.arrays import frozen
from foliobench.model.market import PERIODS_A_YEAR, Cash
from foliobench.model.names import find_name
from foliobench.options import ReadOptions

BRIDGE = 1.5  # periods: a return that spans more has left out a date
_LONGEST_BRIDGE = 3  # dates left out, as over a holiday, that one return may span
_LONGEST_HOLIDAY = 14  # days


def prepared(panel: Panel, options: ReadOptions, notes: list[str]) -> Panel:
    """The dates and assets that were asked for, oldest first, as prices or as simple returns."""
    panel = _without(_by_ticker(panel), options.drop, notes)
    panel = aligned(_in_order(panel, options.order, notes), notes)
    if len(panel.values) < 2:
        raise InputError(f"{panel.source} has only one row of numbers")
    panel = between(panel, options.start, options.end)
    kind, values = detect_kind(panel, usual_period(panel) or panel.period, options.kind, notes)
    if options.train:
        check_kind(panel, options.train, kind, options.kind)
    return replace(panel, values=values, kind=kind)


def estimate(
    name: str, panel: Panel, options: ReadOptions, notes: list[str], advise: bool
) -> tuple[Market, str]:
    """The market, and in words what it was made from. `notes` gets what was dropped."""
    named = parse_columns(options.columns)
    # The later dates are set aside first, so that nothing below is decided by them.
    panel, later = split(prepared(panel, options, notes), options.train, options.test)
    kind, quotes = str(panel.kind), last_quotes(panel)
    if options.gaps == "common-dates":
        panel = match_periods(panel, notes, is_checked=NamedColumn("value", ALL) not in named)
    try:
        returns, rows, assets = _returns(panel, options.gaps, notes)
    except _TooFew as error:
        raise InputError(f"{error}{_other_ways(panel, options.gaps)}") from None
    names = [panel.names[asset] for asset in assets]
    period, a_year = calendar_of(panel, rows)
    a_year = options.periods_a_year or a_year
    tracked = (
        None if options.benchmark is None else benchmark_column(panel, options.benchmark, assets)
    )
    doubts = find_doubts(names, returns, lambda at: panel.when(rows[at + 1]), tracked, advise)
    benchmark = index = None
    if tracked is not None:
        benchmark, index = names.pop(tracked), returns[:, tracked]
        returns = np.delete(returns, tracked, 1)
        notes.append(f"each less the return of {benchmark}, so that risk is tracking error")
    means, covariance, cash = moments(returns, index, options, notes)
    held_out = None
    if later is not None:
        held_out = _held_out(name, _resumed(later, panel, assets), tracked, options, notes, advise)
        if period and held_out.period not in (None, period):
            raise InputError(
                f"{panel.source} has a return each {period} on the training dates, and each "
                f"{held_out.period} on the held-out ones. Give data of one period"
            )
    summary = f"{len(returns)} returns " + (
        "as fractions" if kind == "returns" else f"from {kind.replace('-', ' ')}"
    )
    summary += f", {panel.when(rows[0])} to {panel.when(rows[-1])}" if panel.dates else ""
    market = Market(
        name,
        means,
        covariance,
        names,
        period,
        benchmark=benchmark,
        sample_size=len(returns),
        doubts=doubts,
        quotes=quotes,
        periods_a_year=a_year,
        risk=options.risk,
        held_out=held_out,
        cash=cash,
    )
    summary += f", one a {period}" if period else ""
    return market, summary + (f", {a_year} a year" if a_year and a_year > 1 else "")


def moments(
    returns: Floats, index: Floats | None, options: ReadOptions, notes: list[str]
) -> tuple[Floats, Floats, Cash | None]:
    """The means and the matrix of the chosen risk. With an `index`, in excess of its returns."""
    centre, size = options.risk == "variance", returns.shape[1]
    if index is not None:  # cash, which earns nothing, comes last
        returns = np.column_stack([returns, np.zeros(len(returns))]) - index[:, None]
    means, covariance = sample_moments(returns, centre)
    if not centre:
        notes.append("risk is the mean square, not the variance")
    if options.shrink == "ledoit-wolf":
        covariance, intensity = ledoit_wolf(returns[:, :size], covariance, centre)
        notes.append(f"Ledoit–Wolf shrinkage of {intensity:.1%}")
    elif len(returns) <= size:
        notes.append("no more returns than assets, so the covariance is singular (see --shrink)")
    if index is None:
        return means, covariance, None
    cash = Cash(float(means[size]), float(covariance[size, size]), frozen(covariance[size, :size]))
    return means[:size], covariance[:size, :size], cash


def calendar_of(panel: Panel, rows: Integers) -> tuple[str | None, int | None]:
    """The period of those rows, and how many of them make a year."""
    if not panel.dates:
        return panel.period, PERIODS_A_YEAR.get(panel.period or "")
    kept = sorted({panel.dates[row] for row in rows})
    period = period_of(kept)
    return period, periods_a_year(kept, period)


def _resumed(later: Panel, training: Panel, assets: Integers) -> Panel:
    """The held-out dates of the assets that were kept. Each starts from its last known price."""
    values = later.values[:, assets]
    if later.kind == "prices":
        values[0] = carried_forward(training.values[:, assets])[-1]
    return replace(
        later,
        names=[later.names[asset] for asset in assets],
        values=values,
        unadjusted=None,
        error_at=lambda row, column, message: later.error_at(row, assets[column], message),
    )


def _held_out(
    name: str,
    later: Panel,
    tracked: int | None,
    options: ReadOptions,
    notes: list[str],
    advise: bool,
) -> Market:
    """An asset keeps its last price through a gap: to drop it would be to know its future.

    A date is left out only if the benchmark has no value on it, or no asset has.
    """
    missing = np.isnan(later.values)
    if options.gaps == "refuse":
        _close_gaps(later, options.gaps, notes)
    filled = (
        carried_forward(later.values) if later.kind == "prices" else np.nan_to_num(later.values)
    )
    is_void = missing.all(axis=1) if tracked is None else missing[:, tracked]
    filled[is_void] = np.nan
    later = replace(later, values=filled, source=f"the held-out part of {later.source}")
    returns, rows, _ = _returns(later, "common-dates", left_out := list[str]())
    dates = f", to {later.when(rows[-1])}" if later.dates else ""
    notes.append(f"the next {len(returns)} returns held out{dates}")
    notes += [f"{note} among the held-out dates" for note in left_out]
    names, counts = list(later.names), missing[~is_void].sum(axis=0)
    doubts = find_doubts(names, returns, lambda at: later.when(rows[at + 1]), tracked, advise=False)
    doubts |= {
        asset: f"no value on {count} date(s), which count as no change in its price"
        for asset, count in zip(names, counts.tolist(), strict=True)
        if count
    }
    if doubts and advise:
        notes.append(f"check: gaps or odd values in {listed(list(doubts))} on the held-out dates")
    benchmark = index = None
    if tracked is not None:
        benchmark, index = names.pop(tracked), returns[:, tracked]
        returns = np.delete(returns, tracked, 1)
    means, covariance, cash = moments(returns, index, ReadOptions(risk=options.risk), [])
    return Market(
        name,
        means,
        covariance,
        names,
        calendar_of(later, rows)[0],
        benchmark=benchmark,
        sample_size=len(returns),
        doubts=doubts,
        risk=options.risk,
        cash=cash,
    )


class _TooFew(InputError):
    """Too little is left by this way with gaps."""


def _by_ticker(panel: Panel) -> Panel:
    """A permanent identifier takes its last ticker, unless that is shared."""
    names = [panel.tickers.get(key, key) for key in panel.names]
    uses = Counter(names)
    return replace(
        panel,
        names=[
            name if uses[name] == 1 else key for key, name in zip(panel.names, names, strict=True)
        ],
    )


def _without(panel: Panel, unwanted: tuple[str, ...], notes: list[str]) -> Panel:
    if not unwanted:
        return panel
    wanted = [
        each for name in unwanted for each in ([name] if name in panel.names else name.split(","))
    ]
    places = {find_name(name, panel.names, f"{panel.source} has no column") for name in wanted}
    kept = [place for place in range(len(panel.names)) if place not in places]
    if not kept:
        raise InputError(f"--drop leaves nothing of {panel.source}")
    notes.append(f"without {listed([panel.names[place] for place in sorted(places)])}")
    return replace(
        panel,
        names=[panel.names[place] for place in kept],
        values=panel.values[:, kept],
        unadjusted=panel.unadjusted_at(np.s_[:, kept]),
        error_at=lambda row, column, message: panel.error_at(row, kept[column], message),
    )


def _in_order(panel: Panel, order: str | None, notes: list[str]) -> Panel:
    if panel.dates:
        notes += ["ignored --order, as the dates give it"] * bool(order)
    elif order == "newest-first":
        notes.append("no dates, and the first row is the newest")
        last = len(panel.values) - 1
        return replace(
            panel,
            values=panel.values[::-1],
            unadjusted=panel.unadjusted_at(np.s_[::-1]),
            error_at=lambda row, column, message: panel.error_at(last - row, column, message),
        )
    elif not (order or panel.period):
        notes.append("no dates, so that the first row is taken as the oldest (see --order)")
    return panel


def _returns(panel: Panel, gaps: str, notes: list[str]) -> tuple[Floats, Integers, Integers]:
    """With the first row and that on which each ends, and the assets that they are of."""
    values, rows, assets = _close_gaps(panel, gaps, notes)
    if panel.kind == "prices" and len(rows):
        spans, longest, period = spans_of(panel, rows)
        short = spans <= longest
        values, rows = (values[1:] / values[:-1] - 1)[short], rows[np.r_[True, short]]
        if not short.all():
            notes.append(f"dropped {(~short).sum()} return(s) that would span a long gap")
        if period not in ("day", None) and (bridges := (spans[short] > BRIDGE).sum()):
            notes.append(f"check: {bridges} return(s) span two {period}s or more")
        if 2 * short.sum() < len(short):
            raise _TooFew(f"{panel.source}: most of its returns would span a long gap")
    else:
        rows = np.r_[rows[:1], rows]
    if len(values) < 2:
        raise _TooFew(f"{panel.source} gives {len(values)} return(s), and 2 are needed")
    return values, rows, assets


def _other_ways(panel: Panel, tried: str) -> str:
    """Only those that leave enough. Filling most of the prices would make a calm that is false."""
    ways = ["common-dates", "drop-assets"] + ["fill"] * bool(np.isnan(panel.values).mean() < 0.2)
    counts = (~np.isnan(panel.values)).sum(axis=0)
    sparsest = f"{panel.names[counts.argmin()]} has values on {counts.min()} of {len(panel.values)}"
    for way in ways:
        with suppress(InputError):
            if way != tried and len(_returns(panel, way, [])[2]) >= min(2, len(panel.names)):
                return f". {sparsest} dates; try --gaps {way}"
    if counts.min() == len(panel.values):
        return ""
    return (
        f". Its assets have too few dates in common: {sparsest}. "
        "Dates that stand for one period, "
        "such as a month's first and last days, must be written alike"
    )


def benchmark_column(panel: Panel, wanted: str, assets: Integers) -> int:
    """Among `assets`, the columns that were kept."""
    place = find_name(wanted, panel.names, f"{panel.source} has no column")
    if place not in assets:
        raise InputError(f"{panel.source}: the benchmark {wanted} was dropped for its gaps")
    if len(assets) == 1:
        raise InputError(f"{panel.source} has no asset besides the benchmark {wanted}")
    return int(np.searchsorted(assets, place))


def spans_of(panel: Panel, rows: Integers) -> tuple[Floats, float, str | None]:
    """In periods, from each of `rows` to the next; the most that a return may span; the period.

    It is the period of those rows alone: other assets' dates between them do not count.
    """
    longest, kept = (
        _LONGEST_BRIDGE + BRIDGE,
        [panel.dates[row] for row in rows] if panel.dates else [],
    )
    if len(kept) < 2 or (period := period_of(kept)) is None:
        return np.diff(rows).astype(float), longest, panel.period
    days = np.diff([date.toordinal() for date in kept])
    usual = max(float(np.median(days)), 1.0)
    return days / usual, max(longest, _LONGEST_HOLIDAY / usual), period


def _close_gaps(panel: Panel, gaps: str, notes: list[str]) -> tuple[Floats, Integers, Integers]:
    """The values without gaps, and the rows and assets that they come from."""
    values, missing = panel.values, np.isnan(panel.values)
    rows, assets = np.flatnonzero(~missing.all(axis=1)), np.flatnonzero(~missing.all(axis=0))
    if not missing.any():
        return values, rows, assets
    if len(assets) < len(panel.names):
        empty = [name for place, name in enumerate(panel.names) if place not in assets]
        notes.append(f"dropped {listed(empty)}: no values at all")
    if len(rows) < len(values):
        notes.append(f"dropped {len(values) - len(rows)} row(s) with no values")
    values, missing = values[np.ix_(rows, assets)], missing[np.ix_(rows, assets)]
    gappy = listed([panel.names[asset] for asset in assets[missing.any(axis=0)]])
    if not missing.any():
        return values, rows, assets
    if gaps == "refuse":
        row, column = np.argwhere(missing)[0]
        raise panel.error_at(
            rows[row], assets[column], f"no value for {panel.names[assets[column]]}"
        )
    if gaps == "drop-assets":
        whole = ~missing.any(axis=0)
        if not whole.any():
            raise _TooFew(f"{panel.source}: every asset has a gap")
        notes.append(f"dropped {gappy} for gaps")
        return values[:, whole], rows, assets[whole]
    if gaps == "fill":
        if panel.kind != "prices":
            raise InputError(f"--gaps fill carries prices forward, and {panel.source} has returns")
        values = carried_forward(values)
        notes.append(f"carried {missing.sum() - np.isnan(values).sum()} price(s) forward")
    whole = ~np.isnan(values).any(axis=1)
    if not whole.all():
        notes.append(f"dropped {(~whole).sum()} date(s) for gaps in {gappy} (see --gaps)")
    return values[whole], rows[whole], assets
