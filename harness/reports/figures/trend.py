"""The trend across runs."""

from collections import defaultdict

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator

from foliobench.regressions.history import Entry
from foliobench.reports.figures.style import Looks, Plot, gap_axis, log_axis, panels
from foliobench.store.schema import Verdict


def trend(entries: list[Entry], looks: Looks) -> Plot | None:
    runs = list({entry.run.id: entry.run for entry in entries}.values())
    if len(runs) < 2:
        return None
    places = {run.id: place for place, run in enumerate(runs)}
    lines = defaultdict(list)
    for entry in entries:
        standing = entry.standing
        numbers = (places[entry.run.id], standing.loss, standing.proved, entry.seconds)
        lines[standing.configuration.label].append(numbers)
    figure, (gap, proved, time) = panels(3)
    for label, rows in lines.items():
        place, losses, proofs, seconds = np.array(rows, dtype=np.float64).T
        for axes, values in ((gap, 100 * losses), (proved, proofs), (time, seconds)):
            axes.plot(place, values, **looks.line(label, markers=True))
    gap_axis(gap, "mean gap, misses charged")
    proved.set_ylabel("points proved (count)")
    time.set_ylabel("calibrated time a trial (s)")
    log_axis(time, "y")
    names = {place: str(run_id) for run_id, place in places.items()}
    for axes in (gap, proved, time):
        axes.set_xlabel("run (id)")
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda place, _: names.get(place, "")))
        for run in runs:
            if run.verdict in (Verdict.REGRESSED, Verdict.INCONCLUSIVE):
                axes.axvspan(places[run.id] - 0.3, places[run.id] + 0.3, color="#dddddd", zorder=0)
    looks.legend(figure, lines, markers=True)
    caption = "The comparable runs up to this one, over all markets. Runs that failed are shaded."
    return Plot("trend", "Trend across runs", caption, figure)
