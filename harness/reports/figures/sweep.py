"""The portfolios at a series of targets, with the single assets for comparison."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from foliobench.judging.solve_result import SolveResult
from foliobench.model import Floats, Frontier, Portfolio
from foliobench.model.outcome import Status
from foliobench.reports.figures.risk_return import CURRENT, UNCONSTRAINED, RiskReturnScale
from foliobench.reports.figures.style import Plot, figure_style, line_legend, panels
from foliobench.reports.labels import cut_short
from foliobench.reports.table import printable
from foliobench.reports.units import periods_shown

_MOST_NAMES = 25  # more would hide the points
_ASSETS: dict[str, Any] = {"color": "#aaaaaa", "marker": ".", "linestyle": "none"}
_HELD = {**_ASSETS, "color": "#D55E00"}
_PROVED: dict[str, Any] = {"color": "#0072B2", "marker": "o", "markersize": 5, "linestyle": "none"}
_UNPROVED = {**_PROVED, "markerfacecolor": "white"}


def frontier_plot(answers: list[SolveResult], unconstrained: Frontier) -> Plot:
    problem, market = answers[0].task.problem, answers[0].task.problem.market
    scale = RiskReturnScale(problem, periods_shown(problem, answers[0].goal.annual))
    found = [(p, each.outcome.status) for each in answers if (p := each.outcome.portfolio)]
    alone = [problem.portfolio(np.array([asset]), np.ones(1)) for asset in range(market.size)]
    peaks = np.max([portfolio.dense(market.size) for portfolio, _ in found], axis=0)
    layers = {
        "other assets": ([each for each in alone if not peaks[each.assets[0]]], _ASSETS),
        "assets chosen": ([each for each in alone if peaks[each.assets[0]]], _HELD),
        "proved optimal": ([p for p, status in found if status is Status.OPTIMAL], _PROVED),
        "not proved": ([p for p, status in found if status is not Status.OPTIMAL], _UNPROVED),
        "current portfolio": ([scale.current] if scale.current else [], CURRENT),
    }
    styles = {name: style for name, (portfolios, style) in layers.items() if portfolios}
    with figure_style():
        figure, (axes,) = panels(1, height=5)
        if not problem.has_costs:  # the unconstrained frontier pays none
            curve = scale.risks(unconstrained.variances), scale.gains(unconstrained.returns)
            axes.plot(*curve, **UNCONSTRAINED)
            styles["no constraints"] = UNCONSTRAINED
        for portfolios, style in layers.values():
            axes.plot(*_places(scale, portfolios).T, **style)
        gain, risk = scale.labels
        axes.set(xlabel=risk, ylabel=gain)
        axes.set_title(printable(f"{market.name}: {problem.constraints}"), wrap=True)
        axes.margins(x=0.1)  # room for the names
        line_legend(figure, styles)
        order = np.argsort(-peaks, kind="stable")
        named = order if market.size <= _MOST_NAMES else order[peaks[order] > 0][:_MOST_NAMES]
        places = _places(scale, [alone[asset] for asset in named])
        _label_points(axes, [market.assets[asset] for asset in named], places)
    return Plot("frontier", "Frontier", "", figure)


def _places(scale: RiskReturnScale, portfolios: Sequence[Portfolio]) -> Floats:
    risks = scale.risks([each.variance for each in portfolios])
    return np.column_stack([risks, scale.gains([each.net_return for each in portfolios])])


def _label_points(axes: Axes, names: list[str], places: Floats) -> None:
    """Puts each name to the right or the left of its point, unless both would cover another."""
    axes.figure.draw_without_rendering()  # type: ignore[union-attr]
    taken: list[Bbox] = []
    for name, place in zip(names, places, strict=True):
        for offset, side in ((4, "left"), (-4, "right")):
            style: dict[str, Any] = {"textcoords": "offset points", "fontsize": 7, "va": "center"}
            text = axes.annotate(cut_short(printable(name)), place, (offset, 0), ha=side, **style)
            text.set_in_layout(False)
            if not (box := text.get_window_extent()).count_overlaps(taken):
                taken.append(box)
                break
            text.remove()
