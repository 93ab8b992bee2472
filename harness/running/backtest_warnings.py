"""What in the data, or in the trades that it forced, could mislead the reader of a backtest."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from foliobench.judging.verification import TOLERANCE
from foliobench.markets.files.doubts import find_doubts
from foliobench.markets.files.panel import listed
from foliobench.markets.history import History
from foliobench.scoring.backtests import Backtest


def trade_warnings(result: Backtest, cap: float | None) -> Iterator[str]:
    """Buying with nothing but cash is over any cap below 1, and needs no warning."""
    steps = result.rebalances
    traded = [each for each in steps if each.turnover]
    is_all_new = traded and abs(traded[0].turnover - sum(traded[0].weights.values())) < TOLERANCE
    later = traded[1:] if is_all_new else traded
    if cap is not None and (over := [s.turnover for s in later if s.turnover > cap + TOLERANCE]):
        yield (
            f"{len(over)} of {len(steps)} steps traded more than --max-turnover, up to "
            f"{100 * max(over):.4g} %, to invest cash or replace assets that were not eligible."
        )
    if result.summary.total_return <= -1:
        yield "The portfolio lost everything. Any later returns are those of a new investment."


def data_warnings(
    history: History, starts: Sequence[int], result: Backtest, equal_weights: Backtest
) -> Iterator[str]:
    """About the assets that were held, and the benchmark. `starts` has each step's first row."""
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
            f"No value for {listed(sorted(unpriced))} on some dates while held. Each kept its "
            "last price, so that a loss on delisting counts only if the data has it."
        )
    doubts, own = _doubts(history), _held(result) | {history.benchmark}
    yield from (f"This rests on {name}: {doubt}." for name, doubt in doubts.items() if name in own)
    others = _held(equal_weights) - own
    if odd := [name for name in doubts if name in others]:
        lead = f" rest on {listed(odd)}, with odd values." if len(odd) > 1 else " rest on"
        yield f"Equal weights{lead} {odd[0]}: {doubts[odd[0]]}."


def _held(result: Backtest) -> set[str]:
    return {name for each in result.rebalances for name in each.weights}


def _doubts(history: History) -> dict[str, str]:
    """Columns with the same gaps are looked at together, on the dates that they have."""
    names, returns = list(history.assets), history.returns
    if history.benchmark is not None and history.benchmark_returns is not None:
        names.append(history.benchmark)
        returns = np.column_stack([returns, history.benchmark_returns])
    known, alike, doubts = ~np.isnan(returns), defaultdict(list), dict[str, str]()
    for place in range(len(names)):
        alike[known[:, place].tobytes()].append(place)
    for group in alike.values():
        if len(rows := np.flatnonzero(known[:, group[0]])):
            tracked = len(group) - 1 if group[-1] == len(history.assets) else None
            dates = list(map(history.when, rows.tolist()))
            own = returns[:, group][rows]
            doubts |= find_doubts(
                [names[at] for at in group], own, dates.__getitem__, tracked, True
            )
    return doubts
