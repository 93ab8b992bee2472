"""Each way of ruling out portfolios, by itself and against every selection of a small problem.

A whole proof can hide a faulty bound, since its heuristic usually has the optimum before it starts.
"""

from dataclasses import replace
from itertools import combinations

import numba
import numpy as np
import pytest
from support.generated import LIMITS, SHAPES, random_mandate, random_problem

from foliobench.model import Constraints, Limit, Mandate, Market, Problem
from foliobench.model.curve import Segment
from foliobench.solvers.perspective.deepening import IterativeDeepening
from foliobench.solvers.perspective.intervals import Chord, is_closed_by_relaxation
from foliobench.solvers.perspective.probing import probed
from foliobench.solvers.perspective.search import SharedState, TreeSearch
from foliobench.solvers.relaxation.bounds import decide_by_cost
from foliobench.solvers.relaxation.node import IN, OUT
from foliobench.solvers.relaxation.relaxing import solve_relaxation, strengthened
from foliobench.solvers.relaxation.subproblem import Subproblem
from foliobench.solvers.slave.archive import new_archive
from foliobench.solvers.slave.fitness import evaluate_held, new_slave
from foliobench.solvers.slave.scaling import INFEASIBLE, scale

# It is compiled into its callers, so Python needs its own copy.
decide_by_cost = numba.njit(decide_by_cost.py_func, _nrt=False)

SIZE, HELD = 9, 3
ROUNDING = 1e-10  # in the scaled objective, which is of order one
MANDATES = {
    "no mandate": lambda seed: None,
    "random mandate": lambda seed: random_mandate(seed, SIZE),
    "limits on counts": lambda seed: Mandate(
        (
            Limit("at most one", (0, 1, 2, 3, 4), "<=", 1, on_count=True),
            Limit("at least one", (4, 5, 6), ">=", 1, on_count=True),
        )
    ),
}


def every_portfolio(problem):
    """The fitness and the weights of each feasible selection, and which assets it holds."""
    slave, rows = new_slave(problem, problem.max_count), []
    for count in range(1 if problem.at_most else problem.max_count, problem.max_count + 1):
        for assets in map(np.array, combinations(range(len(problem.means)), count)):
            if (fitness := evaluate_held(slave, assets, count)) < INFEASIBLE:
                weights, held = np.zeros(len(problem.means)), np.zeros(len(problem.means), bool)
                weights[assets], held[assets] = slave.block.weights[:count], True
                rows.append((fitness, weights, held))
    return [np.array(column) for column in zip(*rows, strict=True)]


@pytest.fixture(scope="module", params=MANDATES)
def cases(request):
    """Small problems, each with its diagonal split and with all of its portfolios."""
    found = []
    for seed in range(40):
        kinds = SHAPES[seed % 6], LIMITS[seed % 5], ("min-risk", "weighted")[seed // 2 % 2]
        problem = random_problem(seed, SIZE, HELD, seed % 2 == 0, *kinds)
        constraints = replace(problem.constraints, mandate=MANDATES[request.param](seed))
        scaled = scale(replace(problem, constraints=constraints))
        if (portfolios := every_portfolio(scaled)) and len(portfolios[0]) > 5:
            found.append((strengthened(Subproblem.whole(scaled), np.inf, 3), *portfolios))
    assert len(found) >= 10
    return found


def agree_with(decided, held):
    """Which selections hold every asset that is decided in, and none that is decided out."""
    return held[:, decided == IN].all(axis=1) & ~held[:, decided == OUT].any(axis=1)


def test_the_split_leaves_a_positive_semidefinite_matrix(cases):
    for part, *_ in cases:
        assert np.linalg.eigvalsh(part.lifted_covariance() - np.diag(part.diagonal))[0] > -ROUNDING
    assert sum(part.diagonal.max() > 0.01 for part, *_ in cases) > len(cases) / 2


def test_no_portfolio_in_a_node_is_below_its_bound(cases):
    random, tight = np.random.default_rng(0), 0
    for part, fitness, _, held in cases:
        for depth in range(SIZE):
            # A node on the way from the root to one of the selections.
            node, costs = part.as_node()
            leaf, assets = held[random.integers(len(held))], random.permutation(SIZE)[:depth]
            node.decided[assets] = np.where(leaf[assets], IN, OUT)
            optimum = fitness[agree_with(node.decided, held)].min()
            bound = solve_relaxation(node, costs, part.ceiling, np.inf)
            assert bound <= optimum + ROUNDING
            tight += bound > optimum - 1e-6
    assert tight > len(cases)  # so a bound that is only a little too high would be seen


def test_reduced_cost_fixing_keeps_every_portfolio_below_the_cutoff(cases):
    fixed = 0
    for part, fitness, _, held in cases:
        for cutoff in np.sort(fitness)[:6] + 1e-6:
            node, costs = part.as_node()
            bound = solve_relaxation(node, costs, cutoff, np.inf)
            before = np.count_nonzero(node.decided)
            decide_by_cost(node, costs, HELD - int((node.decided == IN).sum()), cutoff - bound)
            assert agree_with(node.decided, held[fitness < cutoff]).all()
            fixed += np.count_nonzero(node.decided) - before
    assert fixed > len(cases)


def test_probing_keeps_every_portfolio_below_the_cutoff(cases):
    narrowed = 0
    for part, fitness, weights, held in cases:
        for cutoff in np.sort(fitness)[:4] + 1e-6:
            left = probed(part, cutoff, np.inf)
            lower, upper = np.full(SIZE, np.inf), np.full(SIZE, -np.inf)
            lower[left.assets], upper[left.assets] = left.lower, left.upper
            is_inside = (lower - ROUNDING <= weights) & (weights <= upper + ROUNDING)
            assert (is_inside | ~held)[fitness < cutoff].all()
            narrowed += (upper < part.upper).any()
    assert narrowed > len(cases)


def without_incumbent(part):
    return SharedState(new_slave(part.problem, HELD), new_archive(1, HELD), np.inf, lambda: None)


def test_an_unfinished_search_has_the_bound_of_its_weakest_open_node(cases):
    whole = cases[0][0]
    parts = [replace(whole, bound=bound) for bound in (0.3, 0.1, 0.2)]
    assert TreeSearch(without_incumbent(whole), parts).bound == 0.1
    assert TreeSearch(without_incumbent(whole), parts, 0.05).bound == 0.05


def test_a_ceiling_is_no_bound_until_the_search_below_it_has_ended(cases):
    for part, fitness, *_ in cases:
        shared, optimum = without_incumbent(part), fitness.min()
        shared.deadline = -np.inf  # so the search below the ceiling gets nowhere
        deepening = IterativeDeepening(shared, [part], part.bound)
        deepening.step(optimum + 100)
        assert deepening.bound <= optimum + ROUNDING


@pytest.mark.parametrize("before_the_middle", [2.8, 1.2], ids=["corner", "jump"])
def test_the_cutoff_on_an_interval_is_a_line_that_is_nowhere_under_the_curve(before_the_middle):
    # In the middle, the curve passes above the line between its two ends.
    curve = [Segment(0.0, 0.5, 1.0, before_the_middle, 0.1), Segment(0.5, 1.0, 2.8, 3.0, 0.1)]
    chord = Chord.over(curve, 0.0, 1.0)
    heights = [
        np.interp(target, [0, 1], [chord.low, chord.high]) - segment.variance_at(target)
        for segment in curve
        for target in np.linspace(segment.start, segment.end, 50)
    ]
    assert min(heights) >= -ROUNDING
    assert chord.high - chord.low == pytest.approx(2.0)


@pytest.mark.parametrize(("bend", "is_optimal"), [(0.18, True), (0.17, False)])
def test_an_interval_is_closed_as_a_tie_only_if_its_curve_is_optimal_between_its_ends(
    bend, is_optimal
):
    # At a return of t, the least variance is t² + (1 − t)². From 0.6 to 0.9 that bends by 2 · 0.3².
    market = Market("two", [0.0, 1.0], np.eye(2))
    whole = Subproblem.whole(scale(Problem(market, Constraints(2, True, 0.0))))
    chord = Chord.over([Segment(0.6, 0.9, 0.52, 0.82, bend)], 0.6, 0.9)
    assert is_closed_by_relaxation(chord.restrict(whole), chord, np.inf) == is_optimal
