"""`pbil-ls`: its swap search, and how often it finds the proved optimum."""

import pytest
from support.generated import FORMS, random_market, random_problem
from support.reference import reference_points

from foliobench.markets.catalog import GROUPS
from foliobench.markets.synthetic import synthetic_market
from foliobench.model import Constraints, Problem
from foliobench.solvers.slave.allocation import Allocator


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("at_most", [False, True])
@pytest.mark.parametrize("limits", ["loose", "tight", "by-asset"])
@pytest.mark.parametrize("shape", ["plain", "singular"])
def test_finds_what_the_exact_solver_proves(solve, form, at_most, limits, shape):
    problem = random_problem(5, 24, 4, at_most, shape, limits, form)
    proved, found = solve(problem, "perspective-bnb"), solve(problem, "pbil-ls")
    assert proved.status == "optimal"
    assert problem.objective(found.portfolio) == pytest.approx(proved.bound, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_even_the_shortest_search_ends_where_no_swap_improves(solve, seed):
    problem = Problem(random_market(seed, 60), Constraints(8, min_weight=0.01))
    # There are 8 · 52 swaps, so that it may try them all.
    found = solve(problem, "pbil-ls:samples=1,patience=1,restarts=0,swaps=416").portfolio
    held, allocator = set(found.assets), Allocator(problem)
    neighbours = (held ^ {old, new} for old in held for new in range(60) if new not in held)
    assert min(map(allocator.objective, neighbours)) >= found.variance * (1 - 1e-9)


def test_the_same_seed_repeats_the_search_and_restarts_can_use_the_whole_limit(solve):
    problem = Problem(synthetic_market(98), Constraints(10, min_weight=0.01))
    first, again, other = (solve(problem, "pbil-ls", seed=seed) for seed in (0, 0, 1))
    assert (first.portfolio, first.alternatives) == (again.portfolio, again.alternatives)
    assert other.portfolio.variance == pytest.approx(first.portfolio.variance)
    endless = solve(problem, "pbil-ls:restarts=none", limit=0.5)
    assert endless.seconds > 0.45 and not endless.killed


def test_hits_99_percent_of_the_reference_optima(solve, reference_dir, orlib_dir):
    hits = [
        solve(point.problem, "pbil-ls").portfolio.variance <= point.variance * (1 + 1e-6)
        for name in GROUPS["orlib"]
        for point in reference_points(reference_dir, orlib_dir, name)
        if point.variance
    ]
    assert len(hits) == 242 and sum(hits) >= 0.99 * 242
