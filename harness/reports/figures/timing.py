"""Quality against time."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from foliobench.model import Floats
from foliobench.reports.figures.solver_styles import SolverStyles
from foliobench.reports.figures.style import (
    Omitted,
    Plot,
    gap_axis,
    log_axis,
    market_panels,
    panels,
    without_panel,
)
from foliobench.reports.statistics import targets_note
from foliobench.scoring import curves
from foliobench.scoring.ranking import expected_time
from foliobench.scoring.trials import ScoredRun, ScoredTrial

_CLOCK_NAMES = {"wall": "wall time", "cpu": "processor time"}
_LEAD_IN = 0.7  # a curve starts at this share of the time to the first portfolio, to show its drop
_STEPS = 300  # enough for a curve to look smooth in print


def anytime(
    run: ScoredRun, histories: Mapping[int, curves.History], styles: SolverStyles
) -> Plot | None:
    feasible = [each for each in run.trials if each.reference.feasible]
    markets = list(dict.fromkeys(s.trial.market for s in feasible if histories.get(s.trial.id)))
    if not markets:
        return None
    figure, axes_of = market_panels(markets)
    for market, axes in axes_of.items():
        own = [each for each in feasible if each.trial.market is market]
        times = _times(run, own, histories)
        for configuration, losses in curves.anytime_losses(own, histories, times).items():
            axes.plot(times, 100 * losses, **styles.line(configuration.label, True), markevery=0.15)
        _time_axis(axes, run)
        gap_axis(axes, "mean gap")
    styles.legend(figure, (each.trial.configuration.label for each in feasible))
    caption = (
        "Each line shows what the mean gap over all feasible points and seeds would be if the "
        "trials had been stopped early. A trial with no portfolio yet counts as 100 % or more."
    ) + without_panel(run.stored.markets, markets, "no portfolio was found")
    return Plot("anytime", f"Gap against {_effort(run)}", caption, figure)


def targets(
    run: ScoredRun, histories: Mapping[int, curves.History], styles: SolverStyles
) -> Plot | None:
    if not any(histories.get(each.trial.id) for each in run.trials):
        return None
    times = _times(run, run.trials, histories)
    shares = curves.share_of_targets(run.trials, histories, times)
    figure, (axes,) = panels(1, height=3.4)
    for configuration, each in shares.items():
        axes.plot(times, 100 * each, **styles.line(configuration.label, True), markevery=0.1)
    _time_axis(axes, run)
    axes.set_ylabel("targets reached (%)")
    styles.legend(figure, (each.label for each in shares))
    caption = (
        "Each line shows the share of targets that a solver has reached, over all feasible points "
        f"and seeds. {targets_note(run)}"
    )
    return Plot("targets", "Gap targets reached", caption, figure)


def profiles(run: ScoredRun, styles: SolverStyles) -> Plot | Omitted | None:
    if len(run.stored.configurations) < 2:
        return None
    feasible = [each for each in run.trials if each.reference.feasible]
    with_bounds = {each.trial.configuration for each in run.trials if each.trial.bound is not None}
    exact = [each for each in run.trials if each.trial.configuration in with_bounds]
    candidates = {
        "to reach the reference": curves.performance_ratios(feasible, expected_time),
        "to prove": curves.performance_ratios(exact, curves.time_to_prove),
    }
    shown = {
        title: by_solver
        for title, by_solver in candidates.items()
        if sum(bool(np.isfinite(ratios).any()) for ratios in by_solver.values()) > 1
    }
    if not shown:
        return Omitted("Performance profiles", "fewer than two solvers ever reached the reference")
    figure, all_axes = panels(len(shown), height=3.2)
    for axes, (title, by_solver) in zip(all_axes, shown.items(), strict=True):
        end = max(*(1.5 * each[each < np.inf].max(initial=1) for each in by_solver.values()))
        for configuration, ratios in by_solver.items():
            factors = np.unique([1.0, *ratios[ratios < np.inf], end])
            shares = 100 * np.searchsorted(ratios, factors, side="right") / len(ratios)
            axes.step(
                factors,
                shares,
                where="post",
                **styles.line(configuration.label, True),
                markevery=0.15,
            )
        log_axis(axes, "x")
        axes.set(title=title, xlim=(1, end), ylabel="share of points (%)")
        axes.set_xlabel(f"{_effort(run)}, as a multiple of the best solver's")
    styles.legend(figure, (each.label for ratios in shown.values() for each in ratios))
    caption = (
        "These are Dolan–Moré profiles. Each line shows the share of points at which a solver's "
        "expected running time was within a given factor of the fastest solver's. It ends at the "
        "share of points at which the solver succeeded at all."
    )
    return Plot("profiles", "Performance profiles", caption, figure)


def _times(
    run: ScoredRun, trials: Sequence[ScoredTrial], histories: Mapping[int, curves.History]
) -> Floats:
    """The times to plot, from just before the first portfolio until the last trial ended."""
    steps = [at for each in trials for at, _ in histories.get(each.trial.id, ())]
    end = min(run.limit, max(*steps, *(each.trial.seconds for each in trials)))
    return np.geomspace(_LEAD_IN * min(steps), end, _STEPS)


def _effort(run: ScoredRun) -> str:
    if run.budget:
        return "evaluations"
    return _CLOCK_NAMES[run.stored.run.clock]


def _time_axis(axes: Axes, run: ScoredRun) -> None:
    log_axis(axes, "x")
    axes.set_xlabel(_effort(run) if run.budget else f"{_effort(run)} (s)")
