"""`perspective-bnb` on single points, against brute force and proved optima."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.generated import (
    FORMS,
    LIMITS,
    SHAPES,
    needle_in_a_haystack,
    random_market,
    random_problem,
)
from support.oracles import assert_proves, brute_force, enumerated
from support.reference import reference_points

from foliobench.markets.catalog import GROUPS
from foliobench.markets.synthetic import synthetic_market
from foliobench.model import Constraints, Problem
from foliobench.solvers.perspective.stack import new_tree, push
from foliobench.solvers.perspective.tree import explore, fitness_to_beat
from foliobench.solvers.relaxation.diagonal import DiagonalSplit
from foliobench.solvers.relaxation.relaxing import strengthened
from foliobench.solvers.relaxation.subproblem import Subproblem
from foliobench.solvers.slave.archive import new_archive
from foliobench.solvers.slave.fitness import new_slave
from foliobench.solvers.slave.scaling import INFEASIBLE, scale


@st.composite
def problems(draw, largest):
    size = draw(st.integers(1, largest))
    return random_problem(
        draw(st.integers(0, 10**6)),
        size,
        draw(st.integers(1, size)),
        draw(st.booleans()),
        *(draw(st.sampled_from(choices)) for choices in (SHAPES, LIMITS, FORMS)),
    )


@settings(max_examples=100)
@given(problems(largest=6))
def test_equals_brute_force_by_cvxpy(solve, problem):
    assert_proves(solve(problem, "perspective-bnb"), problem, brute_force(problem))


@settings(max_examples=300)
@given(problems(largest=12), st.booleans())
def test_the_tree_alone_is_exact_and_its_bound_valid_after_every_node(problem, split):
    optimum = enumerated(problem)
    fitness = INFEASIBLE if optimum is None else optimum / problem.objective_scale
    slave, archive = new_slave(scale(problem), problem.max_count), new_archive(1, problem.max_count)
    part = Subproblem.whole(slave.problem)
    tree = new_tree(strengthened(part, np.inf, 3) if split else part)
    push(tree, part.bound)
    nodes = 0
    while tree.state.depth:
        nodes += 1
        explore(tree, slave, archive, nodes, np.inf)
        bound = min(fitness_to_beat(archive.fitness[0]), *tree.bounds[: tree.state.depth], np.inf)
        assert bound <= fitness + 1e-12
    assert archive.fitness[0] == pytest.approx(fitness, rel=1e-7, abs=1e-12)


def test_the_diagonal_leaves_a_definite_remainder():
    covariance = random_market(0, 30).covariance * 1e3
    split = DiagonalSplit(covariance)
    start = split.diagonal.sum()
    for _ in range(20):
        split.improve(np.ones(30))
        assert np.linalg.eigvalsh(covariance - np.diag(split.diagonal))[0] > 0
    assert split.diagonal.min() > 0 and split.diagonal.sum() > start
    assert not DiagonalSplit(random_market(0, 30, "singular").covariance).diagonal.any()


def test_stopped_by_the_clock_it_has_a_portfolio_and_a_valid_bound(solve):
    problem = needle_in_a_haystack()
    stopped = solve(problem, "perspective-bnb", limit=1.0)
    assert stopped.status == "feasible" and not stopped.killed
    assert 0 <= stopped.bound < solve(problem, "pbil-ls").portfolio.variance


def test_optimal_means_a_gap_of_1e_7_and_repeats_exactly(solve):
    problem = Problem(synthetic_market(98), Constraints(8, False, 0.03, 0.2), 0.004)
    first, again = (solve(problem, "perspective-bnb") for _ in range(2))
    assert 0 <= 1 - first.bound / first.portfolio.variance <= 1e-7
    assert (first.portfolio, first.series) == (again.portfolio, again.series)
    assert solve(replace(problem, target_return=0.1), "perspective-bnb").status == "infeasible"


@pytest.mark.parametrize("at_most", [False, True])
@pytest.mark.parametrize("name", GROUPS["orlib"])
def test_proves_every_reference_point(solve, name, at_most, reference_dir, orlib_dir):
    points = reference_points(reference_dir, orlib_dir, name, at_most)
    assert len(points) == (100 if at_most else 50)
    for point in points:
        assert_proves(solve(point.problem, "perspective-bnb"), point.problem, point.variance)
