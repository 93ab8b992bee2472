"""Quality against time."""

from collections.abc import Mapping

import numpy as np

from foliobench.reports.figures.style import Looks, Plot, gap_axis, log_axis, panels
from foliobench.reports.statistics import TARGETS
from foliobench.reports.table import printable
from foliobench.scoring import curves
from foliobench.scoring.standings import expected_time
from foliobench.scoring.trials import ScoredRun


def anytime(run: ScoredRun, histories: Mapping[int, curves.History], looks: Looks) -> Plot | None:
    feasible = [each for each in run.trials if each.reference.feasible]
    firsts = [history[0][0] for history in histories.values() if history]
    if not feasible or not firsts:
        return None
    times = np.geomspace(0.7 * min(firsts), run.limit, 300)
    markets = list(dict.fromkeys(each.trial.market for each in feasible))
    figure, all_axes = panels(len(markets))
    for axes, market in zip(all_axes, markets, strict=True):
        own = [each for each in feasible if each.trial.market is market]
        for configuration, losses in curves.anytime_losses(own, histories, times).items():
            axes.plot(times, 100 * losses, **looks.line(configuration.label, True), markevery=0.12)
        axes.set(title=printable(market.title), xlabel=_time_label(run))
        log_axis(axes, "x")
        gap_axis(axes, "mean loss")
    looks.legend(figure, (each.trial.configuration.label for each in feasible), True)
    caption = (
        "The mean gap over feasible points and seeds if each trial had been stopped at that time. "
        "A trial with no portfolio yet is charged 100 % or more."
    )
    return Plot(
        "anytime", f"Gap against {'evaluations' if run.budget else 'time'}", caption, figure
    )


def targets(run: ScoredRun, histories: Mapping[int, curves.History], looks: Looks) -> Plot | None:
    if not (firsts := [history[0][0] for history in histories.values() if history]):
        return None
    times = np.geomspace(0.7 * min(firsts), run.limit, 300)
    shares = curves.share_of_targets(run.trials, histories, times)
    figure, (axes,) = panels(1, height=3.4)
    for configuration, each in shares.items():
        axes.plot(times, 100 * each, **looks.line(configuration.label, True), markevery=0.08)
    log_axis(axes, "x")
    axes.set(xlabel=_time_label(run), ylabel="(trial, target) pairs reached (%)", ylim=(-2, 102))
    looks.legend(figure, (each.label for each in shares), True)
    return Plot(
        "targets", "Gap targets reached", f"Over all feasible points and seeds. {TARGETS}", figure
    )


def profiles(run: ScoredRun, looks: Looks) -> Plot | None:
    feasible = [each for each in run.trials if each.reference.feasible]
    provers = {each.trial.configuration for each in run.trials if each.trial.bound is not None}
    exact = [each for each in run.trials if each.trial.configuration in provers]
    candidates = {
        "to reach the reference": curves.performance_ratios(feasible, expected_time),
        "to prove": curves.performance_ratios(exact, curves.time_to_prove),
    }
    shown = {title: ratios for title, ratios in candidates.items() if len(ratios) > 1}
    if not shown:
        return None
    figure, all_axes = panels(len(shown), height=3.2)
    for axes, (title, by_solver) in zip(all_axes, shown.items(), strict=True):
        end = max(10.0, *(1.5 * each[each < np.inf].max(initial=1) for each in by_solver.values()))
        for configuration, ratios in by_solver.items():
            factors = np.unique([1.0, *ratios[ratios < np.inf], end])
            shares = 100 * np.searchsorted(ratios, factors, side="right") / len(ratios)
            axes.step(
                factors,
                shares,
                where="post",
                **looks.line(configuration.label, True),
                markevery=0.15,
            )
        log_axis(axes, "x")
        axes.set(title=title, xlim=(1, end), ylim=(-2, 102), ylabel="share of points (%)")
        axes.set_xlabel(f"{'evaluations' if run.budget else 'time'}, over the best solver's (×)")
    looks.legend(figure, (each.label for ratios in shown.values() for each in ratios), True)
    caption = (
        "Dolan–Moré profiles: the share of points at which a solver was within a factor of the "
        "fastest, by expected running time over its seeds. A failure never counts, so that a curve "
        "ends at the share of points that the solver did at all."
    )
    return Plot("profiles", "Performance profiles", caption, figure)


def _time_label(run: ScoredRun) -> str:
    return "evaluations" if run.budget else "time (s)"
