"""The paper's three figures."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from foliobench.model import Form
from foliobench.model.outcome import Status
from foliobench.reports import remarks
from foliobench.reports.exact_times import Variant, exact_trials
from foliobench.reports.figures.style import Looks, Plot, gap_axis, legend, panels
from foliobench.reports.table import printable
from foliobench.scoring.trials import ScoredRun, ScoredTrial

# Greys and hatches: colour is kept for solvers.
_ENDINGS = {
    "proved optimal": {"facecolor": "#404040"},
    "feasible, not proved": {"facecolor": "#b8b8b8"},
    "proved infeasible": {"facecolor": "white", "hatch": "////"},
    "no answer": {"facecolor": "white"},
}
_FRONTIER = {"color": "black", "linewidth": 0.8}


def statuses(variants: dict[Variant, ScoredRun]) -> Plot | None:
    counts: dict[tuple[str, Variant], dict[str, Counter[str]]] = defaultdict(dict)
    for variant, run in variants.items():
        for scored in exact_trials(run):
            by_market = counts[scored.trial.configuration.label, variant]
            by_market.setdefault(scored.trial.market.title, Counter())[_ending(scored)] += 1
    if not counts:
        return None
    tallest = max(map(len, counts.values()))
    figure, all_axes = panels(len(counts), max(len(variants), 2), 0.9 + 0.28 * tallest)
    for axes, ((label, variant), by_market) in zip(all_axes, sorted(counts.items()), strict=True):
        left, places = np.zeros(len(by_market)), range(len(by_market))
        for ending, style in _ENDINGS.items():
            shares = [100 * count[ending] / count.total() for count in by_market.values()]
            axes.barh(places, shares, left=left, edgecolor="#404040", linewidth=0.6, **style)  # type: ignore[arg-type]
            left += shares
        axes.set_yticks(places, map(printable, by_market))
        axes.set(
            title=f"{printable(label)}\n{variant}", xlabel="share of points (%)", xlim=(0, 100)
        )
        axes.invert_yaxis()
        axes.grid(visible=False)
    legend(figure, {name: Patch(edgecolor="#404040", **style) for name, style in _ENDINGS.items()})  # type: ignore[arg-type]
    counted = {
        remarks.constraints_text(r.stored.run) for v, r in variants.items() if v.limits_count
    }
    caption = "How the exact solvers' trials ended, by market, form and constraints."
    caption += "".join(f" C1+C2 is {constraints}." for constraints in counted)
    return Plot("figure-1-statuses", "Figure 1: statuses of the exact solvers", caption, figure)


def _ending(scored: ScoredTrial) -> str:
    if scored.proved:
        return "proved optimal" if scored.trial.status == Status.OPTIMAL else "proved infeasible"
    return "no answer" if scored.gap is None else "feasible, not proved"


def frontiers(run: ScoredRun, looks: Looks) -> Plot | None:
    solved = [each for each in run.trials if each.gap is not None]
    markets = list(dict.fromkeys(each.trial.market for each in solved))
    if not markets:
        return None
    figure, all_axes = panels(3 * len(markets), height=2.4)
    for row, market in enumerate(markets):
        frontier, excess, gap = all_axes[3 * row : 3 * row + 3]
        frontier.plot(1e4 * market.frontier.variances, 100 * market.frontier.returns, **_FRONTIER)  # type: ignore[arg-type]
        own = [each for each in solved if each.trial.market is market]
        for label, trials in _median_trials(own).items():
            _draw_solver(frontier, excess, gap, trials, looks.line(label, markers=True))
        title = printable(market.title)
        risk, gain = (
            ("squared tracking error", "excess return")
            if market.benchmark
            else ("variance", "return")
        )
        gain += " (% a period)"
        frontier.set(title=title, xlabel=f"{risk} (%² a period)", ylabel=gain)
        what = "return short of" if run.stored.run.form is Form.MAX_RETURN else "variance above"
        excess.set(title=f"{what} the frontier", xlabel=gain, ylabel="excess (%)")
        excess.set_ylim(top=max(excess.get_ylim()[1], 0.01), bottom=min(excess.get_ylim()[0], 0))
        gap.set(title="gap to the reference", xlabel=gain)
        gap_axis(gap, "gap")
    labels = (each.trial.configuration.label for each in solved)
    looks.legend(figure, labels, markers=True, **{"unconstrained frontier": _FRONTIER})
    caption = (
        "Each solver's portfolios over the unconstrained frontier; at each point, the seed with "
        "the median result among those that found one. Good solvers overlap on the left, so the "
        "middle shows the terms of APE and the right the gap, on a scale that is logarithmic "
        "above 0.01 %."
    )
    return Plot("figure-2-frontiers", "Figure 2: frontiers", caption, figure)


def _median_trials(trials: list[ScoredTrial]) -> dict[str, list[ScoredTrial]]:
    groups: dict[str, dict[int, list[ScoredTrial]]] = defaultdict(lambda: defaultdict(list))
    for scored in trials:
        groups[scored.trial.configuration.label][scored.trial.point].append(scored)
    return {
        label: [
            sorted(seeds, key=lambda s: s.gap or 0)[len(seeds) // 2] for seeds in points.values()
        ]
        for label, points in groups.items()
    }


def _draw_solver(
    frontier: Axes, excess: Axes, gap: Axes, trials: list[ScoredTrial], style: dict[str, object]
) -> None:
    numbers = [(s.trial.variance, s.trial.mean_return, s.measures.error, s.gap) for s in trials]
    variances, returns, errors, gaps = np.array(numbers, dtype=np.float64).T
    dots = {**style, "linestyle": "none"}
    frontier.plot(1e4 * variances, 100 * returns, **dots)  # type: ignore[arg-type]
    excess.plot(100 * returns, errors, **dots)  # type: ignore[arg-type]
    gap.plot(100 * returns, 100 * gaps, **dots)  # type: ignore[arg-type]


def middle_trials(run: ScoredRun) -> list[ScoredTrial]:
    """Seed 0 at the middle point, which is row 1000 of an even grid."""
    middle = (run.stored.run.suite["points"] + 1) // 2
    return [each for each in run.trials if (each.trial.point, each.trial.seed) == (middle, 0)]


def diversity(run: ScoredRun, counts: Mapping[int, Sequence[float]], looks: Looks) -> Plot | None:
    trials = [each.trial for each in middle_trials(run) if counts.get(each.trial.id)]
    markets = list(dict.fromkeys(trial.market for trial in trials))
    if not markets:
        return None
    figure, all_axes = panels(len(markets))
    for trial in trials:
        axes, series = all_axes[markets.index(trial.market)], counts[trial.id]
        axes.plot(range(1, len(series) + 1), series, **looks.line(trial.configuration.label))
        axes.set(title=printable(trial.market.title), xlabel="generation")
        axes.set_ylabel("distinct selections (count)")
    for axes in all_axes:
        axes.set_ylim(bottom=0)
    looks.legend(figure, (trial.configuration.label for trial in trials))
    caption = (
        f"Distinct selections in each generation (the first 500), at point {trials[0].point} with "
        "seed 0. CGA draws only two."
    )
    return Plot("figure-3-diversity", "Figure 3: distinct selections", caption, figure)
