"""A source's whole history of returns, for estimating from one window after another."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from foliobench.errors import InputError
from foliobench.markets.files.estimation import (
    ReturnSample,
    benchmark_column,
    calendar_of,
    prepared,
)
from foliobench.markets.files.gaps import ONE_PERIOD, check_can_fill, gap_error, spans_of
from foliobench.markets.files.joining import match_periods
from foliobench.markets.files.notes import Notes
from foliobench.markets.files.panel import Panel, carried_forward
from foliobench.markets.files.reading import Observed, Source
from foliobench.model import Floats, Integers, Market
from foliobench.options import ReadOptions
from foliobench.prose import counted


@dataclass(frozen=True, eq=False)
class History:
    """Simple returns, a row for each date, oldest first. The benchmark's are not subtracted.

    NaN marks a date on which an asset has no value. With prices, its next return spans the gap,
    so that the returns still compound to the last price, and `spans_gap` marks it. `dates` are
    those on which the returns end.
    """

    name: str
    assets: tuple[str, ...]
    returns: Floats
    spans_gap: NDArray[np.bool_]
    dates: tuple[datetime, ...] | None
    benchmark: str | None
    benchmark_returns: Floats | None
    period: str | None
    periods_a_year: int | None
    notes: Notes  # on how the source was read

    def when(self, row: int) -> str:
        """Return the date on which that return ends, or else its number."""
        dates = self.dates
        return dates[row].isoformat().removesuffix("T00:00:00") if dates else f"return {row + 1}"

    def eligible(self, rows: slice) -> Integers:
        """Return the assets that have all those returns, with none that spans a gap."""
        return np.flatnonzero(~(np.isnan(self.returns[rows]) | self.spans_gap[rows]).any(axis=0))

    def market(self, rows: slice, assets: Integers, options: ReadOptions) -> Market:
        """Estimate a market from those rows alone. They must have no gaps."""
        returns = self.returns[rows][:, assets]
        index = None if self.benchmark_returns is None else self.benchmark_returns[rows]
        if np.isnan(returns).any() or (index is not None and np.isnan(index).any()):
            raise InputError(f"{self.name}: a window of returns has gaps")
        names = [self.assets[asset] for asset in assets]
        return ReturnSample(names, returns, self.benchmark, index).market(
            self.name, options, Notes(), period=self.period, periods_a_year=self.periods_a_year
        )


def history_of(source: Source) -> History:
    """Return all the returns from --start to --end. Gaps are kept, and nothing is logged."""
    if not isinstance(source, Observed):
        raise InputError(f"{source.name} holds a covariance, but no history of prices or returns")
    options, notes = source.options, source.notes.copy()
    panel = prepared(source.panel, options, notes)
    match_periods(panel, notes, is_checked=True)  # refuses a day's returns beside a month's
    returns, dates, missing = panel.values, panel.dates, np.isnan(panel.values)
    if options.gaps == "refuse" and missing.any():
        raise gap_error(panel, *np.argwhere(missing)[0])
    quoted, spans_gap = np.flatnonzero(~missing.all(axis=1)), np.zeros_like(missing)
    if options.gaps == "fill" and missing[quoted].any():
        check_can_fill(panel)
    if panel.kind == "prices":
        prices, dates = carried_forward(panel.values), dates and dates[1:]
        returns = prices[1:] / prices[:-1] - 1
        if options.gaps != "fill":
            returns[missing[1:]] = np.nan
            spans_gap[quoted[1:]] = missing[quoted[:-1]]
        spans_gap = spans_gap[1:]
    tracked = benchmark_column(panel, options.benchmark, np.arange(len(panel.names)))
    sample = ReturnSample.of(panel.names, returns, tracked)
    period, a_year = calendar_of(panel, np.arange(len(panel.values)))
    _warn_of_long_returns(panel, quoted, notes)
    return History(
        name=source.name,
        assets=tuple(sample.assets),
        returns=sample.returns,
        spans_gap=spans_gap if tracked is None else np.delete(spans_gap, tracked, 1),
        dates=tuple(dates) if dates else None,
        benchmark=sample.benchmark,
        benchmark_returns=sample.benchmark_returns,
        period=period,
        periods_a_year=options.periods_a_year or a_year,
        notes=notes,
    )


def _warn_of_long_returns(panel: Panel, quoted: Integers, notes: Notes) -> None:
    """A holder earns these returns, so they are kept, but they overstate one period's risk."""
    if panel.kind != "prices" or not panel.dates or len(quoted) < 2:
        return
    spans, longest, period = spans_of(panel, quoted)
    long = np.flatnonzero(spans > (longest if period in ("day", None) else ONE_PERIOD))
    if len(long):
        notes.warn(
            f"Missing dates make {counted(len(long), 'return')} span several {period or 'period'}s "
            f"and count as one. The first ends on {panel.when(quoted[long[0] + 1])}."
        )
