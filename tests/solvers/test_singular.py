"""The bounds for singular covariances and for large minimum weights, against brute force."""

import csv
from collections import Counter
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from support.generated import FORMS, needle_in_a_haystack
from support.oracles import assert_proves, enumerated, ranked

from foliobench.markets.catalog import load_market
from foliobench.model import Constraints, Market, Problem
from foliobench.solvers.perspective.deepening import IterativeDeepening
from foliobench.solvers.perspective.point import PointProof
from foliobench.solvers.perspective.probing import probed
from foliobench.solvers.perspective.search import SharedState, TreeSearch
from foliobench.solvers.relaxation.bounds import safe_bound
from foliobench.solvers.relaxation.subproblem import Subproblem
from foliobench.solvers.reporting import SilentTrial
from foliobench.solvers.slave.allocation import Allocator
from foliobench.solvers.slave.archive import new_archive
from foliobench.solvers.slave.fitness import new_slave
from foliobench.solvers.slave.scaling import scale


def low_rank(seed, form, at_most, size=18):
    """A problem with fewer dates than assets, so that its covariance is singular or nearly so.

    A common factor keeps the least variance above zero, so that reduced costs are positive.
    """
    random = np.random.default_rng(seed)
    dates = random.integers(9, 16)
    returns = random.normal(0, 0.02, (dates, size)) * random.uniform(0.5, 2, size)
    returns += random.normal(0, 0.03, (dates, 1)) * random.uniform(0.5, 1.5, size)
    covariance = np.cov(returns.T) + np.eye(size) * (seed % 2) * 1e-9
    market = Market("low rank", random.normal(0.003, 0.003, size), covariance)
    level = {
        "min-risk": {"target_return": market.means.mean()},
        "max-return": {"variance_cap": 0.5 * market.variance_scale},
        "weighted": {"risk_weight": 0.9},
    }[form]
    least, most = random.choice([0.0, 0.01, 0.1]), random.choice([0.4, 1.0])
    return Problem(market, Constraints(3 + seed % 3, at_most, least, most), **level)


def optimum_of(problem):
    """As `enumerated`, but much quicker. Every asset must have the same weight limits."""
    best, size = np.inf, problem.market.size
    for count in range(problem.min_count, problem.max_count + 1):
        exactly = replace(problem.constraints, cardinality=count, at_most=False)
        allocator = Allocator(replace(problem, constraints=exactly))
        best = min(best, *map(allocator.objective, combinations(range(size), count)))
    return best if best < np.inf else None


def without_incumbent(problem):
    slave = new_slave(scale(problem), problem.max_count)
    return SharedState(slave, new_archive(1, problem.max_count), np.inf, lambda: None)


@pytest.mark.parametrize("form", FORMS)
def test_narrowed_limits_and_a_signed_diagonal_keep_the_optimum(form):
    used = Counter()
    for seed, at_most in product(range(15), [False, True]):
        problem = low_rank(seed, form, at_most)
        if form == "weighted":  # with less weight on risk, the root's bound can settle them all
            problem = replace(problem, risk_weight=0.99)
        if (optimum := optimum_of(problem)) is None:
            continue
        fitness, shared = optimum / problem.objective_scale, without_incumbent(problem)
        # Narrowing is sharpest under a ceiling just above the optimum.
        search = TreeSearch(
            shared, [Subproblem.whole(shared.slave.problem)], fitness + 1e-4 * abs(fitness)
        )
        for _ in range(2):
            search.pending = search.pending and search.strengthen(search.pending[0])
            for part in search.pending:
                used["narrowed"] += (part.upper < problem.max_weights[0]).any()
                used["signed"] += part.diagonal.min() < 0 < part.diagonal.max()
        while search.pending:
            assert search.bound <= fitness + 1e-12
            search.pending += search.explore(search.pending.pop(), 1)
        assert shared.archive.fitness[0] == pytest.approx(fitness, rel=1e-7, abs=1e-12), seed
    assert min(used["narrowed"], used["signed"]) > 0, used


@pytest.mark.parametrize("form", FORMS)
def test_searches_under_rising_ceilings_give_bounds_that_reach_the_optimum(form):
    for seed in range(6):
        problem = low_rank(seed, form, False)
        if (optimum := optimum_of(problem)) is not None:
            fitness, shared = optimum / problem.objective_scale, without_incumbent(problem)
            whole = Subproblem.whole(shared.slave.problem)
            deepening = IterativeDeepening(shared, [whole], whole.bound)
            for _ in range(25):
                deepening.step(fitness + 0.1 * abs(fitness))
                assert deepening.bound <= fitness + 1e-12
            assert deepening.bound == pytest.approx(fitness, rel=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_the_alternatives_are_the_next_best(solve, form):
    problem = low_rank(1, form, False, size=24)
    problem = replace(problem, constraints=Constraints(4, min_weight=0.05))
    outcome = solve(problem, "perspective-bnb:alternatives=6")
    found = [problem.objective(each) for each in (outcome.portfolio, *outcome.alternatives)]
    assert found == pytest.approx(ranked(problem)[:7], rel=1e-6)


def test_the_bound_keeps_rising_while_a_hard_problem_is_still_open(orlib_dir):
    problem = Problem(load_market("indtrack6", orlib_dir), Constraints(10, min_weight=0.01), 0.004)
    trial, bounds, portfolios = SilentTrial(), set(), []

    def stop_at_the_fifth(bound):
        """The root and its three rounds of narrowing give four bounds at most."""
        bounds.add(bound)
        if len(bounds) == 5:
            raise InterruptedError

    trial.time_limit, trial.report, trial.report_bound = 300, portfolios.append, stop_at_the_fifth
    with pytest.raises(InterruptedError):
        PointProof(problem, trial).run()
    assert max(bounds) <= portfolios[-1] @ problem.market.covariance @ portfolios[-1]


def test_a_relaxation_that_breaks_down_proves_nothing():
    part = Subproblem.whole(scale(low_rank(0, "min-risk", False)))
    node, costs = part.as_node()
    node.weights[:] = node.product[:] = np.nan
    assert safe_bound(node, costs, 3) == -np.inf
    assert probed(replace(part, count_price=np.nan), 10.0, np.inf) is not None


def test_it_proves_an_optimum_where_the_relaxation_has_no_risk(solve):
    problem = replace(needle_in_a_haystack(), constraints=Constraints(3, min_weight=0.01))
    assert_proves(solve(problem, "perspective-bnb"), problem, optimum_of(problem))


@pytest.mark.parametrize("seed", range(4))
def test_large_minimum_weights_limit_the_count(solve, seed):
    random = np.random.default_rng(seed)
    market = Market(
        "diagonal", random.uniform(2, 10, 15) / 1e3, np.diag(random.uniform(5, 99, 15)) + 1
    )
    constraints = Constraints(None, True, tuple(random.uniform(0.15, 0.25, 15)), 0.4)
    problem = Problem(market, constraints, 0.006)
    optimum = enumerated(problem)
    assert_proves(solve(problem, "perspective-bnb"), problem, optimum)
    assert solve(problem, "pbil-ls").portfolio.variance == pytest.approx(optimum)


@pytest.mark.parametrize("name", ["pard200_b", "pard300_d", "pard400_a"])
def test_frangioni_and_gentiles_instances(solve, pard_dir, name):
    with (pard_dir / "published.csv").open() as file:
        (row,) = (row for row in csv.DictReader(file) if row["instance"] == name)
    market = load_market(str(pard_dir / f"{name}.txt"))
    terms = market.terms
    problem = Problem(
        market, Constraints(None, True, terms.min_weight, terms.max_weight), terms.target_return
    )
    proof = solve(problem, "perspective-bnb")
    assert proof.status == "optimal"
    assert proof.portfolio.variance == pytest.approx(float(row["published_upper"]), rel=2e-4)
    assert solve(problem, "pbil-ls").portfolio.variance < 1.001 * proof.portfolio.variance


@pytest.mark.parametrize(
    ("name", "count", "optimum"),
    [
        ("track1", 5, 3.953095477e-05),
        ("track1", 10, 1.293266840e-05),
        ("track2", 5, 5.835686449e-05),
    ],
)
def test_tracking_optima_that_cplex_proves(solve, orlib_dir, name, count, optimum):
    problem = Problem(load_market(name, orlib_dir), Constraints(count, min_weight=0.01))
    assert_proves(solve(problem, "perspective-bnb"), problem, optimum)
