"""A backtest's value and holdings over time."""

from collections import defaultdict
from datetime import datetime
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from foliobench.model import Floats
from foliobench.model.portfolio import NO_CASH
from foliobench.reports.backtest import labelled
from foliobench.reports.figures.style import WIDTH, Plot, figure_style
from foliobench.reports.figures.weights import stack_weights
from foliobench.reports.table import printable
from foliobench.scoring.backtests import Backtest, values_of

_LINES: dict[str, dict[str, Any]] = {
    "portfolio": {"color": "#D55E00", "linewidth": 1.8, "zorder": 3},
    "no limit on K": {"color": "#0072B2", "linestyle": "--"},
    "equal weights": {"color": "#999999", "linestyle": "-."},
    "benchmark": {"color": "black", "linewidth": 0.8},
}


def backtest_plot(result: Backtest, name: str) -> Plot:
    times: Any = np.arange(len(result.returns) + 1)
    if result.dates:
        days = (result.rebalances[0].date, *result.dates)
        times = np.array([datetime.fromisoformat(str(day)) for day in days])
    edges = times[np.cumsum([0, *(each.periods for each in result.rebalances)])]
    with figure_style():
        figure = Figure((WIDTH, 7.5), layout="constrained")
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(1, 1.3))
        for label, each in labelled(result).items():
            top.plot(times, values_of(each.returns), label=label, **_LINES[label])
        top.set(title=printable(name), ylabel="value, net of costs")
        has_cash = any(sum(each.weights.values()) < 1 - NO_CASH for each in result.rebalances)
        stack_weights(
            bottom, edges, _weights(result), has_cash, step="post", edgecolor="white", lw=0.3
        )
        bottom.set(ylabel="weight after each rebalance (%)", xlim=edges[[0, -1]])
        if result.dates:
            locator = AutoDateLocator()  # type: ignore[no-untyped-call]
            bottom.xaxis.set_major_locator(locator)
            bottom.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        else:
            bottom.set_xlabel(f"held-out {result.period or 'period'}")
        top.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return Plot("backtest", "Backtest", "", figure)


def _weights(result: Backtest) -> dict[str, Floats]:
    """Each asset's weight at each rebalance and at the end, with the largest on average first."""
    weights: dict[str, Floats] = defaultdict(lambda: np.zeros(len(result.rebalances) + 1))
    for step, each in enumerate((*result.rebalances, result.rebalances[-1])):
        for asset, weight in each.weights.items():
            weights[asset][step] = weight
    return dict(sorted(weights.items(), key=lambda item: -item[1].sum()))
