"""Estimating a market from prices or returns: the sample means and covariance of simple returns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files.anomalies import find_anomalies
from foliobench.markets.files.dates import period_of, periods_a_year
from foliobench.markets.files.gaps import close_gaps, note_late_start, returns_of, returns_or_advice
from foliobench.markets.files.joining import aligned, match_periods
from foliobench.markets.files.kind_detection import detect_kind
from foliobench.markets.files.notes import Notes
from foliobench.markets.files.panel import Panel, carried_forward
from foliobench.markets.files.quotes import last_quotes
from foliobench.markets.files.roles import ALL, NamedColumn, parse_columns
from foliobench.markets.files.windows import between, check_kind, split
from foliobench.markets.sampling import ledoit_wolf, sample_moments
from foliobench.model import Floats, Integers, Market
from foliobench.model.arrays import frozen
from foliobench.model.market import PERIODS_A_YEAR, Cash
from foliobench.model.names import find_name
from foliobench.options import ReadOptions
from foliobench.prose import abridged, counted

_KIND_WORDS = {
    "prices": "returns from prices",
    "returns": "returns as fractions",
    "percent-returns": "returns in percent",
    "log-returns": "log returns",
    "gross-returns": "gross returns",
}


class ReturnSample(NamedTuple):
    """The assets' returns, with a row for each date, and the benchmark's if there is one."""

    assets: Sequence[str]
    returns: Floats
    benchmark: str | None
    benchmark_returns: Floats | None

    @classmethod
    def of(cls, names: Sequence[str], returns: Floats, tracked: int | None) -> Self:
        """Take the column `tracked` out of the assets, as the benchmark."""
        if tracked is None:
            return cls(names, returns, None, None)
        others = [*names[:tracked], *names[tracked + 1 :]]
        return cls(others, np.delete(returns, tracked, 1), names[tracked], returns[:, tracked])

    def market(self, name: str, options: ReadOptions, notes: Notes, **details: Any) -> Market:
        """Estimate the moments, net of the benchmark's returns. `details` go to Market."""
        returns, index, size = self.returns, self.benchmark_returns, len(self.assets)
        centre, cash = options.risk == "variance", None
        if index is not None:  # cash, which earns nothing, comes last
            returns = np.column_stack([returns, np.zeros(len(returns))]) - index[:, None]
            notes.add(
                f"The returns of {self.benchmark!r} are subtracted, so risk is tracking error."
            )
        means, matrix = sample_moments(returns, centre)
        if not centre:
            notes.add("Risk is the mean square of the returns, instead of their variance.")
        if options.shrink == "ledoit-wolf":
            matrix, intensity = ledoit_wolf(returns[:, :size], matrix, centre)
            notes.add(f"The covariance was shrunk by {intensity:.1%} (Ledoit–Wolf).")
        if index is not None:
            cash = Cash(float(means[size]), float(matrix[size, size]), frozen(matrix[size, :size]))
        return Market(
            name,
            means[:size],
            matrix[:size, :size],
            self.assets,
            benchmark=self.benchmark,
            sample_size=len(returns),
            risk=options.risk,
            cash=cash,
            **details,
        )


def prepared(panel: Panel, options: ReadOptions, notes: Notes) -> Panel:
    """Return the chosen dates and assets, oldest first, as prices or as simple returns."""
    panel = _without(_by_ticker(panel), options.drop, notes)
    panel = aligned(_in_order(panel, options.order, notes), notes)
    if len(panel.values) < 2:
        raise InputError(f"{panel.source} has only one row of numbers, and needs one for each date")
    panel = between(panel, options.start, options.end)
    kind, values = detect_kind(panel, options.kind, notes)
    if options.train:
        check_kind(panel, options.train, kind, options.kind)
    return replace(panel, values=values, kind=kind)


def estimate(name: str, panel: Panel, options: ReadOptions, notes: Notes, advise: bool) -> Market:
    """Estimate the market, and add to `notes`. Without `advise`, they suggest no remedies."""
    # The held-out dates are set aside first, so that they influence nothing below.
    panel, later = split(prepared(panel, options, notes), options.train, options.test)
    quotes = last_quotes(panel)
    if options.gaps == "common-dates":
        is_forced = NamedColumn("value", ALL) in parse_columns(options.columns)
        panel = match_periods(panel, notes, is_checked=not is_forced)
    returns, rows, assets = returns_or_advice(panel, options.gaps, notes)
    names = [panel.names[asset] for asset in assets]
    period, a_year = calendar_of(panel, rows)
    a_year = options.periods_a_year or a_year
    notes.remarks[:0] = _summary(panel, rows, period, a_year)
    tracked = benchmark_column(panel, options.benchmark, assets)
    if advise:
        index = None if tracked is None else int(assets[tracked])
        note_late_start(panel, options.gaps, len(returns), notes, kept=index)
    sample = ReturnSample.of(names, returns, tracked)
    if options.shrink != "ledoit-wolf" and len(returns) <= len(sample.assets):
        see = " (see --shrink)" if advise else ""
        notes.add(f"There are no more returns than assets, so the covariance is singular{see}.")
    held_out = None
    if later is not None:
        later = later.take_columns(assets.tolist())
        if later.kind == "prices":  # each asset starts from its last known price
            later.values[0] = carried_forward(panel.values[:, assets])[-1]
        held_out = _held_out(name, later, tracked, options, notes, advise)
        if period and held_out.period not in (None, period):
            raise InputError(
                f"{panel.source} has a return each {period} on the training dates, but each "
                f"{held_out.period} on the held-out dates. Give data of one period"
            )
    return sample.market(
        name,
        options,
        notes,
        period=period,
        periods_a_year=a_year,
        doubts=find_anomalies(names, returns, lambda at: panel.when(rows[at + 1]), tracked, advise),
        quotes=quotes,
        held_out=held_out,
    )


def calendar_of(panel: Panel, rows: Integers) -> tuple[str | None, int | None]:
    """Return the period of those rows, and how many such periods make a year."""
    if not panel.dates:
        return panel.period, PERIODS_A_YEAR.get(panel.period or "")
    kept = sorted({panel.dates[row] for row in rows})
    period = period_of(kept)
    return period, periods_a_year(kept, period)


def benchmark_column(panel: Panel, wanted: str | None, assets: Integers) -> int | None:
    """Return the benchmark's place among `assets`, which are the columns that were kept."""
    if wanted is None:
        return None
    place = find_name(wanted, panel.names, f"{panel.source} has no column")
    if place not in assets:
        raise InputError(
            f"{panel.source}: the benchmark {wanted} was dropped because of its gaps (see --gaps)"
        )
    if len(assets) == 1:
        raise InputError(f"{panel.source} has no asset besides the benchmark {wanted}")
    return int(np.searchsorted(assets, place))


def _summary(panel: Panel, rows: Integers, period: str | None, a_year: int | None) -> list[str]:
    """Return the sentences that say how many returns there are, and of which dates."""
    returns = f"There are {len(rows) - 1:,} {_KIND_WORDS[str(panel.kind)]}"
    returns += f", one a {period}" if period else ""
    returns += f" ({a_year} a year)" if a_year and a_year > 1 else ""
    if not panel.dates:
        return [f"{returns}."]
    return [f"{returns}.", f"The dates run from {panel.when(rows[0])} to {panel.when(rows[-1])}."]


def _held_out(
    name: str, later: Panel, tracked: int | None, options: ReadOptions, notes: Notes, advise: bool
) -> Market:
    """Estimate the market of the held-out dates.

    An asset keeps its last price through a gap, because dropping it would use knowledge of the
    future. A date is left out only if the benchmark has no value on it, or no asset has.
    """
    missing = np.isnan(later.values)
    if options.gaps == "refuse":
        close_gaps(later, options.gaps, notes)
    fill = carried_forward if later.kind == "prices" else np.nan_to_num
    filled = fill(later.values)
    is_void = missing.all(axis=1) if tracked is None else missing[:, tracked]
    filled[is_void] = np.nan
    later = replace(later, values=filled, source=f"the held-out part of {later.source}")
    returns, rows, _ = returns_of(later, "common-dates", own := Notes())
    dates = f", up to {later.when(rows[-1])}" if later.dates else ""
    notes.add(f"The next {len(returns):,} returns are held out{dates}.")
    for note in own:
        notes.warn(f"On the held-out dates, {note[0].lower()}{note[1:]}")
    names, counts = later.names, missing[~is_void].sum(axis=0)
    doubts = find_anomalies(
        names, returns, lambda at: later.when(rows[at + 1]), tracked, advise=False
    )
    doubts |= {
        asset: f"it has no value on {counted(count, 'date')}, so its price is held constant there"
        for asset, count in zip(names, counts.tolist(), strict=True)
        if count
    }
    if doubts and advise:
        notes.warn(f"The held-out dates have gaps or odd values in {abridged(list(doubts))}.")
    period, unshrunk = calendar_of(later, rows)[0], ReadOptions(risk=options.risk)
    sample = ReturnSample.of(names, returns, tracked)
    return sample.market(name, unshrunk, Notes(), period=period, doubts=doubts)


def _by_ticker(panel: Panel) -> Panel:
    """Rename each permanent identifier to its last ticker, unless another asset shares that."""
    names = [panel.tickers.get(key, key) for key in panel.names]
    uses = Counter(names)
    pairs = zip(panel.names, names, strict=True)
    return replace(panel, names=[name if uses[name] == 1 else key for key, name in pairs])


def _without(panel: Panel, dropped: tuple[str, ...], notes: Notes) -> Panel:
    if not dropped:
        return panel
    names = [
        each for name in dropped for each in ([name] if name in panel.names else name.split(","))
    ]
    places = {find_name(name, panel.names, f"{panel.source} has no column") for name in names}
    kept = [place for place in range(len(panel.names)) if place not in places]
    if not kept:
        raise InputError(f"--drop leaves no asset in {panel.source}")
    notes.add(f"--drop leaves out {abridged([panel.names[place] for place in sorted(places)])}.")
    return panel.take_columns(kept)


def _in_order(panel: Panel, order: str | None, notes: Notes) -> Panel:
    if panel.dates:
        if order:
            notes.warn("--order was ignored, because the dates give the order.")
    elif order == "newest-first":
        notes.add("There are no dates, and the first row is the newest.")
        return panel.take_rows(slice(None, None, -1))
    elif not (order or panel.period):
        notes.add("There are no dates, so the first row is taken as the oldest (see --order).")
    return panel
