"""The trend across runs."""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator

from foliobench.regressions.history import HistoryEntry
from foliobench.reports.figures.solver_styles import SolverStyles
from foliobench.reports.figures.style import LEAST_GAP, Plot, gap_axis, log_axis, panels
from foliobench.store.schema import Verdict

_GAP, _PROOFS, _TIME = "mean loss", "points proved", "calibrated time per trial (s)"


def trend(entries: list[HistoryEntry], styles: SolverStyles) -> Plot | None:
    runs = list({entry.run.id: entry.run for entry in entries}.values())
    if len(runs) < 2:
        return None
    places = {run.id: place for place, run in enumerate(runs)}
    lines = defaultdict(list)
    for entry in entries:
        lines[entry.score.configuration.label].append(entry)
    measures: dict[str, Callable[[HistoryEntry], float | None]] = {}
    if any(_loss(entry) >= LEAST_GAP for entry in entries):
        measures[_GAP] = _loss
    if any(entry.score.proved for entry in entries):
        measures[_PROOFS] = lambda entry: entry.score.proved if entry.score.proves else None
    if any(entry.seconds for entry in entries):
        measures[_TIME] = lambda entry: entry.seconds
    if not measures:
        return None
    figure, all_axes = panels(len(measures), height=3)
    names = {place: str(run_id) for run_id, place in places.items()}
    for axes, (name, value_of) in zip(all_axes, measures.items(), strict=True):
        for label, own in lines.items():
            values = np.array([value_of(entry) for entry in own], dtype=np.float64)
            axes.plot([places[e.run.id] for e in own], values, **styles.line(label, markers=True))
        axes.set(xlabel="run", ylabel=name)
        if name == _GAP:
            gap_axis(axes, name)
        elif name == _TIME:
            log_axis(axes, "y")
        else:
            axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda place, _: names.get(place, "")))
        for run in runs:
            if run.verdict in (Verdict.REGRESSED, Verdict.INCONCLUSIVE):
                axes.axvspan(places[run.id] - 0.3, places[run.id] + 0.3, color="#dddddd", zorder=0)
    styles.legend(figure, lines)
    caption = (
        "The lines follow the comparable runs up to this one, over all markets. Runs that did not "
        "pass are shaded. The loss is the gap, where no portfolio counts as 100 % or more."
    )
    return Plot("trend", "Trend across runs", caption, figure)


def _loss(entry: HistoryEntry) -> float:
    return math.nan if entry.score.loss is None else 100 * entry.score.loss
