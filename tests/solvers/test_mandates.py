"""Every solver under a mandate, against brute force and proved optima."""

import json

import cvxpy as cp
import numpy as np
import pytest
from support.generated import FORMS, LIMITS, SHAPES, mandated_problem
from support.oracles import assert_proves, brute_force, enumerated, selections

import foliobench
from foliobench.judging.verification import InvalidPortfolio, verify
from foliobench.model import Constraints, Market, Problem
from foliobench.model.mandate import Limit, Mandate
from foliobench.plans.goal import Goal
from foliobench.plans.task import Task
from foliobench.plugins.registry import configure
from foliobench.running import answering


def varied(seed, size, count):
    """A problem with a mandate, whose kind of market, limits and form vary with the seed."""
    kinds = {
        "shape": SHAPES[seed % 6],
        "limits": LIMITS[seed // 6 % 5],
        "form": FORMS[seed // 2 % 3],
    }
    return mandated_problem(seed, size, count, at_most=seed % 11 < 5, **kinds)


@pytest.mark.parametrize("solver", ["perspective-bnb", "scip-miqp"])
def test_it_finds_the_independently_proved_optima(mandates_dir, orlib_dir, solver):
    cases = json.loads((mandates_dir / "cases.json").read_text())
    assert len(cases) == 16
    for case in cases:
        market, status, variance, held, _ = map(
            case.pop, ("instance", "status", "variance", "held", "proved_by")
        )
        case["assets"] = mandates_dir / case["assets"]
        answer = foliobench.solve(
            foliobench.load_market(market, data_dir=orlib_dir),
            solver=solver,
            time_limit=120,
            **case,
        )
        assert answer.status == status
        assert (list(answer.weights) or None, answer.variance) == (
            held,
            variance and pytest.approx(variance, rel=1e-6),
        )
        assert bool(answer.conflict) == (status == "infeasible")


def test_every_exact_solver_agrees_with_brute_force_over_cvxpy(solve):
    optima = []
    for seed in range(40):
        problem = varied(seed, 6, 2 + seed % 2)
        optima.append(brute_force(problem))
        for solver in ("perspective-bnb", "scip-miqp", "cvxpy-miqp")[: 3 if seed % 4 == 0 else 2]:
            assert_proves(solve(problem, solver), problem, optima[-1])
    assert 10 < optima.count(None) < 30


def test_perspective_bnb_agrees_with_enumeration_on_larger_markets(solve):
    for seed in range(100, 400):
        problem = varied(seed, 8 + seed % 6, 2 + seed % 4)
        assert_proves(solve(problem, "perspective-bnb"), problem, enumerated(problem))


@pytest.mark.parametrize("solver", ["pbil-qp", "cga-qp", "pbil-ls", "ga-rar", "sa-qp", "tabu-qp"])
def test_heuristics_find_portfolios_that_keep_the_mandate(solve, solver):
    problems = [mandated_problem(seed, 8, 3) for seed in range(30)]
    found = [(solve(each, solver), enumerated(each)) for each in problems]
    assert {outcome.status for outcome, _ in found} <= {"feasible", "no_solution"}
    hits = [
        outcome.portfolio is not None
        and problem.objective(outcome.portfolio) == pytest.approx(best)
        for problem, (outcome, best) in zip(problems, found, strict=True)
        if best is not None
    ]
    assert len(hits) > 8 and np.mean(hits) > 0.7


def best_sharpe_ratio(problem, rate):
    """By cvxpy on every selection; 0 if no portfolio has a positive ratio.

    With y as the weights times a free scale, the ratio is a convex program (Schaible's
    transformation). The selection is a parameter, so that cvxpy builds the model only once.
    """
    market, mandate = problem.market, problem.constraints.mandate
    held = cp.Parameter(market.size)
    if_held, scale = cp.Variable(market.size), cp.Variable(nonneg=True)
    y = cp.multiply(held, if_held)
    trades = cp.abs(y - scale * np.array(mandate.current))
    rules = [
        cp.sum(y) == scale,
        if_held >= scale * problem.min_weights,
        if_held <= scale * problem.max_weights,
        100 * (market.means @ y - np.array(mandate.costs) @ trades - rate * scale) >= 1,
    ]
    if mandate.max_turnover is not None:
        rules.append(cp.sum(trades) <= scale * mandate.max_turnover)
    for limit in mandate.limits:
        if not limit.on_count:
            over = sum(y[asset] for asset in limit.assets) - scale * limit.bound
            rules.append({"<=": over <= 0, ">=": over >= 0, "==": over == 0}[limit.sense])
    root = np.linalg.cholesky(1e4 * market.covariance).T
    model, ratios = cp.Problem(cp.Minimize(cp.sum_squares(root @ y)), rules), [0]
    on_counts = [limit for limit in mandate.limits if limit.on_count]
    for assets in selections(problem):
        held.value = np.bincount(assets, minlength=market.size)
        if all(limit.excess(held.value[list(limit.assets)].sum()) <= 0 for limit in on_counts):
            model.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
            if model.status == cp.OPTIMAL:
                ratios.append(model.value**-0.5)
    return max(ratios)


def test_the_best_sharpe_ratio_agrees_with_brute_force():
    session, compared = answering.SolverSession(), 0
    for seed in range(30):
        given = mandated_problem(seed, 6, 3, at_most=seed % 2 == 0)
        problem, rate = Problem(given.market, given.constraints), 0.0005 * (seed % 3)
        best = best_sharpe_ratio(problem, rate)
        task = Task(problem, 1, configure("perspective-bnb", {}), 0, 30)
        try:
            solved = answering.answer(session, task, Goal(max_sharpe=True, risk_free=rate))
        except foliobench.InputError as error:
            assert best == 0 and "no Sharpe ratio is positive" in str(error)
            continue
        assert solved.outcome.status == ("optimal" if best else "infeasible")
        if best:
            assert solved.sharpe == pytest.approx(best, rel=2e-6) == solved.sharpe_bound
            compared += 1
    session.close()
    assert compared >= 8


@pytest.mark.parametrize(
    ("mandate", "target", "complaint"),
    [
        (Mandate((Limit("hold C", (2,), ">=", 1, True),)), None, "breaks hold C"),
        (Mandate((Limit("exclude A", (0,), "<=", 0, True),)), None, "breaks exclude A"),
        (Mandate((Limit("A + A <= 1.1", (0, 0), "<=", 1.1),)), None, "value is 1.2"),
        (Mandate((Limit("B == 0.5", (1,), "==", 0.5),)), None, "breaks B == 0.5"),
        (Mandate((), (0.5, 0, 0.5), (), 0.99), None, "turnover is 1, which is above"),
        (Mandate((), (0.5, 0, 0.5), (0.001,) * 3), 0.0095, "after costs is 0.009, which is below"),
    ],
)
def test_the_verifier_checks_every_rule(mandate, target, complaint):
    market, assets, weights = Market("m", [0.01] * 3, np.eye(3)), np.arange(2), np.array([0.6, 0.4])
    plain, ruled = (
        Problem(market, Constraints(2, False, 0.1, 1, each), target) for each in (None, mandate)
    )
    assert verify(plain, assets, weights) and plain.key != ruled.key
    with pytest.raises(InvalidPortfolio, match=complaint):
        verify(ruled, assets, weights)
