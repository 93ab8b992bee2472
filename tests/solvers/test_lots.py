"""Whole lots and cash, against brute force over every number of lots."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from support.lots import best_in_lots, proved_cases, random_lot_problem, tiny_market
from support.oracles import assert_proves, convex_optimum

import foliobench
from foliobench.judging.verification import InvalidPortfolio, verify
from foliobench.model import Constraints, Limit, Lots, Mandate, Market, Problem
from foliobench.model.market import Cash
from foliobench.solvers.perspective import point
from foliobench.solvers.perspective.point import PointProof
from foliobench.solvers.reporting import SilentTrial
from foliobench.solvers.slave.allocation import Allocator

THREE = Market("three", [0.01, 0.02, 0.03], np.diag([0.01, 0.02, 0.04]), "ABC")


class Recorder(SilentTrial):
    def __init__(self):
        self.portfolios, self.bounds = [], []
        self.report, self.report_bound = self.portfolios.append, self.bounds.append


def verified(problem, weights):
    weights = np.asarray(weights, float)
    return verify(problem, np.flatnonzero(weights), weights[weights != 0])


def close_to(optimum, problem):
    return pytest.approx(optimum, rel=1e-6, abs=2e-9 * problem.objective_scale)


def assert_reports_are_valid(problem, trial, claim, optimum):
    """No bound is above the optimum, no portfolio is below it, and any claim is true."""
    values = [problem.objective(verified(problem, each)) for each in trial.portfolios]
    margin = 1e-9 * problem.objective_scale
    assert max(trial.bounds, default=-math.inf) <= optimum + margin
    assert min(values, default=math.inf) >= optimum - margin
    if claim is not None:
        assert claim == ("optimal" if optimum < math.inf else "infeasible")
        assert min(values, default=math.inf) == close_to(optimum, problem)


@pytest.fixture(scope="module")
def tiny():
    problems = [random_lot_problem(seed) for seed in range(240)]
    cases = [(problem, best_in_lots(problem)) for problem in problems]
    assert 100 < sum(optimum < math.inf for _, optimum in cases) < 220
    return cases


def test_perspective_bnb_agrees_with_brute_force(solve, tiny):
    for problem, optimum in tiny:
        outcome = solve(problem, "perspective-bnb")
        assert_proves(outcome, problem, None if optimum == math.inf else optimum)


def test_the_tree_alone_proves_it_even_if_searches_for_lots_are_cut_short(monkeypatch, tiny):
    for heuristic in ("_search_locally", "_round_relaxation"):
        monkeypatch.setattr(PointProof, heuristic, lambda *_: None)
    monkeypatch.setattr(point, "_FIRST_LOT_QPS", 1)
    monkeypatch.setattr(point, "FIRST_NODES", 1)
    for problem, optimum in tiny:
        trial = Recorder()
        claim = PointProof(problem, trial).run()
        assert claim is not None
        assert_reports_are_valid(problem, trial, claim, optimum)


def test_a_proof_that_is_stopped_early_has_a_valid_bound(monkeypatch, tiny):
    for heuristic in ("_search_locally", "_round_relaxation"):
        monkeypatch.setattr(PointProof, heuristic, lambda *_: None)
    monkeypatch.setattr(point, "_FIRST_LOT_QPS", 2)
    unfinished = 0
    for (problem, optimum), looks in zip(tiny, itertools.cycle([1, 2, 3, 5, 8])):
        trial = Recorder()
        proof, countdown = PointProof(problem, trial), itertools.count(looks, -1)
        proof._shared.is_over = lambda *_, left=countdown: next(left) <= 0
        claim = proof.run()
        unfinished += claim is None and bool(trial.portfolios)
        assert_reports_are_valid(problem, trial, claim, optimum)
    assert unfinished > 10


def test_with_no_minimum_weight_a_selected_asset_may_get_no_lot(monkeypatch, tiny):
    monkeypatch.setattr(point, "FIRST_NODES", 0)
    monkeypatch.setattr(point, "min_weights_limit_count", lambda problem, _: problem.at_most)
    for heuristic in ("_search_locally", "_round_relaxation"):
        monkeypatch.setattr(PointProof, heuristic, lambda *_: None)
    for given, _ in tiny[:90]:
        mandate = given.constraints.mandate or Mandate()
        on_weights = replace(mandate, limits=tuple(e for e in mandate.limits if not e.on_count))
        free = replace(given.constraints, min_weight=0.0, mandate=on_weights)
        optimum = best_in_lots(replace(given, constraints=replace(free, at_most=True)))
        # An asset with no lot can meet this count, so that it changes nothing.
        held = Limit(
            "hold", (0,), ">=", 0 if free.cardinality < 4 or given.market.size > 4 else 1, True
        )
        for each in (
            free,
            replace(free, mandate=replace(on_weights, limits=(*on_weights.limits, held))),
        ):
            problem, trial = replace(given, constraints=each), Recorder()
            claim = PointProof(problem, trial).run()
            assert claim is not None
            assert_reports_are_valid(problem, trial, claim, optimum)


def test_a_cap_is_met_where_the_mean_of_cash_is_far_from_every_assets():
    for seed in range(30):
        random = np.random.default_rng(seed)
        moments, means = np.cov(random.normal(0, 0.02, (5, 30))), random.normal(0, 1e-7, 4)
        cash = Cash(random.choice([-0.02, 0.02]), moments[-1, -1], moments[-1, :-1])
        market = Market("lagging", means, moments[:-1, :-1], benchmark="index", cash=cash)
        constraints = Constraints(3, True, 0.01, lots=Lots(0.05), max_cash=0.5)
        cap = random.uniform(0.25, 0.5) * moments.diagonal().mean()
        problem, trial = Problem(market, constraints, variance_cap=cap), Recorder()
        claim = PointProof(problem, trial).run()
        assert claim is not None
        assert_reports_are_valid(problem, trial, claim, best_in_lots(problem))


def test_lots_of_nearly_riskless_assets_are_proved_as_closely_as_any():
    for seed in range(20):
        random = np.random.default_rng(seed)
        returns = random.normal(0, 1, (40, 7)) * np.r_[[1e-5] * 3, [0.03] * 4]
        lots = Lots((*random.uniform(0.01, 0.03, 3), *[0.3] * 4))
        constraints = Constraints(3, False, 0.01, lots=lots, max_cash=0.003)
        problem, trial = (
            Problem(Market("calm", [0] * 7, np.cov(returns.T)), constraints),
            Recorder(),
        )
        assert PointProof(problem, trial).run() == "optimal"
        found = verified(problem, trial.portfolios[-1]).variance
        assert found == pytest.approx(best_in_lots(problem, only=range(3)), rel=1e-5, abs=0)


def test_the_slave_finds_a_selections_best_lots(tiny):
    for problem, _ in tiny:
        chosen = list(range(problem.constraints.cardinality))
        found, optimum = Allocator(problem)(chosen), best_in_lots(problem, only=chosen)
        assert (found is None) == (optimum == math.inf)
        if found:
            assert found.objective == close_to(optimum, problem)
            assert problem.objective(verified(problem, found.weights)) == close_to(optimum, problem)


@pytest.mark.parametrize(
    "solver", ["pbil-ls", "pbil-qp", "pbil-qp:prune=true", "cga-qp", "ga-rar", "sa-qp", "tabu-qp"]
)
def test_heuristics_keep_to_lots(solve, tiny, solver):
    cases, hits = [case for case in tiny if case[1] < math.inf][:12], 0
    for problem, optimum in cases:
        outcome = solve(problem, solver, limit=0.1 if solver == "sa-qp" else 1.0)
        assert outcome.status in ("feasible", "no_solution"), outcome.message
        hits += outcome.objective(problem) == close_to(optimum, problem)
    assert hits >= 9


@pytest.mark.parametrize("seed", range(6))
def test_cash_without_lots_is_an_asset_that_must_be_held(solve, seed):
    market = tiny_market(np.random.default_rng(seed), 5, has_benchmark=seed % 2)
    cash, level = (
        market.cash,
        [{"target_return": market.means.mean()}, {"risk_weight": 0.8}][seed < 2],
    )
    border = np.r_[cash.covariances, cash.variance]
    covariance = np.c_[np.r_[market.covariance, [cash.covariances]], border]
    wider = Market("wider", np.r_[market.means, cash.mean], covariance)
    held = Mandate((Limit("cash", (5,), ">=", 1, on_count=True),))
    same = Constraints(4, False, (0.05,) * 5 + (0,), (1,) * 5 + (0.2,), held)
    problem = Problem(market, Constraints(3, False, 0.05, max_cash=0.2), **level)
    optimum = min(
        value
        for chosen in itertools.combinations(range(5), 3)
        if (value := convex_optimum(Problem(wider, same, **level), [*chosen, 5])) is not None
    )
    assert_proves(solve(problem, "perspective-bnb"), problem, optimum)


def test_it_finds_the_independently_proved_optima(solve, lots_dir, orlib_dir):
    cases = list(
        proved_cases(lots_dir, lambda name: foliobench.load_market(name, data_dir=orlib_dir))
    )
    assert len(cases) == 12
    for problem, variance in cases:
        assert_proves(solve(problem, "perspective-bnb"), problem, variance)


@pytest.mark.parametrize("capital", [1e6, 1e9, 1e13])
def test_fine_lots_come_close_to_any_weights(solve, capital):
    market = foliobench.load_market("synthetic-31")
    plain = Problem(
        market, Constraints(6, False, 0.01, max_cash=0.005), np.quantile(market.means, 0.7)
    )
    lots = Lots.of_shares(capital, np.random.default_rng(0).uniform(5, 300, 31))
    problem = replace(plain, constraints=replace(plain.constraints, lots=lots))
    least, outcome = (
        solve(plain, "perspective-bnb").portfolio.variance,
        solve(problem, "perspective-bnb"),
    )
    assert outcome.status == "optimal"
    assert least * (1 - 1e-7) <= outcome.portfolio.variance <= least * (1 + 1e-6 + 50 / capital)


@pytest.mark.parametrize(
    ("weights", "fault"),
    [
        ([0.3, 0.65, 0.0], "B has the weight 0.65, which is 6.5 lots"),
        ([0.3, 0.4, 0.0], "add up to 0.7, not between 0.8 and 1"),
        ([0.5, 0.6, 0.0], "add up to 1.1"),
        ([0.5, 0.5, 0.0], "the cash of 0 does not cover the trading cost of 0.01"),
    ],
)
def test_the_verifier_names_the_broken_rule(weights, fault):
    lots, costs = Lots.of_shares(1000, [50, 100, 20], [2, 1, 5]), Mandate(costs=(0.01,) * 3)
    problem = Problem(THREE, Constraints(2, mandate=costs, lots=lots, max_cash=0.2))
    assert problem.lots_of(verified(problem, [0.3, 0.6, 0])) == {"A": 3, "B": 6}
    with pytest.raises(InvalidPortfolio, match=fault):
        verified(problem, weights)


def test_the_verifier_sees_part_of_a_very_fine_lot():
    problem = Problem(THREE, Constraints(2, lots=Lots(1e-9)))
    verified(problem, [0.4, 0.6, 0])
    with pytest.raises(InvalidPortfolio, match="not a whole number"):
        verified(problem, [0.4 + 5e-10, 0.6 - 5e-10, 0])


def test_lots_cash_and_the_horizon_each_make_another_problem():
    costs = Mandate(costs=(0.01,) * 3)
    variants = [
        Constraints(2, mandate=costs),
        Constraints(2, mandate=replace(costs, horizon=12)),
        Constraints(2, mandate=costs, max_cash=0.1),
        Constraints(2, mandate=costs, lots=Lots(0.1)),
        Constraints(2, mandate=costs, lots=Lots(0.05)),
        Constraints(2, mandate=costs, lots=Lots.of_shares(10, [1, 1, 1])),
    ]
    assert len({Problem(THREE, each).key for each in variants}) == len(variants)
