"""Warnings about data and forced trades that could mislead the reader of a backtest."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from foliobench.judging.verification import TOLERANCE
from foliobench.markets.files.anomalies import find_anomalies
from foliobench.markets.history import History
from foliobench.prose import abridged, data_warning
from foliobench.scoring.backtests import Backtest


def trade_warnings(result: Backtest, cap: float | None) -> Iterator[str]:
    """Warn if steps traded more than the turnover cap, or if the portfolio lost everything."""
    steps = result.rebalances
    traded = [each for each in steps if each.turnover]
    # A first purchase from cash exceeds any cap below 1, so it needs no warning.
    starts_in_cash = (
        traded and abs(traded[0].turnover - sum(traded[0].weights.values())) < TOLERANCE
    )
    later = traded[1:] if starts_in_cash else traded
    if cap is not None and (over := [s.turnover for s in later if s.turnover > cap + TOLERANCE]):
        yield (
            f"{len(over)} of {len(steps)} steps traded more than --max-turnover, up to "
            f"{100 * max(over):.4g} %. They had to invest cash, or to replace assets that could "
            "no longer be held."
        )
    if result.summary.total_return <= -1:
        yield "The portfolio lost everything. Any later returns are those of a new investment."


def data_warnings(
    history: History, starts: Sequence[int], result: Backtest, equal_weights: Backtest
) -> Iterator[str]:
    """Warn of missing or suspicious values in the held assets and the benchmark.

    `starts` has the first held-out row of each step.
    """
    missing = np.isnan(history.returns)
    places = {name: place for place, name in enumerate(history.assets)}
    unpriced = {
        name
        for start, each in zip(starts, result.rebalances, strict=False)
        for name in each.weights
        if missing[start : start + each.periods, places[name]].any()
    }
    if unpriced:
        yield (
            f"The portfolio held {abridged(sorted(unpriced))} on dates for which the data has no "
            "value. The last known price was used, so a loss on delisting counts only if the "
            "data shows it."
        )
    suspicious, used = _suspicious_values(history), _held(result) | {history.benchmark}
    for name, reason in suspicious.items():
        if name in used:
            yield data_warning(name, reason)
    others = _held(equal_weights) - used
    if names := [name for name in suspicious if name in others]:
        example = f". For example, {names[0]}" if len(names) > 1 else ""
        yield (
            f"Check the data of {abridged(names)}, which the equal-weight portfolio "
            f"holds{example}: {suspicious[names[0]]}."
        )


def _held(result: Backtest) -> set[str]:
    return {name for each in result.rebalances for name in each.weights}


def _suspicious_values(history: History) -> dict[str, str]:
    """What looks wrong in each column, by name. Columns with the same gaps are checked together."""
    names, returns = list(history.assets), history.returns
    if history.benchmark is not None and history.benchmark_returns is not None:
        names.append(history.benchmark)
        returns = np.column_stack([returns, history.benchmark_returns])
    known, by_gaps, doubts = ~np.isnan(returns), defaultdict(list), dict[str, str]()
    for place in range(len(names)):
        by_gaps[known[:, place].tobytes()].append(place)
    for group in by_gaps.values():
        if len(rows := np.flatnonzero(known[:, group[0]])):
            tracked = len(group) - 1 if group[-1] == len(history.assets) else None
            dates = list(map(history.when, rows.tolist()))
            own = returns[:, group][rows]
            doubts |= find_anomalies(
                [names[at] for at in group], own, dates.__getitem__, tracked, True
            )
    return doubts
