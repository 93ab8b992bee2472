from dataclasses import replace

import numpy as np
import pytest
from support.generated import random_problem
from support.oracles import brute_force
from support.reference import reference_points

from foliobench.markets.catalog import GROUPS
from foliobench.markets.synthetic import synthetic_market
from foliobench.model import Constraints, Problem

HARD = Problem(synthetic_market(98), Constraints(10, min_weight=0.01), 0.004)


def generations(outcome):
    return dict(outcome.series)["distinct_selections"]


@pytest.mark.parametrize("at_most", [False, True])
@pytest.mark.parametrize("limits", ["loose", "tight", "by-asset"])
def test_pbil_finds_the_optimum_of_a_small_market(solve, at_most, limits):
    problem = random_problem(2, 7, 3, at_most, limits=limits)
    outcome = solve(problem, "pbil-qp")
    assert outcome.status == "feasible"
    assert outcome.portfolio.variance == pytest.approx(brute_force(problem), rel=1e-7)


@pytest.mark.parametrize("solver", ["pbil-qp", "cga-qp"])
def test_the_seed_decides_the_search(solve, solver):
    first, again, other = (solve(HARD, solver, seed=seed) for seed in (0, 0, 1))
    assert first.portfolio == again.portfolio
    assert [step[1] for step in first.history] == [step[1] for step in again.history]
    assert first.history[0][1] != other.history[0][1]


@pytest.mark.parametrize("solver", ["pbil-qp", "cga-qp"])
def test_a_target_out_of_reach_is_a_result(solve, solver):
    assert (
        solve(replace(HARD, target_return=HARD.market.means.max()), solver).status == "infeasible"
    )


def test_at_most_reaches_small_portfolios(solve):
    top = Problem(HARD.market, Constraints(10, True, 0.01), HARD.market.means.max())
    assert solve(top, "pbil-qp").portfolio.assets == (HARD.market.means.argmax(),)


def test_it_stops_after_its_patience_or_its_generations(solve):
    only_one_selection = Problem(synthetic_market(4), Constraints(4))
    assert generations(solve(only_one_selection, "pbil-qp")) == (1,) * 51
    assert len(generations(solve(HARD, "pbil-qp:generations=7"))) == 7
    assert set(generations(solve(HARD, "cga-qp"))) <= {1, 2}


def test_restarts_continue_the_same_search_until_the_limit(solve):
    single, restarted = solve(HARD, "cga-qp"), solve(HARD, "cga-qp:restart=true", limit=1.0)
    assert restarted.seconds > 0.9 and not restarted.killed
    assert restarted.portfolio.variance < single.portfolio.variance
    assert single.history[-1][1] in [step[1] for step in restarted.history]


@pytest.mark.parametrize("name", GROUPS["orlib"])
def test_the_papers_grid(solve, name, reference_dir, orlib_dir):
    points = [each for each in reference_points(reference_dir, orlib_dir, name) if each.variance]
    excess = {}
    for solver in ("pbil-qp", "cga-qp"):
        found = [
            100 * (outcome.portfolio.variance - point.variance) / point.unconstrained
            for point in points
            for seed in range(5)
            if (outcome := solve(point.problem, solver, seed=seed)).portfolio
        ]
        assert min(found) > -1e-6
        assert solver == "cga-qp" or len(found) >= 0.99 * 5 * len(points)
        excess[solver] = np.mean(found)
    assert excess["pbil-qp"] < 0.15 < excess["cga-qp"]
