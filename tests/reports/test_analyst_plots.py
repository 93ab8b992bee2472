import numpy as np
import pytest
from matplotlib.figure import Figure
from support.driving import task_for

from foliobench.judging.solve_result import SolveResult
from foliobench.markets.critical_line import unconstrained_frontier
from foliobench.model import Constraints, Mandate, Market, Problem
from foliobench.model.outcome import Outcome, Status
from foliobench.plans.goal import Goal
from foliobench.reports.figures.sweep import frontier_plot
from foliobench.reports.figures.weights import stack_weights

MARKET = Market("two", [0.01, 0.02], np.diag([0.03, 0.12]), ["OAK", "$ELM$"], period="month")


def test_a_sweep_is_drawn_by_the_year_and_net_of_costs_with_names_and_the_holdings():
    mandate = Mandate(current=(1.0, 0.0), costs=(0.01, 0.01), horizon=12)
    problem = Problem(MARKET, Constraints(2, mandate=mandate))
    half = Outcome(Status.FEASIBLE, 1.0, portfolio=problem.portfolio(np.arange(2), np.full(2, 0.5)))
    result = SolveResult(task_for(problem, "perspective-bnb"), half, goal=Goal(annual=True))
    (axes,) = frontier_plot([result], unconstrained_frontier(MARKET)).figure.axes
    drawn = [line.get_xydata() for line in axes.lines if len(line.get_xydata())]
    # Both assets alone, the one point, and the holdings; but no curve that pays no costs.
    expected = [[60, 12], [120, 24 - 2], [100 * 0.45**0.5, 18 - 1], [60, 12]]
    assert np.vstack(drawn) == pytest.approx(np.array(expected))
    assert axes.get_ylabel() == "net return (% a year)"
    assert {text.get_text() for text in axes.texts} == {"OAK", "$ELM$"}


def test_assets_beyond_the_palette_share_one_layer_and_the_stack_reaches_100_percent():
    axes = Figure().subplots()
    stack_weights(axes, [0, 1], {f"_{number}": np.full(2, 0.05) for number in range(20)})
    names = [text.get_text().strip() for text in axes.get_legend().get_texts()]
    assert names == ["2 more", *(f"_{number}" for number in reversed(range(18)))]
    heights = axes.collections[-1].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == pytest.approx((90, 100))
