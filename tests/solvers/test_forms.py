"""Maximum return, the weighted objective, no limit on the count, and the paper's slave."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.generated import FORMS, LIMITS, SHAPES, random_problem
from support.oracles import assert_proves, brute_force

from foliobench.markets.synthetic import synthetic_market
from foliobench.model import Constraints, Problem
from foliobench.solvers.hybrids.external_slave import ExternalSlave
from foliobench.solvers.slave.fitness import evaluate, new_slave
from foliobench.solvers.slave.scaling import scale

EXACT = ("perspective-bnb", "scip-miqp", "cvxpy-miqp")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("count", ["exactly", "at most", "any"])
@pytest.mark.parametrize("shape", ["plain", "singular"])
def test_every_solver_solves_every_form(solve, form, count, shape):
    problem = random_problem(4, 6, 3, count != "exactly", shape, "tight", form)
    if count == "any":
        problem = replace(problem, constraints=Constraints(None, min_weight=0.15))
    if form == "min-risk":
        problem = replace(problem, target_return=problem.market.means.mean())
    optimum = brute_force(problem)
    assert optimum is not None
    for solver in EXACT:
        assert_proves(solve(problem, solver), problem, optimum)
    for solver in ("pbil-qp", "pbil-ls", "cga-qp:restart=true,generations=2000"):
        found = problem.objective(solve(problem, solver).portfolio)
        assert found == pytest.approx(optimum, rel=1e-6, abs=1e-9 * problem.objective_scale)


@pytest.mark.parametrize("solver", EXACT[:2])
@pytest.mark.parametrize("target", [0.003, 0.005, 0.007])
def test_maximum_return_at_a_min_risk_variance_gives_back_its_return(solve, solver, target):
    least_risk = Problem(synthetic_market(31), Constraints(10, min_weight=0.01), target)
    optimum = solve(least_risk, solver).portfolio
    capped = replace(least_risk, target_return=None, variance_cap=optimum.variance)
    assert solve(capped, solver).portfolio.mean_return == pytest.approx(
        optimum.mean_return, rel=1e-6
    )


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=60)
@given(
    st.integers(0, 10**6),
    st.integers(1, 8),
    st.booleans(),
    st.sampled_from(SHAPES),
    st.sampled_from(LIMITS),
)
def test_the_papers_slave_finds_the_same_fitness(form, seed, count, at_most, shape, limits):
    problem = scale(random_problem(seed, 12, count, at_most, shape, limits, form))
    selection = np.random.default_rng(seed).permutation(12)[:count]
    compiled = evaluate(new_slave(problem, count), selection, count)
    external = ExternalSlave(problem, lambda: 10.0)(selection)
    assert external == pytest.approx(compiled, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("solver", ["pbil-qp:samples=10,generations=8", "cga-qp:generations=30"])
def test_the_papers_slave_leads_the_same_search(solve, solver):
    problem = Problem(synthetic_market(31), Constraints(10, min_weight=0.01), 0.005)
    compiled, external = (solve(problem, solver + slave) for slave in ("", ",slave=cvxpy"))
    assert external.portfolio == compiled.portfolio and external.series == compiled.series
    assert solve(problem, solver + ",slave=cvxpy,slave_limit=1e-9").status == "no_solution"


def test_the_hybrids_keep_the_best_few_selections(solve):
    problem = random_problem(1, 6, 2)
    slave = new_slave(scale(problem), 2)
    pairs = [np.array([i, j]) for i in range(6) for j in range(i)]
    best = sorted(evaluate(slave, pair, 2) * problem.objective_scale for pair in pairs)
    outcome = solve(problem, "pbil-qp:alternatives=3")
    kept = [outcome.portfolio, *outcome.alternatives]
    assert [portfolio.variance for portfolio in kept] == pytest.approx(best[:4])
