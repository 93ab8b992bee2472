"""The paper's Figures 1 and 3: how the exact solvers ended, and how the hybrids converged."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.patches import Patch

from foliobench.model.outcome import Status
from foliobench.reports import descriptions
from foliobench.reports.exact_times import FORMS_NOTE, Variant, exact_trials
from foliobench.reports.figures.solver_styles import SolverStyles
from foliobench.reports.figures.style import (
    Omitted,
    Plot,
    legend,
    market_panels,
    panels,
    without_panel,
)
from foliobench.reports.table import printable
from foliobench.scoring.trials import ScoredRun, ScoredTrial

# Greys and hatches: colour is kept for solvers.
_ENDINGS = {
    "proved optimal": {"facecolor": "#404040"},
    "feasible, not proved": {"facecolor": "#b8b8b8"},
    "proved infeasible": {"facecolor": "white", "hatch": "////"},
    "no answer": {"facecolor": "white", "hatch": ".."},
}
_PAIR = 2  # CGA draws only two selections a generation, so that their count shows nothing
_CONVERGED_SHARE = 0.8  # of its peak; a count that stays above it is a nearly flat line


def statuses(variants: dict[Variant, ScoredRun], styles: SolverStyles) -> Plot | Omitted | None:
    title = "Figure 1: statuses of the exact solvers"
    counts: dict[tuple[str, Variant], dict[str, Counter[str]]] = defaultdict(dict)
    for variant, run in variants.items():
        for scored in exact_trials(run):
            by_market = counts[styles.name(scored.trial.configuration.label), variant]
            by_market.setdefault(scored.trial.market.title, Counter())[_ending(scored)] += 1
    if not counts:
        return None
    met = {ending for each in counts.values() for count in each.values() for ending in count}
    if len(met) == 1:
        return Omitted(title, f"all of their trials ended the same way ({met.pop()})")
    endings = {ending: style for ending, style in _ENDINGS.items() if ending in met}
    tallest = max(map(len, counts.values()))
    figure, all_axes = panels(len(counts), max(len(variants), 2), 0.9 + 0.28 * tallest)
    for axes, ((label, variant), by_market) in zip(all_axes, sorted(counts.items()), strict=True):
        left, places = np.zeros(len(by_market)), range(len(by_market))
        for ending, style in endings.items():
            shares = [100 * count[ending] / count.total() for count in by_market.values()]
            axes.barh(places, shares, left=left, edgecolor="#404040", linewidth=0.6, **style)  # type: ignore[arg-type]
            left += shares
        axes.set_yticks(places, map(printable, by_market))
        heading = f"{printable(label)}\n{variant}" if len(variants) > 1 else printable(label)
        axes.set(title=heading, xlabel="share of points (%)", xlim=(0, 100))
        axes.invert_yaxis()
        if len({tuple(each) for each in counts.values()}) == 1:  # the same markets in each panel
            axes.tick_params(labelleft=axes.get_subplotspec().is_first_col())  # type: ignore[union-attr]
        axes.grid(visible=False)
    legend(figure, {name: Patch(edgecolor="#404040", **style) for name, style in endings.items()})  # type: ignore[arg-type]
    caption = "The bars show how the exact solvers' trials ended on each market."
    if len(variants) > 1:
        caption += f" {FORMS_NOTE}"
        rules = {
            v.rules_name: descriptions.constraints_text(r.stored.run) for v, r in variants.items()
        }
        caption += "".join(f" {name} has {text}." for name, text in rules.items())
    return Plot("figure-1-statuses", title, caption, figure)


def _ending(scored: ScoredTrial) -> str:
    if scored.proved:
        return "proved optimal" if scored.trial.status == Status.OPTIMAL else "proved infeasible"
    return "no answer" if scored.gap is None else "feasible, not proved"


def middle_trials(run: ScoredRun) -> list[ScoredTrial]:
    """The trials with seed 0 at the middle point, which is row 1000 of an even grid."""
    middle = (run.stored.run.suite["points"] + 1) // 2
    return [each for each in run.trials if (each.trial.point, each.trial.seed) == (middle, 0)]


def diversity(
    run: ScoredRun, counts: Mapping[int, Sequence[float]], styles: SolverStyles
) -> Plot | Omitted | None:
    title = "Figure 3: distinct selections"
    trials = [
        each.trial
        for each in middle_trials(run)
        if max(counts.get(each.trial.id, ()), default=0) > _PAIR
    ]
    if not trials:
        return None
    if not (trials := [each for each in trials if not each.configuration.params.get("restart")]):
        return Omitted(title, "restarts keep the populations from converging")
    converged = [t for t in trials if min(counts[t.id]) <= _CONVERGED_SHARE * max(counts[t.id])]
    if not (markets := list(dict.fromkeys(trial.market for trial in converged))):
        return Omitted(title, "no population lost a fifth of its distinct selections in time")
    figure, axes_of = market_panels(markets)
    trials = [trial for trial in trials if trial.market in axes_of]
    for trial in trials:
        series, style = counts[trial.id], styles.line(trial.configuration.label, markers=True)
        axes_of[trial.market].plot(range(1, len(series) + 1), series, **style, markevery=0.3)
    for axes in axes_of.values():
        axes.set(xlabel="generation", ylabel="distinct selections")
        axes.set_ylim(bottom=0)
        axes.locator_params(axis="x", integer=True)
    styles.legend(figure, (trial.configuration.label for trial in trials))
    caption = (
        "The lines count the distinct selections in each generation (up to the 500th), at point "
        f"{trials[0].point} with seed 0. They cover the solvers that draw a population and do not "
        "restart."
    )
    caption += without_panel(run.stored.markets, markets, "the count never fell by a fifth")
    return Plot("figure-3-diversity", title, caption, figure)
