"""A whole frontier: its pieces, and how the weights change along them."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from foliobench.judging.traced import Traced
from foliobench.model import Frontier
from foliobench.reports.figures.plane import CURRENT, UNCONSTRAINED, Plane
from foliobench.reports.figures.style import WIDTH, Plot, figure_style
from foliobench.reports.labels import cut_short
from foliobench.reports.table import printable

_PIECE_COLOURS = ("#0072B2", "#E69F00")
_NAMED_ASSETS = 18  # the palette has no more colours that can be told apart
_NUMBERED_WIDTH = 0.015  # of the frontier's returns; a narrower piece has no room for its number
_SAMPLES = 600


def traced_plot(traced: Traced, unconstrained: Frontier, periods: int = 1) -> Plot:
    problem, plane = traced.problem, Plane(traced.problem, periods)
    gain, risk = plane.labels
    with figure_style():
        figure = Figure((WIDTH, 8), layout="constrained")
        above, below = figure.subplots(2, sharex=True)
        _draw_curves(above, traced, unconstrained, plane)
        _draw_weights(below, traced, plane)
        title = printable(f"{problem.market.name}: {problem.constraints}")
        above.set(title=title, ylabel=risk)
        below.set(xlabel=gain, ylabel="weight (%)", ylim=(0, 100))
    return Plot("frontier", "Frontier", "", figure)


def _draw_curves(axes: Axes, traced: Traced, unconstrained: Frontier, plane: Plane) -> None:
    def draw(returns: Any, variances: Any, **style: Any) -> None:
        axes.plot(plane.gains(returns), plane.risks(variances), **style)

    pieces = traced.pieces
    bottom, top = pieces[0].first_return, pieces[-1].last_return
    margin = 0.02 * (top - bottom or traced.axes.return_length)
    near = abs(unconstrained.returns - (bottom + top) / 2) <= (top - bottom) / 2 + margin
    if near.any() and not plane.problem.has_costs:  # the unconstrained frontier pays none
        free = unconstrained.returns[near], unconstrained.variances[near]
        draw(*free, **UNCONSTRAINED, label="no constraints")
    if not traced.bracket.proved:
        returns = np.linspace(bottom, top, _SAMPLES)
        bounds = [traced.bound_at(at) for at in returns]
        draw(returns, bounds, color="#D55E00", linestyle="--", label="lower bound")
    for number, (before, piece) in enumerate(zip((None, *pieces), pieces, strict=False), start=1):
        colour, width = _PIECE_COLOURS[number % 2], piece.last_return - piece.first_return
        returns = np.linspace(piece.first_return, piece.last_return, 40)
        variances = [piece.first_variance, *(traced.variance_at(at) for at in returns[1:-1])]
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
            middle = float(plane.gains(returns[20])), float(plane.risks(variances[20]))
            place: dict[str, Any] = {"xytext": (-2, 6), "textcoords": "offset points"}
            axes.annotate(str(number), middle, color=colour, fontsize=8, ha="center", **place)
    if current := plane.current:
        draw([current.net_return], [current.variance], **CURRENT, label="current portfolio")
        bottom, top = min(bottom, current.net_return), max(top, current.net_return)
    axes.set_xlim(*plane.gains([bottom - margin, top + margin]))
    entries = {str(line.get_label()): line for line in axes.lines}
    axes.legend(entries.values(), entries, loc="best" if current else "upper left", frameon=False)


def _draw_weights(axes: Axes, traced: Traced, plane: Plane) -> None:
    """Along a segment the weights are straight lines, and along a flat stretch they stay put."""
    market, segments = traced.problem.market, traced.bracket.curve.segments
    reached = [segments[0].start, *(each.end for each in segments)]
    returns = np.array(
        [(at, each.start, each.end) for at, each in zip(reached, segments, strict=False)]
    )
    corners = np.zeros((len(segments), 3, market.size))
    for rows, each in zip(corners, segments, strict=True):
        rows[:, list(each.assets)] = each.first, each.first, each.last
    along, weights = returns.ravel(), corners.reshape(-1, market.size)
    if along[0] == along[-1]:  # one portfolio, which needs some width to be seen
        along = along + 0.01 * traced.axes.return_length * np.linspace(-1, 1, len(along))
    areas = np.trapezoid(weights, along, axis=0)
    order = [asset for asset in np.argsort(-areas, kind="stable") if areas[asset] > 0]
    named, others = order[:_NAMED_ASSETS], order[_NAMED_ASSETS:]
    palette = [matplotlib.colormaps["tab20"](at) for at in (*range(0, 20, 2), *range(1, 20, 2))]
    colours = [each for each in palette if len(set(each[:3])) > 1][: len(named)]  # grey is below
    layers, names = list(weights.T[named]), [printable(market.assets[asset]) for asset in named]
    if others:
        layers.append(weights[:, others].sum(axis=1))
        names.append(f"{len(others)} more")
    grey = ["#d0d0d0"] if others else []
    stack = axes.stackplot(plane.gains(along), 100 * np.array(layers), colors=[*colours, *grey])
    # The leading blank keeps matplotlib from hiding a name that starts with an underscore.
    labels = [f" {cut_short(name)}" for name in reversed(names)]
    place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "handlelength": 1}
    axes.legend(stack[::-1], labels, frameon=False, fontsize=8, **place)
