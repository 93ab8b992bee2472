"""Along the frontier: the paper's Figure 2, and each point's excess risk and gap."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from foliobench.model import Floats, Form, Frontier
from foliobench.model.bracket import NEGLIGIBLE_RETURNS
from foliobench.model.curve import Curve, Segment
from foliobench.reports.figures.solver_styles import SolverStyles
from foliobench.reports.figures.style import (
    LEAST_GAP,
    Omitted,
    Plot,
    gap_axis,
    line_legend,
    market_panels,
    without_panel,
)
from foliobench.reports.run_notes import allows_cash, reference_note
from foliobench.reports.table import in_percent
from foliobench.scoring.measures import NEARLY_REPLICATED, NEARLY_RISKLESS, variance_at
from foliobench.scoring.trials import ScoredRun, ScoredTrial
from foliobench.store.records import MarketRecord

BySolver = dict[str, list[ScoredTrial]]

_UNCONSTRAINED: dict[str, Any] = {"color": "#555555", "linewidth": 0.9, "zorder": 1}
_LEAST_WIDTH_SHARE = 0.25  # of a panel, which the portfolios keep when the frontier is added
_MOST_MARKERS = 10  # on a line; more merge into a band that hides the other solvers
_MOST_DOTS = 80  # of a front, for the same reason
_FRONTIER_SAMPLES = 200  # enough for the curve to look smooth
_PERCENT, _PERCENT_SQUARED = 100, 1e4
_MEDIAN = "Each point shows the median result of the seeds that found a portfolio."


def along_the_frontier(run: ScoredRun, styles: SolverStyles) -> list[Plot | Omitted]:
    title = "Figure 2: frontiers"
    if not (medians := _median_trials(run)):
        return [Omitted(title, "no market has portfolios at two or more points")]
    what = "Return short of" if run.stored.run.form is Form.MAX_RETURN else "Variance above"
    return [
        _frontiers(run, medians, styles, title),
        _by_point(
            run,
            medians,
            styles,
            lambda each: in_percent(each.gap),
            name="gaps",
            title="Gap at each point",
            measure="gap",
            caption="The gap is to the proved optimum, or else to the best portfolio known.",
            unless=f"every such gap is below {LEAST_GAP} %",
        ),
        _by_point(
            run,
            medians,
            styles,
            lambda each: each.measures.error,
            name="excess",
            title=f"{what} the unconstrained frontier",
            measure="shortfall" if run.stored.run.form is Form.MAX_RETURN else "excess variance",
            caption="The mean of these percentages is the APE.",
            unless="that frontier is fully invested, and these portfolios may hold cash"
            if allows_cash(run)
            else "this percentage is zero, or undefined because the frontier has almost no risk",
        ),
    ]


def excess_of_fronts(run: ScoredRun, styles: SolverStyles) -> Plot | Omitted:
    title, seeds = "Variance above the reference frontier", defaultdict(list)
    for each in run.trials:
        if each.trial.front:
            seeds[each.trial.market, each.trial.configuration.label].append(each)
    lines: dict[MarketRecord, dict[str, tuple[Floats, Floats]]] = defaultdict(dict)
    for (market, label), own in seeds.items():
        if line := _excess(_median(own)):
            lines[market][label] = line
    if not lines:
        return Omitted(title, "no front has a portfolio where the reference has some risk")
    figure, axes_of = market_panels(list(lines))
    for market, axes in axes_of.items():
        for label, (returns, excess) in lines[market].items():
            shown = np.unique(np.linspace(0, len(excess) - 1, _MOST_DOTS).round().astype(int))
            style = {**styles.dots(label), "markersize": 3, "markeredgewidth": 0.7}
            axes.plot(_PERCENT * returns[shown], excess[shown], **style)
        axes.set_xlabel(f"{_return_name(market)} (%)")
        gap_axis(axes, "excess variance")
    styles.legend(figure, (label for own in lines.values() for label in own), as_dots=True)
    caption = (
        "Each dot shows how far a portfolio's variance is above the reference's at the same "
        f"return, for the seed with the median gap. At most {_MOST_DOTS} portfolios of a front are "
        f"drawn, including both its ends. Returns are net of any costs. {reference_note(run)}"
    )
    caption += without_panel(run.stored.markets, list(lines), "there is no front to compare")
    return Plot("excess", title, caption, figure)


def _excess(scored: ScoredTrial) -> tuple[Floats, Floats] | None:
    """The returns of a front, and the percentages by which its variances exceed the reference's."""
    trial, front, best = scored.trial, scored.trial.front, scored.reference.front
    if front is None or best is None:
        return None
    steps = zip(best.returns, best.variances, strict=True)
    curve = best.curve or Curve(tuple(Segment(at, at, low, low) for at, low in steps))
    # A portfolio at the top of a jump may have a hair more return than the reference there.
    returns = front.returns - NEGLIGIBLE_RETURNS * trial.problem.return_scale
    least = np.array([curve.variance_at(each) for each in returns])
    share = NEARLY_REPLICATED if trial.market.benchmark else NEARLY_RISKLESS
    has_risk = np.isfinite(least) & (least > share * trial.problem.variance_scale)
    excess = _PERCENT * (front.variances[has_risk] / least[has_risk] - 1)
    return (front.returns[has_risk], excess) if has_risk.any() else None


def _median(seeds: list[ScoredTrial]) -> ScoredTrial:
    return sorted(seeds, key=lambda each: each.loss)[len(seeds) // 2]


def _median_trials(run: ScoredRun) -> dict[MarketRecord, BySolver]:
    """The median seed's trial at each point, for markets with portfolios at several points."""
    seeds = defaultdict(list)
    for scored in run.trials:
        if scored.gap is not None:
            trial = scored.trial
            seeds[trial.market, trial.configuration.label, trial.point].append(scored)
    medians: dict[MarketRecord, BySolver] = defaultdict(dict)
    for (market, label, _), trials in seeds.items():
        medians[market].setdefault(label, []).append(_median(trials))
    return {
        market: by_solver
        for market, by_solver in medians.items()
        if len({each.trial.point for own in by_solver.values() for each in own}) > 1
    }


def _frontiers(
    run: ScoredRun, medians: dict[MarketRecord, BySolver], styles: SolverStyles, title: str
) -> Plot:
    figure, axes_of = market_panels(list(medians))
    has_costs = any(each.trial.cost for each in run.trials)
    with_frontier = []
    for market, axes in axes_of.items():
        for label, trials in medians[market].items():
            numbers = [(s.trial.variance, s.trial.mean_return, s.trial.cost or 0) for s in trials]
            variances, returns, costs = np.array(numbers, dtype=np.float64).T
            returns -= costs / trials[0].trial.problem.horizon
            axes.plot(_PERCENT_SQUARED * variances, _PERCENT * returns, **styles.dots(label))
        axes.set_xlabel(f"{_risk_name(market)} (%²)")
        axes.set_ylabel(f"{'net ' if has_costs else ''}{_return_name(market)} (%)")
        with_frontier.append(_add_unconstrained(axes, market.frontier))
    entries = styles.entries((label for own in medians.values() for label in own), as_dots=True)
    if any(with_frontier):
        entries["unconstrained"] = _UNCONSTRAINED
    line_legend(figure, entries)
    caption = (
        f"Each dot is a solver's portfolio, with its risk and return for one period. {_MEDIAN}"
    )
    if allows_cash(run):
        caption += " The unconstrained frontier is fully invested, and cash can beat it."
    if not all(with_frontier):
        caption += " The unconstrained frontier is left out where it lies far outside the panel."
    caption += without_panel(run.stored.markets, list(medians), "at most one point was solved")
    return Plot("figure-2-frontiers", title, caption, figure)


def _add_unconstrained(axes: Axes, frontier: Frontier) -> bool:
    """Draws the nearby part of the frontier, unless that would squeeze the portfolios."""
    low, high = np.clip(axes.dataLim.intervaly / _PERCENT, *frontier.returns[[-1, 0]])
    returns = np.linspace(low, high, _FRONTIER_SAMPLES)
    variances = _PERCENT_SQUARED * variance_at(frontier, returns)
    if low == high or axes.dataLim.width < _LEAST_WIDTH_SHARE * (axes.dataLim.x1 - variances[0]):
        return False
    axes.plot(variances, _PERCENT * returns, **_UNCONSTRAINED)
    return True


def _by_point(
    run: ScoredRun,
    medians: dict[MarketRecord, BySolver],
    styles: SolverStyles,
    percent_of: Callable[[ScoredTrial], float | None],
    *,
    name: str,
    title: str,
    measure: str,
    caption: str,
    unless: str,
) -> Plot | Omitted:
    """A percentage against each point's level. `unless` says why a market may have no panel."""

    def has_a_curve(by_solver: BySolver) -> bool:
        known = [s for own in by_solver.values() for s in own if percent_of(s) is not None]
        has_line = len({each.trial.point for each in known}) > 1
        return has_line and any((percent_of(each) or 0) >= LEAST_GAP for each in known)

    if not (markets := [market for market in medians if has_a_curve(medians[market])]):
        return Omitted(title, unless)
    figure, axes_of = market_panels(markets)
    for market, axes in axes_of.items():
        level_name, scale = _level_axis(run.stored.run.form, market)
        levels = {
            s.trial.point: s.trial.problem.level for s in run.trials if s.trial.market is market
        }
        places = scale * np.array(list(levels.values()), dtype=np.float64)
        for turn, (label, trials) in enumerate(medians[market].items()):
            found = {each.trial.point: percent_of(each) for each in trials}
            percents = np.array([found.get(point) for point in levels], dtype=np.float64)
            style = styles.line(label, markers=True)
            axes.plot(places, percents, **style, markevery=_marked(percents, turn))
        axes.set_xlabel(level_name)
        gap_axis(axes, measure)
    styles.legend(figure, (label for market in markets for label in medians[market]))
    caption += f" {_MEDIAN} A line breaks where there is no value."
    return Plot(name, title, caption + without_panel(list(medians), markets, unless), figure)


def _marked(values: Floats, turn: int) -> list[bool]:
    """Which values get a marker. Solvers take turns so that ties show, and lone values get one."""
    missing = np.isnan([np.nan, *values, np.nan])
    step = math.ceil(len(values) / _MOST_MARKERS)
    return [
        at % step == turn % step or bool(missing[at] and missing[at + 2])
        for at in range(len(values))
    ]


def _level_axis(form: Form, market: MarketRecord) -> tuple[str, float]:
    """The name of what sets a point's problem, and the factor to its unit."""
    if form is Form.MIN_RISK:
        return f"target {_return_name(market)} (%)", _PERCENT
    if form is Form.MAX_RETURN:
        return f"cap on {_risk_name(market)} (%²)", _PERCENT_SQUARED
    return "weight on risk, λ", 1


def _risk_name(market: MarketRecord) -> str:
    return "tracking variance" if market.benchmark else "variance"


def _return_name(market: MarketRecord) -> str:
    return "excess return" if market.benchmark else "return"
