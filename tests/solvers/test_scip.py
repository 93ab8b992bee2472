"""`scip-miqp` in each of its formulations, against brute force and proved optima."""

import pytest
from support.generated import SHAPES, random_problem
from support.oracles import assert_proves, brute_force
from support.reference import reference_points

from foliobench.markets.synthetic import synthetic_market
from foliobench.model import Constraints, Problem


@pytest.mark.parametrize("at_most", [False, True])
@pytest.mark.parametrize("limits", ["loose", "tight", "by-asset"])
@pytest.mark.parametrize("shape", SHAPES)
def test_equals_brute_force(solve, at_most, limits, shape):
    problem = random_problem(SHAPES.index(shape) + len(limits), 6, 3, at_most, shape, limits)
    expected = brute_force(problem)
    for formulation in ("perspective", "factored", "textbook"):
        assert_proves(solve(problem, f"scip-miqp:formulation={formulation}"), problem, expected)


def test_proves_every_hang_seng_point(solve, reference_dir, orlib_dir):
    points = reference_points(reference_dir, orlib_dir, "port1")
    assert (len(points), sum(point.variance is None for point in points)) == (50, 3)
    for point in points:
        assert_proves(solve(point.problem, "scip-miqp"), point.problem, point.variance)


def test_at_its_time_limit_it_gives_a_portfolio_and_a_bound_but_no_proof(solve):
    problem = Problem(synthetic_market(98), Constraints(10, min_weight=0.01))
    outcome = solve(problem, "scip-miqp:formulation=factored", limit=2.0)
    assert outcome.status == "feasible" and not outcome.killed
    assert 0 < outcome.bound < outcome.portfolio.variance
