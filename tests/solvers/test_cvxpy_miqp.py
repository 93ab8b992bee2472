"""`cvxpy-miqp` with each backend that is installed."""

from dataclasses import replace

import numpy as np
import pytest
from support.driving import task_for
from support.generated import FORMS, SHAPES, needle_in_a_haystack, random_market, random_problem
from support.oracles import assert_proves, brute_force

from foliobench.errors import InputError
from foliobench.markets.synthetic import synthetic_market
from foliobench.model import Constraints, Market, Problem
from foliobench.workers.worker import Worker

PACKAGES = {"CPLEX": "cplex", "GUROBI": "gurobipy", "SCIP": "pyscipopt"}


@pytest.fixture(params=PACKAGES)
def solver(request, solve):
    pytest.importorskip(PACKAGES[request.param])
    name = f"cvxpy-miqp:backend={request.param}"
    probe = solve(random_problem(0, 3, 2), name)
    if probe.status == "unsupported":  # a free licence has an end date
        pytest.skip(probe.message)
    return name


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", SHAPES[:4])
def test_equals_brute_force(solve, solver, form, shape):
    seed = SHAPES.index(shape)
    problem = random_problem(seed, 6, 3, seed % 2, shape, ("loose", "by-asset")[seed // 2], form)
    assert_proves(solve(problem, solver), problem, brute_force(problem))


def test_infeasible_and_out_of_time_have_different_statuses(solve, solver):
    problem = Problem(synthetic_market(31), Constraints(10, min_weight=0.01))
    assert solve(replace(problem, target_return=0.1), solver).status == "infeasible"
    assert solve(problem, solver, limit=0.001).status == "no_solution"


def test_at_its_limit_it_keeps_its_portfolio_on_one_thread(solve, solver):
    problem = needle_in_a_haystack()
    outcome = solve(problem, solver, limit=2.0)
    best_known = solve(problem, "pbil-ls").portfolio.variance
    assert outcome.status == "feasible" and not outcome.killed
    assert (outcome.bound or 0) < min(best_known, outcome.portfolio.variance)
    assert outcome.usage.cpu_seconds < 1.1 * outcome.seconds


@pytest.mark.parametrize("backend", ["CPLEX", "GUROBI"])
def test_a_size_limited_licence_is_unsupported(solve, backend):
    pytest.importorskip(PACKAGES[backend])
    problem = Problem(synthetic_market(510), Constraints(10, min_weight=0.01))
    outcome = solve(problem, f"cvxpy-miqp:backend={backend}", limit=10)
    if outcome.portfolio:
        pytest.skip("this licence has no size limit")
    assert outcome.status == "unsupported" and "licence" in outcome.message


def test_a_missing_licence_is_unsupported(tmp_path, monkeypatch):
    pytest.importorskip("gurobipy")
    (tmp_path / "gurobi.lic").write_text("not a licence\n")
    monkeypatch.setenv("GRB_LICENSE_FILE", str(tmp_path / "gurobi.lic"))
    worker = Worker()
    outcome = worker.run(task_for(random_problem(0, 4, 2), "cvxpy-miqp:backend=gurobi"))
    worker.close()
    assert outcome.status == "unsupported" and "licence" in outcome.message


def test_other_backends_are_run_or_refused_with_a_reason(solve):
    problem = random_problem(0, 6, 3)
    assert "not installed" in solve(problem, "cvxpy-miqp:backend=XPRESS").message
    assert solve(problem, "cvxpy-miqp:backend=CLARABEL").status == "unsupported"
    linear = replace(problem, target_return=None, risk_weight=0)
    outcome = solve(linear, "cvxpy-miqp:backend=HIGHS")
    assert linear.objective(outcome.portfolio) == pytest.approx(brute_force(linear))
    with pytest.raises(InputError, match="cvxpy's solvers are"):
        solve(problem, "cvxpy-miqp:backend=ABACUS")


def with_a_volatile_hedge(seed, times):
    market, scales = random_market(seed, 9), np.ones(9)
    scales[seed % 9] = -times
    wild = Market("wild", market.means, market.covariance * np.outer(scales, scales))
    return Problem(wild, Constraints(3, min_weight=0.01), market.means.mean())


@pytest.mark.parametrize("seed", [2, 6, 9])  # CPLEX's defaults prove a false optimum on each
def test_proofs_hold_where_variances_differ_a_millionfold(solve, solver, seed):
    problem = with_a_volatile_hedge(seed, 1000)
    optimum = solve(problem, "perspective-bnb").portfolio.variance
    assert_proves(solve(problem, solver), problem, optimum)


def test_it_proves_an_optimum_with_a_nearly_riskless_asset(solve, solver):
    market = Market("near cash", [0.01, 0.02, 0.001], np.diag([1e-3, 2e-3, 1e-9]))
    problem = Problem(market, Constraints(2, min_weight=0.01), 0.005)
    assert_proves(solve(problem, solver), problem, brute_force(problem))


def test_cplexs_proof_is_withheld_where_variances_differ_too_widely(solve):
    pytest.importorskip("cplex")
    outcome = solve(with_a_volatile_hedge(2, 10_000), "cvxpy-miqp:backend=CPLEX")
    assert (outcome.status, outcome.bound) == ("feasible", None)
