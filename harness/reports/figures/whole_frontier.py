"""A whole frontier: its pieces, and how the weights change along them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from foliobench.judging.frontier_result import FrontierResult
from foliobench.model import Frontier
from foliobench.reports.figures.risk_return import CURRENT, UNCONSTRAINED, RiskReturnScale
from foliobench.reports.figures.style import WIDTH, Plot, figure_style
from foliobench.reports.figures.weights import stack_weights
from foliobench.reports.table import printable

_PIECE_COLOURS = ("#0072B2", "#E69F00")
_NUMBERED_WIDTH = 0.015  # of the frontier's returns; a narrower piece has no room for its number
_BOUND_SAMPLES, _PIECE_SAMPLES = 600, 40  # enough for the curves to look smooth


def whole_frontier_plot(result: FrontierResult, unconstrained: Frontier, periods: int = 1) -> Plot:
    problem, scale = result.problem, RiskReturnScale(result.problem, periods)
    gain, risk = scale.labels
    with figure_style():
        figure = Figure((WIDTH, 8), layout="constrained")
        above, below = figure.subplots(2, sharex=True)
        _draw_curves(above, result, unconstrained, scale)
        _draw_weights(below, result, scale)
        title = printable(f"{problem.market.name}: {problem.constraints}")
        above.set(title=title, ylabel=risk)
        below.set(xlabel=gain, ylabel="weight (%)")
    return Plot("frontier", "Frontier", "", figure)


def _draw_curves(
    axes: Axes, result: FrontierResult, unconstrained: Frontier, scale: RiskReturnScale
) -> None:
    def draw(returns: Any, variances: Any, **style: Any) -> None:
        axes.plot(scale.gains(returns), scale.risks(variances), **style)

    pieces = result.pieces
    bottom, top = pieces[0].first_return, pieces[-1].last_return
    margin = 0.02 * (top - bottom or result.axes.return_length)
    near = abs(unconstrained.returns - (bottom + top) / 2) <= (top - bottom) / 2 + margin
    if near.any() and not scale.problem.has_costs:  # the unconstrained frontier pays none
        free = unconstrained.returns[near], unconstrained.variances[near]
        draw(*free, **UNCONSTRAINED, label="no constraints")
    if not result.bracket.proved:
        returns = np.linspace(bottom, top, _BOUND_SAMPLES)
        bounds = [result.bound_at(at) for at in returns]
        draw(returns, bounds, color="#D55E00", linestyle="--", label="lower bound")
    for number, (before, piece) in enumerate(zip((None, *pieces), pieces, strict=False), start=1):
        colour, width = _PIECE_COLOURS[number % 2], piece.last_return - piece.first_return
        returns = np.linspace(piece.first_return, piece.last_return, _PIECE_SAMPLES)
        variances = [piece.first_variance, *(result.variance_at(at) for at in returns[1:-1])]
        variances.append(piece.last_variance)
        style = {"marker": ".", "markersize": 4, "markevery": [0, -1], "linewidth": 2}
        draw(returns, variances, color=colour, label="pieces, by number", **style)
        if before and (piece.after_jump or piece.after_flat):
            draw(
                [before.last_return, before.last_return, piece.first_return],
                [before.last_variance, piece.first_variance, piece.first_variance],
                color="black",
                linestyle=":",
                label="jump or flat stretch",
            )
        if width >= _NUMBERED_WIDTH * (top - bottom):
            at = _PIECE_SAMPLES // 2
            middle = float(scale.gains(returns[at])), float(scale.risks(variances[at]))
            place: dict[str, Any] = {"xytext": (-2, 6), "textcoords": "offset points"}
            axes.annotate(str(number), middle, color=colour, fontsize=8, ha="center", **place)
    if current := scale.current:
        draw([current.net_return], [current.variance], **CURRENT, label="current portfolio")
        bottom, top = min(bottom, current.net_return), max(top, current.net_return)
    axes.set_xlim(*scale.gains([bottom - margin, top + margin]))
    entries = {str(line.get_label()): line for line in axes.lines}
    axes.legend(entries.values(), entries, loc="best" if current else "upper left", frameon=False)


def _draw_weights(axes: Axes, result: FrontierResult, scale: RiskReturnScale) -> None:
    """Along a segment the weights are straight lines, and along a flat stretch they stay put."""
    market, segments = result.problem.market, result.bracket.curve.segments
    reached = [segments[0].start, *(each.end for each in segments)]
    returns = np.array(
        [(at, each.start, each.end) for at, each in zip(reached, segments, strict=False)]
    )
    corners = np.zeros((len(segments), 3, market.size))
    for rows, each in zip(corners, segments, strict=True):
        rows[:, list(each.assets)] = each.first, each.first, each.last
    along, weights = returns.ravel(), corners.reshape(-1, market.size)
    if along[0] == along[-1]:  # one portfolio, which needs some width to be seen
        along = along + 0.01 * result.axes.return_length * np.linspace(-1, 1, len(along))
    areas = np.trapezoid(weights, along, axis=0)
    order = [asset for asset in np.argsort(-areas, kind="stable") if areas[asset] > 0]
    stack_weights(axes, scale.gains(along), {market.assets[at]: weights[:, at] for at in order})
