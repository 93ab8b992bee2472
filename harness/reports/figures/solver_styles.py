"""Each solver's colour, marker and dash, which stay the same from run to run."""

import itertools
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

from matplotlib.figure import Figure

from foliobench.reports.figures.style import line_legend

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart. Its
# yellow is too faint for lines on white, and Tol's wine, indigo and olive follow instead.
_BUILT_IN = {
    "pbil-qp": ("#0072B2", "o"),
    "cga-qp": ("#E69F00", "s"),
    "scip-miqp": ("#009E73", "^"),
    "pbil-ls": ("#CC79A7", "v"),
    "perspective-bnb": ("#D55E00", "D"),
    "cvxpy-miqp": ("#56B4E9", "P"),
    "ga-rar": ("#882255", "X"),
    "sa-qp": ("#332288", "<"),
    "tabu-qp": ("#999933", ">"),
}
# No built-in solver has these, so that adding one to a run never changes a plug-in's style.
_SPARE = (
    ("#000000", "*"),
    ("#9B4DE0", "p"),
    ("#8C564B", "x"),
    ("#E7298A", "d"),
    ("#115C22", "+"),
    ("#17BECF", "h"),
    ("#6B7785", "1"),
)
_STYLES = (*_BUILT_IN.values(), *_SPARE)
_DASHES = ("-", (0, (5, 2)), "-.", (0, (2, 1)))  # dots alone are too faint in print


class SolverStyles:
    """A solver's style follows from its name, whatever its label and its parameters.

    Where two would get the same style, as two settings of one solver would, the second takes a
    free one. The solver whose label is its bare name chooses first.
    """

    def __init__(
        self, *groups: Mapping[str, str] | Iterable[str], names: Mapping[str, str] | None = None
    ) -> None:
        """Each group is a list of labels, or a mapping from labels to their solvers' names.

        Labels in earlier groups get their styles first. `names` replace the labels in a legend.
        """
        self._names = names or {}
        self._places: dict[str, int] = {}
        for group in groups:
            if isinstance(group, Mapping):
                self._add(group)
            else:
                self._add({label: label.partition(":")[0] for label in group})

    def _add(self, solvers: Mapping[str, str]) -> None:
        new = solvers.keys() - self._places.keys()
        labels = sorted(new, key=lambda label: (label != solvers[label], label))
        for label in labels:
            if (place := _usual_place(solvers[label])) not in self._places.values():
                self._places[label] = place
        for label in labels:
            if label not in self._places:
                self._places[label] = self._free_place(label)

    def _free_place(self, label: str) -> int:
        """Takes a spare style, or else an absent built-in solver's, or else reuses a colour."""
        first, end = _spare_place(label), len(_STYLES)
        choices = itertools.chain(range(first, end), reversed(range(first)), itertools.count(end))
        return next(place for place in choices if place not in self._places.values())

    def line(self, label: str, markers: bool = False) -> dict[str, Any]:
        repeats, place = divmod(self._places[label], len(_STYLES))
        _, marker = _STYLES[(place + repeats) % len(_STYLES)]
        return {
            "color": _STYLES[place][0],
            "linestyle": _DASHES[(place + repeats) % len(_DASHES)],
            "marker": marker if markers else "",
            "markersize": 4.5,
            "markerfacecolor": "none",
        }

    def dots(self, label: str) -> dict[str, Any]:
        return {**self.line(label, markers=True), "linestyle": "none"}

    def name(self, label: str) -> str:
        return self._names.get(label, label)

    def entries(self, labels: Iterable[str], as_dots: bool = False) -> dict[str, dict[str, Any]]:
        """The name and the style of each solver, for a legend."""
        return {
            self.name(each): self.dots(each) if as_dots else self.line(each, markers=True)
            for each in sorted(set(labels))
        }

    def legend(self, figure: Figure, labels: Iterable[str], as_dots: bool = False) -> None:
        line_legend(figure, self.entries(labels, as_dots))


def _usual_place(solver: str) -> int:
    return list(_BUILT_IN).index(solver) if solver in _BUILT_IN else _spare_place(solver)


def _spare_place(name: str) -> int:
    """Chooses by a checksum, since `hash` differs from one process to the next."""
    return len(_BUILT_IN) + zlib.crc32(name.encode(errors="replace")) % len(_SPARE)
