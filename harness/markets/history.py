"""All of a source's returns, for work that estimates from one window after another."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from foliobench.errors import InputError
from foliobench.markets.files.estimation import (
    BRIDGE,
    benchmark_column,
    calendar_of,
    moments,
    prepared,
    spans_of,
)
from foliobench.markets.files.joining import match_periods
from foliobench.markets.files.panel import Panel, carried_forward
from foliobench.markets.files.reading import Observed, Source
from foliobench.model import Floats, Integers, Market
from foliobench.options import ReadOptions


@dataclass(frozen=True, eq=False)
class History:
    """Simple returns, a row for each date, oldest first. They are not less the benchmark's.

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
    notes: tuple[str, ...]  # on how the source was read

    def when(self, row: int) -> str:
        """The date on which that return ends, or else its number."""
        dates = self.dates
        return dates[row].isoformat().removesuffix("T00:00:00") if dates else f"return {row + 1}"

    def eligible(self, rows: slice) -> Integers:
        """The assets that have all those returns, each of one period."""
        return np.flatnonzero(~(np.isnan(self.returns[rows]) | self.spans_gap[rows]).any(axis=0))

    def market(self, rows: slice, assets: Integers, options: ReadOptions) -> Market:
        """Estimated from those rows alone, in which the assets and the benchmark have no gap."""
        returns = self.returns[rows][:, assets]
        index = None if self.benchmark_returns is None else self.benchmark_returns[rows]
        if np.isnan(returns).any() or (index is not None and np.isnan(index).any()):
            raise InputError(f"{self.name}: a window of returns has gaps")
        means, covariance, cash = moments(returns, index, options, [])
        return Market(
            self.name,
            means,
            covariance,
            [self.assets[asset] for asset in assets],
            self.period,
            benchmark=self.benchmark,
            sample_size=len(returns),
            periods_a_year=self.periods_a_year,
            risk=options.risk,
            cash=cash,
        )


def history_of(source: Source) -> History:
    """From --start to --end. No date or asset is dropped for its gaps, and nothing is logged."""
    if not isinstance(source, Observed):
        raise InputError(f"{source.name} holds a covariance, and no history of prices or returns")
    options, notes = source.options, list(source.notes)
    panel = prepared(source.panel, options, notes)
    match_periods(panel, notes, is_checked=True)  # refuses a day's returns beside a month's
    returns, dates, missing = panel.values, panel.dates, np.isnan(panel.values)
    if options.gaps == "refuse" and missing.any():
        row, column = np.argwhere(missing)[0]
        raise panel.error_at(row, column, f"no value for {panel.names[column]}")
    quoted, spans_gap = np.flatnonzero(~missing.all(axis=1)), np.zeros_like(missing)
    if options.gaps == "fill" and panel.kind != "prices" and missing[quoted].any():
        raise InputError(f"--gaps fill carries prices forward, and {panel.source} has returns")
    if panel.kind == "prices":
        prices, dates = carried_forward(panel.values), dates and dates[1:]
        returns = prices[1:] / prices[:-1] - 1
        if options.gaps != "fill":
            returns[missing[1:]] = np.nan
            spans_gap[quoted[1:]] = missing[quoted[:-1]]
        spans_gap = spans_gap[1:]
    names, benchmark, benchmark_returns = list(panel.names), None, None
    if options.benchmark is not None:
        tracked = benchmark_column(panel, options.benchmark, np.arange(len(names)))
        benchmark, benchmark_returns = names.pop(tracked), returns[:, tracked]
        returns, spans_gap = np.delete(returns, tracked, 1), np.delete(spans_gap, tracked, 1)
    period, a_year = calendar_of(panel, np.arange(len(panel.values)))
    notes += _long_returns(panel, quoted)
    return History(
        name=source.name,
        assets=tuple(names),
        returns=returns,
        spans_gap=spans_gap,
        dates=tuple(dates) if dates else None,
        benchmark=benchmark,
        benchmark_returns=benchmark_returns,
        period=period,
        periods_a_year=options.periods_a_year or a_year,
        notes=tuple(notes),
    )


def _long_returns(panel: Panel, quoted: Integers) -> list[str]:
    """A holder earns them, so they cannot be dropped, but they overstate one period's risk."""
    if panel.kind != "prices" or not panel.dates or len(quoted) < 2:
        return []
    spans, longest, period = spans_of(panel, quoted)
    long = np.flatnonzero(spans > (longest if period in ("day", None) else BRIDGE))
    if not len(long):
        return []
    return [
        f"check: {len(long)} return(s) span several {period or 'period'}s and count as one, the "
        f"first up to {panel.when(quoted[long[0] + 1])}"
    ]
