"""Whole runs of `pbil-qp` and `cga-qp`. Their single steps are in test_hybrid_steps.py."""

from dataclasses import replace

import numpy as np
import pytest
from support.generated import random_problem
from support.oracles import brute_force
from support.reference import reference_points

from foliobench.judging.verification import verify
from foliobench.markets.catalog import GROUPS
from foliobench.markets.synthetic import synthetic_market
from foliobench.model import Constraints, Problem
from foliobench.solvers.hybrids.solver import CgaQp, PbilQp
from foliobench.solvers.reporting import SilentTrial

HARD = Problem(synthetic_market(98), Constraints(10, min_weight=0.01), 0.004)


def generations(outcome):
    """The number of distinct selections in each generation."""
    return dict(outcome.series)["distinct_selections"]


@pytest.mark.parametrize("at_most", [False, True])
@pytest.mark.parametrize("limits", ["loose", "tight", "by-asset"])
def test_pbil_finds_the_optimum_of_a_small_market(solve, at_most, limits):
    problem = random_problem(2, 7, 3, at_most, limits=limits)
    outcome = solve(problem, "pbil-qp")
    assert outcome.status == "feasible"
    assert outcome.portfolio.variance == pytest.approx(brute_force(problem), rel=1e-7)


@pytest.mark.parametrize("solver", ["pbil-qp", "cga-qp"])
def test_the_same_seed_repeats_the_search(solve, solver):
    first, again, other = (solve(HARD, solver, seed=seed) for seed in (0, 0, 1))
    assert first.portfolio == again.portfolio
    assert [step[1] for step in first.history] == [step[1] for step in again.history]
    assert first.history[0][1] != other.history[0][1]


@pytest.mark.parametrize("solver", ["pbil-qp", "cga-qp"])
def test_a_target_out_of_reach_is_reported_as_infeasible(solve, solver):
    assert (
        solve(replace(HARD, target_return=HARD.market.means.max()), solver).status == "infeasible"
    )


def test_under_at_most_k_it_can_hold_a_single_asset(solve):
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


def best_portfolio(kind, problem, seed):
    """Solves in this process, since a worker's round trip takes longer than such a search."""
    trial, reported = SilentTrial(), []
    trial.seed, trial.report = seed, reported.append
    kind(kind.Params()).solve(problem, trial)
    if not reported:
        return None
    assets = np.flatnonzero(reported[-1])
    return verify(problem, assets, reported[-1][assets])


@pytest.mark.parametrize("name", GROUPS["orlib"])
def test_on_the_papers_grid_pbil_is_nearly_optimal_and_cga_is_not(name, reference_dir, orlib_dir):
    points = [each for each in reference_points(reference_dir, orlib_dir, name) if each.variance]
    excess = {}
    for solver in (PbilQp, CgaQp):
        found = [
            100 * (portfolio.variance - point.variance) / point.unconstrained
            for point in points
            for seed in range(5)
            if (portfolio := best_portfolio(solver, point.problem, seed))
        ]
        assert min(found) > -1e-6
        assert solver is CgaQp or len(found) >= 0.99 * 5 * len(points)
        excess[solver] = np.mean(found)
    assert excess[PbilQp] < 0.15 < excess[CgaQp]
