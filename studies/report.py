"""The HTML report of a study: its tables and plots."""

import numpy as np
from matplotlib.axes import Axes
from optuna.trial import FrozenTrial, TrialState

from foliobench.reports.document import Document
from foliobench.reports.figures.solver_styles import SolverStyles
from foliobench.reports.figures.style import (
    Plot,
    figure_style,
    gap_axis,
    line_legend,
    log_axis,
    panels,
)
from foliobench.reports.table import Column, Section, Table, printable
from foliobench.studies.storage import gap_of
from foliobench.studies.summary import StudySummary, study_tables

_PRUNED = {"color": "#888888", "marker": "x", "linestyle": "none", "markersize": 4}
_FIRST = {"color": "black", "marker": "*", "linestyle": "none", "markersize": 9}


def study_report(summary: StudySummary) -> Document:
    with figure_style():
        plots = [_history(summary), _slices(summary), *([_front(summary)] if summary.front else [])]
    rows = [(what, str(value)) for what, value in summary.record.definition.items()]
    design = Table(
        "Design of the study", (Column("what", ""), Column("value", "")), [Section(None, rows)]
    )
    limits = [
        "The winner was chosen for this budget and these constraints. With another budget or other "
        "constraints, different parameters may be better.",
        "A pruned trial was stopped early because it was worse than the best so far. Its gap is "
        "estimated from the points that it ran.",
    ]
    parts: list[Table | Plot] = [*study_tables(summary), *plots, design]
    return Document(f"foliobench: study {summary.record.name}", summary.protocol, parts, limits)


def _scatter(axes: Axes, summary: StudySummary, places: dict[int, float]) -> None:
    """Plots the gap of each trial. `places` maps a trial's number to its x coordinate."""
    first, *rest = (trial for trial in summary.trials if gap_of(trial) is not None)
    complete = [trial for trial in rest if trial.state is TrialState.COMPLETE]
    pruned = [trial for trial in rest if trial.state is not TrialState.COMPLETE]
    for trials, style in (
        (pruned, _PRUNED),
        (complete, _complete_style(summary)),
        ([first], _FIRST),
    ):
        axes.plot([places[trial.number] for trial in trials], _percents(trials), **style)  # type: ignore[arg-type]
    gap_axis(axes, "mean gap")


def _percents(trials: list[FrozenTrial]) -> list[float]:
    return [100 * (gap_of(trial) or 0) for trial in trials]


def _complete_style(summary: StudySummary) -> dict[str, object]:
    solver = summary.record.solver
    return SolverStyles([solver]).dots(solver)


def _with_legend(summary: StudySummary, name: str, title: str, caption: str, axes: Axes) -> Plot:
    figure = axes.get_figure(root=True)
    assert figure is not None
    entries = {"defaults": _FIRST, "complete": _complete_style(summary)}
    if any(trial.state is TrialState.PRUNED for trial in summary.trials):
        entries["pruned (estimate)"] = _PRUNED
    line_legend(figure, entries)
    return Plot(f"study-{name}", title, caption, figure)


def _history(summary: StudySummary) -> Plot:
    _, (axes,) = panels(1, height=3)
    complete = sorted(summary.ranked, key=lambda trial: trial.number)
    numbers = [trial.number for trial in complete] + [summary.trials[-1].number]
    best = np.minimum.accumulate(_percents([*complete, complete[-1]]))
    axes.step(numbers, best, where="post", color="black", linewidth=0.8)
    _scatter(axes, summary, {trial.number: trial.number for trial in summary.trials})
    axes.set_xlabel("trial (number)")
    caption = "Each mark is one trial's mean gap on the search points. The line is the best so far."
    return _with_legend(summary, "history", "History of the search", caption, axes)


def _slices(summary: StudySummary) -> Plot:
    _, all_axes = panels(len(summary.parameters))
    for axes, name in zip(all_axes, summary.parameters, strict=True):
        distribution = summary.trials[0].distributions[name]
        places = {t.number: distribution.to_internal_repr(t.params[name]) for t in summary.trials}
        _scatter(axes, summary, places)
        if getattr(distribution, "log", False):
            log_axis(axes, "x")
        if choices := getattr(distribution, "choices", ()):
            axes.set_xticks(range(len(choices)), [printable(str(each)) for each in choices])
        axes.set_xlabel(printable(name))
    caption = "Each panel shows the mean gap against one parameter. The other parameters vary too."
    return _with_legend(summary, "slices", "Gap against each parameter", caption, all_axes[0])


def _front(summary: StudySummary) -> Plot:
    _, (axes,) = panels(1, height=3)
    milliseconds = {trial.number: 1e3 * trial.values[1] for trial in summary.ranked}
    front = [milliseconds[trial.number] for trial in summary.front]
    axes.step(front, _percents(summary.front), where="pre", color="black", linewidth=0.8)
    _scatter(axes, summary, milliseconds)
    axes.set_xlabel("mean time (ms)")
    caption = "The line is the Pareto front: no other trial has both a smaller gap and less time."
    return _with_legend(summary, "front", "Gap against time", caption, axes)
