"""The QP for the weights of one selection, against cvxpy."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.generated import FORMS, LIMITS, SHAPES, random_market, random_problem
from support.oracles import brute_force, convex_optimum

from foliobench.errors import InputError
from foliobench.model import Constraints, Market, Problem
from foliobench.model.reach import highest_return
from foliobench.solvers.slave.allocation import Allocator
from foliobench.solvers.slave.fitness import evaluate, new_slave
from foliobench.solvers.slave.scaling import INFEASIBLE, scale

seeds, shapes, limits = st.integers(0, 10**6), st.sampled_from(SHAPES), st.sampled_from(LIMITS)


def assert_solves(problem, expected):
    found = Allocator(problem)(range(problem.market.size))
    if expected is None:
        assert found is None
        return
    weights, market = found.weights, problem.market
    held = weights > 1e-11
    variance, gain = weights @ market.covariance @ weights, market.means @ weights
    assert weights.sum() == pytest.approx(1, abs=1e-11)
    assert (weights[held] >= problem.min_weights[held] - 1e-11).all()
    assert (weights <= problem.max_weights).all()
    assert problem.target_return is None or gain >= problem.target_return - 1e-13
    assert problem.variance_cap is None or variance <= problem.variance_cap * (1 + 1e-10) + 1e-18
    on_risk, on_return = problem.objective_weights
    close = pytest.approx(expected, rel=1e-7, abs=1e-9 * problem.objective_scale)
    assert on_risk * variance - on_return * gain == close
    assert found.objective == close


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=250)
@given(seed=seeds, size=st.integers(1, 16), shape=shapes, limits=limits)
def test_equals_cvxpy(form, seed, size, shape, limits):
    problem = random_problem(seed, size, size, shape=shape, limits=limits, form=form)
    assert_solves(problem, convex_optimum(problem, range(size)))


@settings(max_examples=150)
@given(seed=seeds, size=st.integers(2, 12), shape=shapes, below=st.sampled_from([0, 1e-14, 1e-9]))
def test_equals_cvxpy_at_the_highest_reachable_return(seed, size, shape, below):
    problem = random_problem(seed, size, size, shape=shape, limits=("loose", "tight")[seed % 2])
    top = highest_return(problem).mean_return
    edge = replace(problem, target_return=top - below)
    assert_solves(edge, convex_optimum(edge, range(size), slack=1e-13))
    assert Allocator(replace(problem, target_return=top + 1e-11))(range(size)) is None


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=25)
@given(seed=seeds, size=st.integers(2, 5), shape=shapes, limits=limits)
def test_at_most_finds_the_best_subset(form, seed, size, shape, limits):
    problem = random_problem(seed, size, size, True, shape, limits, form)
    assert_solves(problem, brute_force(problem))


def test_tied_top_returns_share_the_weight():
    market = Market("tied", [0.02, 0.02, 0.01], np.diag([1.0, 3.0, 1.0]))
    found = Allocator(Problem(market, Constraints(3), target_return=0.02))([0, 1, 2])
    assert found.weights == pytest.approx([0.75, 0.25, 0])


def test_selections_out_of_reach_rank_last_by_their_shortfall():
    market = Market("steps", [0.01, 0.02, 0.03, 0.05], np.eye(4))
    slave = new_slave(scale(Problem(market, Constraints(1), target_return=0.04)), 1)
    worst, bad, poor, reachable = (evaluate(slave, np.array([asset]), 1) for asset in range(4))
    assert worst > bad > poor > INFEASIBLE > reachable


@pytest.mark.parametrize("assets", [[0, 1], [0, 1, 1], [0, 1, 2, 3], [0, 1, 9], [-1, 0, 1]])
def test_a_wrong_selection_is_refused(assets):
    with pytest.raises(InputError):
        Allocator(Problem(random_market(0, 5), Constraints(3)))(assets)


@pytest.mark.parametrize("seed", range(12))
def test_twins_far_riskier_than_the_rest_do_not_cycle(seed):
    returns = np.random.default_rng(seed).normal(0, 0.02, (12, 7))
    returns[:, :4] *= 1e-3
    returns[:, 6] = returns[:, 5]
    problem = Problem(
        Market("twins", returns.mean(0), np.cov(returns.T)), Constraints(4, False, 0.01)
    )
    for assets in ([0, 1, 5, 6], [2, 4, 5, 6], [2, 3, 5, 6], [0, 3, 5, 6], [1, 2, 5, 6]):
        assert Allocator(problem)(assets).objective == pytest.approx(
            convex_optimum(problem, assets), rel=1e-5
        )


def test_rounding_does_not_refuse_a_cap_where_variances_differ_widely():
    for seed in range(200):
        random = np.random.default_rng(seed)
        returns = random.normal(0.002, 0.03, (7, 11)) * 10.0 ** random.uniform(-3, 1, 11)
        excess = returns - returns.mean(axis=1, keepdims=True) * 1e-3
        excess[:, 1] = -excess[:, 0] + random.normal(0, 1e-6, 7)
        market = Market("scaled", excess.mean(axis=0), excess.T @ excess / 7)
        held = [0, 1, *(2 + random.permutation(9)[:3])]
        constraints = Constraints(5, min_weight=0.0)
        least = Allocator(Problem(market, constraints))(held).objective
        cap = 3 * least + 1e-9 * market.variance_scale
        assert Allocator(Problem(market, constraints, variance_cap=cap))(held), seed
