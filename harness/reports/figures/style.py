"""What the figures share: their panels, axes and legends, and how they are saved."""

import io
import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from foliobench.reports.table import printable
from foliobench.store.records import MarketRecord

WIDTH = 10.0  # inches
LEAST_GAP = 0.01  # %; the smallest gap target, below which an axis does not tell gaps apart
_MOST_COLUMNS = 4  # narrower panels have no room for their ticks
_MOST_LOG_RATIO = 1e3  # so that one tiny gap does not squeeze all the others
_LEAST_LOG_RATIO = 10  # over less than a power of ten, a linear axis reads better
# Below these ratios of its ends, a log axis has room for more ticks than the powers of ten.
_TICKS_BY_RATIO = {30: (1, 2, 5), 300: (1, 3)}
_CHARACTERS_AN_INCH = 12  # in a legend
_SAMPLE_CHARACTERS = 8  # the room that a legend's sample of a line takes


@dataclass(frozen=True)
class Plot:
    """A figure with its title and caption. It is saved in a file called `name`."""

    name: str
    title: str
    caption: str
    figure: Figure

    def saved_as(self, format: str) -> bytes:
        file = io.BytesIO()
        with figure_style(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self.figure.savefig(file, format=format, dpi=150)
        return file.getvalue()


@dataclass(frozen=True)
class Omitted:
    """A figure that is not drawn, because it would say nothing about this run."""

    title: str
    reason: str


def legend_label(name: str) -> str:
    """A name for a legend, after a space. Otherwise matplotlib would hide a name such as `_a`."""
    return f" {printable(name)}"


def line_legend(figure: Figure, styles: Mapping[str, Mapping[str, Any]]) -> None:
    legend(figure, {name: Line2D([], [], **style) for name, style in styles.items()})


def legend(figure: Figure, entries: dict[str, Any]) -> None:
    room = int(_CHARACTERS_AN_INCH * figure.get_figwidth())
    fitting = max(1, room // (max(map(len, entries)) + _SAMPLE_CHARACTERS))
    columns = math.ceil(len(entries) / math.ceil(len(entries) / fitting))  # rows of even length
    names = list(map(legend_label, entries))
    figure.legend(entries.values(), names, loc="outside upper center", ncols=columns, frameon=False)


def figure_style() -> AbstractContextManager[None]:
    settings: Any = {
        "text.parse_math": False,  # a $ in a name is a $
        "text.usetex": False,
        "font.size": 10,
        "axes.titlesize": 11,
        "legend.handlelength": 2.8,  # long enough to show a dash beside its marker
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.formatter.useoffset": False,
        "figure.constrained_layout.h_pad": 0.08,  # separates a title from the axis label above it
        "grid.color": "#e6e6e6",
        "lines.linewidth": 1.3,
        "pdf.fonttype": 42,
        "svg.hashsalt": "foliobench",
    }
    return matplotlib.rc_context(settings)


def panels(count: int, columns: int = 3, height: float = 2.7) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(
        (WIDTH if columns > 1 else 0.65 * WIDTH, rows * height + 0.5), layout="constrained"
    )
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def market_panels(markets: Sequence[MarketRecord]) -> tuple[Figure, dict[MarketRecord, Axes]]:
    """A panel for each market. With several K, each market has a row of panels if that fits."""
    names = [market.name for market in markets]
    columns, *uneven = {names.count(name) for name in names}
    if uneven or not 1 < columns <= _MOST_COLUMNS:
        columns = 2 if len(markets) == 4 else 3  # no panel alone in the second row
    figure, all_axes = panels(len(markets), columns, 3.4 if len(markets) < 3 else 2.6)
    for axes, market in zip(all_axes, markets, strict=True):
        axes.set_title(printable(market.title))
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    return figure, dict(zip(markets, all_axes, strict=True))


def without_panel(markets: Sequence[MarketRecord], shown: Sequence[MarketRecord], why: str) -> str:
    """For a caption: which markets have no panel, and why."""
    titles = "; ".join(market.title for market in markets if market not in shown)
    return f" There is no panel where {why} ({titles})." if titles else ""


def log_axis(axes: Axes, which: str, linear_below: float | None = None) -> None:
    """Makes the axis logarithmic, with plain numbers as ticks. `linear_below` lets it show 0."""
    set_scale = axes.set_xscale if which == "x" else axes.set_yscale
    if linear_below is None:
        set_scale("log")
    else:
        set_scale("symlog", linthresh=linear_below, linscale=0.6)
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
    low, high = axes.dataLim.intervalx if which == "x" else axes.dataLim.intervaly
    if linear_below is not None:
        decades = math.ceil(math.log10(max(high / linear_below, 1)))
        axis.set_ticks([0, *(linear_below * 10**power for power in range(decades + 1))])
    elif fitting := [ticks for ratio, ticks in _TICKS_BY_RATIO.items() if high < ratio * low]:
        axis.set_major_locator(LogLocator(subs=fitting[0]))


def gap_axis(axes: Axes, name: str) -> None:
    """Fits the y axis to the percentages that are drawn: logarithmic if they span enough."""
    axes.set_ylabel(f"{name} (%)")
    values = np.concatenate([np.asarray(line.get_ydata(), dtype=float) for line in axes.lines])
    values = values[np.isfinite(values)]
    low, high = values.min(), max(values.max(), LEAST_GAP)
    if low >= LEAST_GAP:
        if high >= _LEAST_LOG_RATIO * low:
            log_axis(axes, "y")
        return
    small = max(values[values >= LEAST_GAP].min(initial=high), high / _MOST_LOG_RATIO)
    if high < _LEAST_LOG_RATIO * small:
        axes.set_ylim(min(low, 0) - 0.05 * high, 1.05 * high)
        return
    linear_below = 10.0 ** math.floor(math.log10(small))
    log_axis(axes, "y", linear_below)
    axes.set_ylim(min(low, 0) - 0.2 * linear_below, 1.5 * high)
