"""A stacked area chart of weights, for backtests and whole frontiers."""

from collections.abc import Mapping
from typing import Any

from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from foliobench.model import Floats
from foliobench.reports.figures.style import legend_label
from foliobench.reports.labels import cut_short

# The strong colours of tab20 and then its pale ones, without its greys.
_TAB20 = [colormaps["tab20"](at) for at in (*range(0, 20, 2), *range(1, 20, 2))]
_COLOURS = [each for each in _TAB20 if len(set(each[:3])) > 1]
_OTHERS = "#d0d0d0"


def stack_weights(
    axes: Axes,
    along: ArrayLike,
    weights: Mapping[str, Floats],
    has_cash: bool = False,
    **style: Any,
) -> None:
    """The first assets get a colour each, and the rest share one grey layer. Cash is left white."""
    names, layers = list(weights)[: len(_COLOURS)], list(weights.values())
    if others := layers[len(_COLOURS) :]:
        names.append(f"{len(others)} more")
        layers[len(_COLOURS) :] = [sum(others[1:], others[0])]
    percents = [100 * each for each in layers]
    areas: list[Artist] = [*axes.stackplot(along, percents, colors=[*_COLOURS, _OTHERS], **style)]
    if has_cash:
        areas.append(Patch(facecolor="white", edgecolor="black", linewidth=0.5))
        names.append("cash")
    axes.set_ylim(0, 100)
    axes.legend(
        areas[::-1],
        [legend_label(cut_short(name)) for name in reversed(names)],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize=8,
        handlelength=1,
        labelspacing=0.3,
    )
