"""A backtest's value and holdings over time."""

from collections import defaultdict
from datetime import datetime
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from foliobench.reports.backtest import labelled
from foliobench.reports.figures.style import WIDTH, Plot, figure_style
from foliobench.reports.table import printable
from foliobench.scoring.backtests import Backtest, values_of

_LINES: dict[str, dict[str, Any]] = {
    "portfolio": {"color": "#D55E00", "linewidth": 1.8, "zorder": 3},
    "no limit on K": {"color": "#0072B2", "linestyle": "--"},
    "equal weights": {"color": "#999999", "linestyle": "-."},
    "benchmark": {"color": "black", "linewidth": 0.8},
}
# Strong colours first, and no grey, which is for all the other assets.
_COLOURS = [colormaps["tab20"](at) for pale in (0, 1) for at in range(pale, 20, 2) if at // 2 != 7]


def backtest_plot(result: Backtest, name: str) -> Plot:
    times: Any = np.arange(len(result.returns) + 1)
    if result.dates:
        days = (result.rebalances[0].date, *result.dates)
        times = np.array([datetime.fromisoformat(str(day)) for day in days])
    edges = times[np.cumsum([0, *(each.periods for each in result.rebalances)])]
    layers, colours = _layers(result)
    with figure_style():
        figure = Figure((WIDTH, 7.5), layout="constrained")
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(1, 1.3))
        for label, each in labelled(result).items():
            top.plot(times, values_of(each.returns), label=label, **_LINES[label])
        top.set(title=printable(name), ylabel="value, net of costs")
        areas = bottom.stackplot(
            edges, list(layers.values()), step="post", colors=colours, edgecolor="white", lw=0.3
        )
        bottom.set(ylabel="weight at the last rebalance (%)", ylim=(0, 100), xlim=edges[[0, -1]])
        if result.dates:
            locator = AutoDateLocator()  # type: ignore[no-untyped-call]
            bottom.xaxis.set_major_locator(locator)
            bottom.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        else:
            bottom.set_xlabel(f"held-out {result.period or 'period'}")
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        top.legend(**beside)
        # The leading blank keeps matplotlib from hiding a name that starts with an underscore.
        names = [f" {printable(each)}" for each in layers]
        bottom.legend(areas[::-1], names[::-1], fontsize=8, labelspacing=0.3, **beside)
    return Plot("backtest", "Backtest", "", figure)


def _layers(result: Backtest) -> tuple[dict[str, Any], list[Any]]:
    """In percent, the assets that weigh most over time, and then the rest together."""
    weights: dict[str, Any] = defaultdict(lambda: np.zeros(len(result.rebalances) + 1))
    for step, each in enumerate((*result.rebalances, result.rebalances[-1])):
        for asset, weight in each.weights.items():
            weights[asset][step] = 100 * weight
    assets = sorted(weights, key=lambda asset: -weights[asset].sum())
    layers = {asset: weights[asset] for asset in assets[: len(_COLOURS)]}
    if rest := assets[len(_COLOURS) :]:
        layers[f"{len(rest)} more"] = sum(weights[asset] for asset in rest)
    return layers, [*_COLOURS, "#CCCCCC"]
