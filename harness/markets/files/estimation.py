"""From prices or returns to a market: simple returns, and their sample mean and covariance."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from foliobench.errors import InputError
from foliobench.markets.files.dates import period_of
from foliobench.markets.files.kinds import kind_of
from foliobench.markets.files.panel import Panel
from foliobench.markets.sampling import ledoit_wolf, sample_moments
from foliobench.model import Floats, Integers, Market
from foliobench.model.names import find_name
from foliobench.options import ReadOptions

_LONGEST_BRIDGE = 3  # dates left out, as over a holiday, that one return may span


def estimate(name: str, panel: Panel, options: ReadOptions, notes: list[str]) -> tuple[Market, str]:
    """The market, and in words what it was made from. `notes` gets what was dropped."""
    if len(panel.values) < 2:
        raise InputError(f"{panel.source} has only one row of numbers")
    period = period_of(panel.dates) if panel.dates else panel.period
    kind = _agreed_kind(panel, options.kind) or kind_of(panel, period)
    values = panel.values / 100 if kind == "percent-returns" else panel.values
    _check_values(panel, values, kind)
    values, rows, assets = _close_gaps(panel, values, kind, options.gaps, notes)
    returns = values
    if kind == "prices":
        spans_few = _short_spans(panel, rows, period)
        returns = (values[1:] / values[:-1] - 1)[spans_few]
        if not spans_few.all():
            notes.append(f"dropped {(~spans_few).sum()} return(s) that would span a long gap")
        if returns.size and not -0.95 < returns.min() <= returns.max() < 20:
            wild = panel.names[assets[np.abs(np.log1p(returns)).max(axis=0).argmax()]]
            notes.append(f"check {wild}: its price changes over twentyfold in one step")
    if len(returns) < 2:
        remedy = "; try --gaps drop-assets" if len(rows) < len(panel.values) else ""
        raise InputError(f"{panel.source} gives {len(returns)} return(s), and 2 are needed{remedy}")
    benchmark = None
    if options.benchmark is not None:
        column = _benchmark_column(panel, options.benchmark, assets)
        benchmark = panel.names[assets[column]]
        returns, assets = (
            np.delete(returns - returns[:, [column]], column, 1),
            np.delete(assets, column),
        )
        notes.append(f"each less the return of {benchmark}, so that risk is tracking error")
    means, covariance = sample_moments(returns)
    if options.shrink == "ledoit-wolf":
        covariance, intensity = ledoit_wolf(returns, covariance)
        notes.append(f"Ledoit–Wolf shrinkage of {intensity:.1%}")
    elif len(returns) <= len(assets):
        notes.append("fewer returns than assets, so the covariance is singular (see --shrink)")
    names = [panel.names[asset] for asset in assets]
    when = (
        f", {panel.dates[rows[0]]:%Y-%m-%d} to {panel.dates[rows[-1]]:%Y-%m-%d}"
        if panel.dates
        else ""
    )
    what = (
        f"{len(returns)} returns from {kind.replace('-', ' ')}"
        if kind != "returns"
        else f"{len(returns)} returns as fractions"
    )
    summary = f"{what}{when}" + (f", one a {period}" if period else "")
    market = Market(
        name, means, covariance, names, period, benchmark=benchmark, sample_size=len(returns)
    )
    return market, summary


def _benchmark_column(panel: Panel, wanted: str, assets: Integers) -> int:
    """Among `assets`, the columns that were kept."""
    place = find_name(wanted, panel.names, f"{panel.source} has no column")
    if place not in assets:
        raise InputError(f"{panel.source}: the benchmark {wanted} was dropped for its gaps")
    if len(assets) == 1:
        raise InputError(f"{panel.source} has no asset besides the benchmark {wanted}")
    return int(np.searchsorted(assets, place))


def _short_spans(panel: Panel, rows: Integers, period: str | None) -> NDArray[np.bool_]:
    """Which steps from one of `rows` to the next are near enough to one period to count as one."""
    short: NDArray[np.bool_] = np.diff(rows) <= _LONGEST_BRIDGE + 1
    if panel.dates and period:  # the file may have no rows at all for a gap
        days = np.array([date.toordinal() for date in panel.dates])
        short &= np.diff(days[rows]) <= max((_LONGEST_BRIDGE + 1.5) * np.median(np.diff(days)), 14)
    return short


def listed(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def _agreed_kind(panel: Panel, given: str | None) -> str | None:
    """Percent signs say what the numbers are, and must not be applied twice or not at all."""
    if panel.kind in ("returns", "percent-returns"):
        if given == "prices":
            raise InputError(f"{panel.source} holds percentages, which cannot be --kind prices")
        return panel.kind
    return given or panel.kind


def _check_values(panel: Panel, values: Floats, kind: str) -> None:
    bad = values <= 0 if kind == "prices" else values < -1
    if bad.any():
        row, column = map(int, np.argwhere(bad)[0])
        rule = "a price must be above 0" if kind == "prices" else "a return cannot be below −100 %"
        message = f"{rule}, got {panel.values[row, column]:g}. Leave a gap empty, or check --kind"
        raise panel.fault(row, column, message)


def _close_gaps(
    panel: Panel, values: Floats, kind: str, gaps: str, notes: list[str]
) -> tuple[Floats, Integers, Integers]:
    """The values without gaps, and the rows and assets that they come from."""
    missing = np.isnan(values)
    if missing.all():
        raise InputError(f"{panel.source} has no values")
    rows, assets = np.flatnonzero(~missing.all(axis=1)), np.flatnonzero(~missing.all(axis=0))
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
        raise panel.fault(rows[row], assets[column], f"no value for {panel.names[assets[column]]}")
    if gaps == "drop-assets":
        whole = ~missing.any(axis=0)
        if not whole.any():
            raise InputError(f"{panel.source}: every asset has a gap; try --gaps common-dates")
        notes.append(f"dropped {gappy} for gaps")
        return values[:, whole], rows, assets[whole]
    if gaps == "fill":
        if kind != "prices":
            raise InputError(f"--gaps fill carries prices forward, and {panel.source} has returns")
        latest = np.maximum.accumulate(np.where(missing, 0, np.arange(len(values))[:, None]))
        values = np.take_along_axis(values, latest, axis=0)
        notes.append(f"carried {missing.sum() - np.isnan(values).sum()} price(s) forward")
    whole = ~np.isnan(values).any(axis=1)
    if not whole.all():
        notes.append(f"dropped {(~whole).sum()} date(s) for gaps in {gappy} (see --gaps)")
    return values[whole], rows[whole], assets
