"""What the figures share: one look for each solver, and how they are saved."""

import io
import itertools
import warnings
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from foliobench.reports.table import printable

WIDTH = 10.0  # inches
# Okabe and Ito's palette, which readers with any common colour blindness can tell apart. Its
# yellow is too faint for lines on white, and Tol's wine, indigo and olive follow instead.
_PALETTE = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#D55E00",
    "#56B4E9",
    "#882255",
    "#332288",
    "#999933",
)
_BUILT_IN = (
    "pbil-qp",
    "cga-qp",
    "scip-miqp",
    "pbil-ls",
    "perspective-bnb",
    "cvxpy-miqp",
    "ga-rar",
    "sa-qp",
    "tabu-qp",
)
_MARKERS = "os^vDPX<>"
_DASHES = ("-", "--", "-.", ":")


@dataclass(frozen=True)
class Plot:
    """`name` is its file's."""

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


class Looks:
    """A built-in solver has the same colour in every report. Shape and dash differ too."""

    def __init__(self, labels: Iterable[str]) -> None:
        labels = sorted(set(labels))
        taken = {label: _BUILT_IN.index(label) for label in labels if label in _BUILT_IN}
        spare = itertools.chain((6, 7, 8, 5, 4, 3, 2, 1, 0), itertools.count(len(_PALETTE)))
        free = (place for place in spare if place not in taken.values())
        self._places = {label: taken[label] if label in taken else next(free) for label in labels}

    def line(self, label: str, markers: bool = False) -> dict[str, Any]:
        place = self._places[label]
        return {
            "color": _PALETTE[place % len(_PALETTE)],
            "linestyle": _DASHES[(place + place // len(_PALETTE)) % len(_DASHES)],
            "marker": _MARKERS[place % len(_MARKERS)] if markers else "",
            "markersize": 3.5,
            "markerfacecolor": "none",
        }

    def legend(
        self, figure: Figure, labels: Iterable[str], markers: bool = False, **others: Any
    ) -> None:
        """`others` are further entries: a name and the style of its line."""
        entries = {label: self.line(label, markers) for label in sorted(set(labels))} | others
        legend(figure, {name: Line2D([], [], **style) for name, style in entries.items()})


def legend(figure: Figure, entries: dict[str, Any]) -> None:
    room = int(13 * figure.get_figwidth())
    columns = max(1, min(len(entries), room // (max(map(len, entries), default=0) + 7)))
    # The leading blank keeps matplotlib from hiding a name that starts with an underscore.
    names = [f" {printable(name)}" for name in entries]
    figure.legend(entries.values(), names, loc="outside upper center", ncols=columns, frameon=False)


def figure_style() -> AbstractContextManager[None]:
    settings: Any = {
        "text.parse_math": False,  # a $ in a name is a $
        "text.usetex": False,
        "font.size": 9,
        "axes.titlesize": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.formatter.useoffset": False,
        "grid.color": "#e6e6e6",
        "lines.linewidth": 1.3,
        "pdf.fonttype": 42,
        "svg.hashsalt": "foliobench",
    }
    return matplotlib.rc_context(settings)


def panels(count: int, columns: int = 3, height: float = 2.7) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(
        (WIDTH if columns > 1 else 0.65 * WIDTH, rows * height + 0.5), layout="constrained"
    )
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def log_axis(axes: Axes, which: str, linear_below: float | None = None) -> None:
    """With plain numbers for ticks. `linear_below` leaves room for zero."""
    set_scale = axes.set_xscale if which == "x" else axes.set_yscale
    if linear_below is None:
        set_scale("log")
    else:
        set_scale("symlog", linthresh=linear_below, linscale=0.6)
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
    low, high = axes.dataLim.intervalx if which == "x" else axes.dataLim.intervaly
    if linear_below is None and low > 0 and high < 200 * low:  # too few powers of ten to label
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))


def gap_axis(axes: Axes, name: str) -> None:
    log_axis(axes, "y", linear_below=0.01)
    axes.set_ylim(-0.002, max(2 * axes.dataLim.y1, 0.1))
    axes.set_ylabel(f"{name} (%)")
