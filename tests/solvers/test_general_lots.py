"""`scip-miqp` and `cvxpy-miqp` with whole lots and cash."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.lots import best_in_lots, proved_cases, random_lot_problem, tiny_market
from support.oracles import assert_proves, brute_force

from foliobench.markets.catalog import load_market
from foliobench.model import Constraints, Limit, Lots, Mandate, Market, Problem
from foliobench.model.formulation import formulate
from foliobench.model.outcome import objective_tolerance
from foliobench.solvers import polishing
from foliobench.solvers.reporting import SilentTrial

PACKAGES = {
    "scip-miqp": "pyscipopt",
    "scip-miqp:formulation=factored": "pyscipopt",
    "scip-miqp:formulation=textbook": "pyscipopt",
    "cvxpy-miqp": "pyscipopt",
    "cvxpy-miqp:backend=CPLEX": "cplex",
    "cvxpy-miqp:backend=GUROBI": "gurobipy",
}


@pytest.fixture(params=PACKAGES)
def solver(request, solve):
    pytest.importorskip(PACKAGES[request.param])
    probe = solve(Problem(Market("one", [0.01], [[1.0]]), Constraints()), request.param)
    if probe.status == "unsupported":  # a free licence has an end date
        pytest.skip(probe.message)
    return request.param


def test_lots_equal_brute_force(solve, solver):
    for seed in range(30 if solver == "scip-miqp" else 6):
        problem = random_lot_problem(seed)
        best = best_in_lots(problem)
        assert_proves(solve(problem, solver), problem, best if best < math.inf else None)


@pytest.fixture(scope="module")
def cash_cases():
    """Each with the optimum of a market in which cash is one more asset, which has to be held."""
    cases = []
    for seed, form in enumerate(("target_return", "variance_cap", "risk_weight", "target_return")):
        market = tiny_market(np.random.default_rng(seed), 4, has_benchmark=seed > 0)
        levels = {
            "target_return": market.means.mean(),
            "variance_cap": np.median(market.covariance.diagonal()),
            "risk_weight": 0.9,
        }
        level, cash = {form: levels[form]}, market.cash
        covariance = np.block(
            [[market.covariance, cash.covariances[:, None]], [cash.covariances, cash.variance]]
        )
        hold_cash = Mandate((Limit("cash", (4,), ">=", 1, on_count=True),))
        wider = Problem(
            Market("with cash", [*market.means, cash.mean], covariance),
            Constraints(3, False, (0.1,) * 4 + (0.0,), (0.6,) * 4 + (0.2,), hold_cash),
            **level,
        )
        constraints = Constraints(2, min_weight=0.1, max_weight=0.6, max_cash=0.2)
        cases.append((Problem(market, constraints, **level), brute_force(wider)))
    return cases


def test_cash_without_lots_is_one_more_asset(solve, solver, cash_cases):
    for problem, best in cash_cases:
        assert_proves(solve(problem, solver), problem, best)


@pytest.mark.parametrize("lot", [1e-5, 1e-12])
def test_fine_lots_get_a_true_bound_and_nearly_the_optimum_without_lots(
    solve, solver, cash_cases, lot
):
    problem, best = cash_cases[0]
    fine = replace(problem, constraints=replace(problem.constraints, lots=Lots(lot)))
    outcome, close = solve(fine, solver), objective_tolerance(best, problem.objective_scale)
    assert best - close <= outcome.bound <= outcome.portfolio.variance + close
    assert outcome.portfolio.variance == pytest.approx(best, rel=max(100 * lot, 1e-6))


def test_lots_that_miss_the_target_within_a_solvers_tolerance_are_no_answer(solve, solver):
    market = Market("two", [0.01, 0.02], np.diag([1.0, 4.0]))
    problem = Problem(market, Constraints(2, lots=Lots(0.1)), 0.015 + 0.02 * 3e-8)
    outcome = solve(problem, solver)
    assert outcome.portfolio.weights == pytest.approx((0.4, 0.6))
    assert outcome.bound <= outcome.portfolio.variance


def test_a_solvers_own_lots_count_where_the_slave_finds_none(monkeypatch):
    monkeypatch.setattr(polishing, "Allocator", lambda _: lambda _: None)
    market, trial, reported = Market("two", [0.01, 0.02], np.diag([1.0, 4.0])), SilentTrial(), []
    trial.report = reported.append
    model = formulate(Problem(market, Constraints(2, lots=Lots(0.1)), 0.0155))
    for weights in ([0.4 + 1e-7, 0.6 - 1e-7], [0.5, 0.5]):  # the second misses the target
        values = model.values_at(np.array(weights), np.arange(2))
        polishing.Polisher(model, trial).consider_solution(values)
    assert [each.tolist() for each in reported] == [[4 * 0.1, 6 * 0.1]]


def test_scip_proves_the_hang_seng_cases(solve, lots_dir, orlib_dir):
    cases = proved_cases(lots_dir, lambda name: load_market(name, orlib_dir))
    hang_seng = [case for case in cases if case[0].market.size == 31]
    assert len(hang_seng) == 6
    for problem, variance in hang_seng:
        assert_proves(solve(problem, "scip-miqp"), problem, variance)


def test_the_cash_left_pays_all_of_the_costs_at_once(solve):
    """Nine lots would leave enough for one period's part of the costs, but not for all of them."""
    market = Market("two", [0.05, 0.02], np.diag([1.0, 4.0]))
    mandate = Mandate(costs=(0.12, 0.12), horizon=12)
    constraints = Constraints(mandate=mandate, lots=Lots.of_shares(1000, [100, 100]), max_cash=0.3)
    outcome = solve(Problem(market, constraints, risk_weight=0), "scip-miqp")
    assert (outcome.status, outcome.portfolio.weights) == ("optimal", pytest.approx((0.8,)))
