"""Quality against time."""

from collections.abc import Mapping

import numpy as np

from foliobench.reports.figures.style import Looks, Plot, gap_axis, log_axis, panels
from foliobench.reports.table import printable
from foliobench.scoring import curves
from foliobench.scoring.trials import ScoredRun


def anytime(run: ScoredRun, histories: Mapping[int, curves.History], looks: Looks) -> Plot | None:
    feasible = [each for each in run.trials if each.reference.feasible]
    firsts = [history[0][0] for history in histories.values() if history]
    if not feasible or not firsts:
        return None
    times = np.geomspace(0.7 * min(firsts), run.stored.run.time_limit, 300)
    markets = list(dict.fromkeys(each.trial.market for each in feasible))
    figure, all_axes = panels(len(markets))
    for axes, market in zip(all_axes, markets, strict=True):
        own = [each for each in feasible if each.trial.market is market]
        for configuration, losses in curves.anytime_losses(own, histories, times).items():
            axes.plot(times, 100 * losses, **looks.line(configuration.label))
        axes.set(title=printable(market.title), xlabel="time (s)")
        log_axis(axes, "x")
        gap_axis(axes, "mean gap")
    looks.legend(figure, (each.trial.configuration.label for each in feasible))
    caption = (
        "The mean gap over feasible points and seeds if each trial had been stopped at that time. "
        "A trial with no portfolio yet is charged as a miss, 100 % or more."
    )
    return Plot("anytime", "Gap against time", caption, figure)


def profiles(run: ScoredRun, looks: Looks) -> Plot | None:
    limit = run.stored.run.time_limit
    feasible = [each for each in run.trials if each.reference.feasible]
    exact = [each for each in run.trials if each.trial.configuration.deterministic]
    candidates = {
        "time to reach the reference": curves.performance_ratios(
            feasible, curves.time_to_hit, limit
        ),
        "time to prove": curves.performance_ratios(exact, curves.time_to_prove, limit),
    }
    shown = {title: ratios for title, ratios in candidates.items() if len(ratios) > 1}
    if not shown:
        return None
    figure, all_axes = panels(len(shown), height=3.2)
    for axes, (title, by_solver) in zip(all_axes, shown.items(), strict=True):
        end = max(10.0, 1.5 * max(ratios[-1] for ratios in by_solver.values()))
        for configuration, ratios in by_solver.items():
            factors = np.unique([1.0, *ratios, end])
            shares = 100 * np.searchsorted(ratios, factors, side="right") / len(ratios)
            axes.step(factors, shares, where="post", **looks.line(configuration.label))
        log_axis(axes, "x")
        axes.set(title=title, xlim=(1, end), ylim=(-2, 102), ylabel="share of points (%)")
        axes.set_xlabel("time, as a multiple of the fastest solver's (×)")
    looks.legend(figure, (each.label for ratios in shown.values() for each in ratios))
    caption = (
        "Dolan–Moré profiles: the share of points at which a solver was within a factor of the "
        f"fastest. A failure is charged the limit of {limit:g} s, so that a late rise to 100 % is "
        "failures and not successes. Seeds are averaged, and points that no solver did are left "
        "out."
    )
    return Plot("profiles", "Performance profiles", caption, figure)
