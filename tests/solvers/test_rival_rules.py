"""The rule that defines each rival, checked on the sequence of selections that it evaluates.

A good final portfolio says little, since a random walk solves a small problem too. So these tests
run a rival's loop as plain Python, give it a fitness of their own choosing, and watch its moves.
"""

import math
from collections import Counter
from itertools import count, cycle, product
from types import FunctionType

import numpy as np
import pytest

from foliobench.markets.synthetic import synthetic_market
from foliobench.model import Constraints, Problem
from foliobench.solvers.reporting import SilentTrial
from foliobench.solvers.rivals.annealing import SaQp
from foliobench.solvers.rivals.context import evaluate_selection
from foliobench.solvers.rivals.genetic import GaRar
from foliobench.solvers.rivals.tabu import TabuQp

# The random generator wraps around on purpose, and numpy warns of that outside a kernel.
pytestmark = pytest.mark.filterwarnings("ignore:overflow encountered")


def uncompiled(kernel, **replacements):
    """A Python copy of the kernel and of all that it calls, with the named functions replaced."""
    function = getattr(kernel, "py_func", kernel)
    names = function.__globals__ | replacements
    for name in function.__code__.co_names:
        if hasattr(names.get(name), "py_func"):
            names[name] = uncompiled(names[name], **replacements)
    return FunctionType(function.__code__, names)


def run(solver, fitness_of, size, held, evaluations, seed=0):
    """Runs the solver on `fitness_of(assets)`, and returns its final state.

    The first `held` of those assets are the selection.
    """
    begin, states = solver.begin, []

    def evaluate_selection_by_the_test(context, memo, assets, selected):
        evaluate_selection(context, memo, assets, selected)  # it counts the evaluation
        return fitness_of(assets.tolist())

    def begin_in_python(*arguments):
        loop, state = begin(*arguments)
        states.append(state)
        return uncompiled(
            loop, evaluate_selection=evaluate_selection_by_the_test, now=lambda: 0.0
        ), state

    trial = SilentTrial()
    trial.evaluations, trial.seed, solver.begin = evaluations, seed, begin_in_python
    solver.solve(Problem(synthetic_market(size), Constraints(held)), trial)
    return states[0]


def annealing_moves(changes, evaluations, **params):
    """Each move's change in fitness, taken from `changes`, and whether annealing accepted it."""
    moves, current, last_order, last_change = [], 0.0, None, 0.0

    def fitness_of(order):
        nonlocal current, last_order, last_change
        if last_order is not None:
            # After an accepted move the order differs by one swap, and after a refused one by two.
            accepted = np.count_nonzero(np.subtract(order, last_order)) == 2
            moves.append((last_change, accepted))
            current += last_change if accepted else 0.0
        last_order, last_change = order, next(changes)
        return current + last_change

    run(SaQp(SaQp.Params(restarts=0, **params)), fitness_of, 20, 5, evaluations)
    return np.array(moves)


def test_annealing_accepts_by_metropolis_rule_at_a_temperature_that_falls_geometrically():
    # Every change has size 2, so the first temperature is 2 · heat. A level has 50 · 20 moves.
    moves = annealing_moves(cycle([2, 2, 2, -2]), 4000, heat=4, cooling=0.5, chain=50)
    for level, temperature in enumerate([8, 4, 2, 1]):
        # The first moves are the sample that sets the temperature.
        changes, accepted = moves[max(1000 * level, 60) : 1000 * (level + 1)].T
        assert accepted[changes < 0].all()
        assert accepted[changes > 0].mean() == pytest.approx(math.exp(-2 / temperature), abs=0.05)


def test_annealing_stops_when_it_is_frozen():
    moves = annealing_moves(cycle([1]), 10_000, cooling=0.5, freeze=0.1, chain=5)
    assert len(moves) + 1 == 4 * 5 * 20  # 0.5⁴ is the first power under 0.1


def tabu_steps(tenure, seed, iterations, size=10, held=3):
    """For each iteration on a random landscape, every swap that tabu search had and its choice.

    Yields the fitness of each swap, the age of its more recently moved asset, the place of the
    swap that was made, and the best fitness that the search had reached before.
    """
    random, landscape, tried = np.random.default_rng(seed), {}, []

    def fitness_of(assets):
        tried.append(frozenset(assets[:held]))
        return landscape.setdefault(tried[-1], random.random())

    swaps = held * (size - held)
    solver = TabuQp(TabuQp.Params(tenure=tenure, neighbours=1000, patience=1000))
    run(solver, fitness_of, size, held, 1 + swaps * (iterations + 1), seed)
    neighbourhoods = [tried[start : start + swaps] for start in range(1, len(tried), swaps)]
    current, best, moved_at = tried[0], landscape[tried[0]], np.full(size, -math.inf)
    for iteration, neighbours in enumerate(neighbourhoods[:-1]):
        assert len(set(neighbours)) == swaps
        assert {len(each ^ current) for each in neighbours} == {2}
        # The next selection's own assets are the most frequent among its neighbours.
        frequencies = Counter(asset for each in neighbourhoods[iteration + 1] for asset in each)
        chosen = frozenset(asset for asset, _ in frequencies.most_common(held))
        values = np.array([landscape[each] for each in neighbours])
        ages = np.array([iteration - moved_at[list(each ^ current)].max() for each in neighbours])
        if chosen != current:  # it stays only if every swap is tabu
            yield values, ages, neighbours.index(chosen), best
        moved_at[list(chosen ^ current)] = iteration
        current, best = chosen, min(best, landscape[chosen])


def test_tabu_search_takes_the_best_swap_that_is_not_tabu_or_that_beats_the_best_so_far():
    refusals = aspirations = 0
    for seed in range(12):
        # With so long a tenure, an asset that has moved once stays tabu.
        for values, ages, chosen, best in tabu_steps(10**6, seed, iterations=5):
            is_tabu = ages < math.inf
            assert values[chosen] == values[~is_tabu | (values < best)].min()
            refusals += values[chosen] > values.min()
            aspirations += is_tabu[chosen]
    assert refusals > 10 and aspirations > 1


def test_a_tabu_lasts_from_one_iteration_to_twice_the_tenure_less_one():
    refused, taken = set(), set()
    for seed in range(3):
        for values, ages, chosen, best in tabu_steps(2, seed, iterations=25):
            refused |= set(ages[values < values[chosen]])
            if values[chosen] >= best:
                taken.add(ages[chosen])
    assert refused == {1, 2, 3} and min(taken) == 2


def families(**params):
    """900 times two random parents of 10 assets among 25, the fitter first, and their child."""
    # A child that is no better than its parents ends the patience, so that a new pair is drawn.
    values, selections = cycle([2.0, 1.0, 3.0]), []

    def fitness_of(assets):
        selections.append(frozenset(assets[:10]))
        return next(values)

    solver = GaRar(GaRar.Params(population=2, patience=1, restarts=None, **params))
    run(solver, fitness_of, 25, 10, 3 * 900)
    return list(zip(selections[1::3], selections[::3], selections[2::3], strict=True))


def radcliffe_child(first, second, weight, random):
    """Random assortment recombination by its definition, without the final random fill."""
    bag = [(asset, True) for asset in sorted(first & second)] * weight
    bag += product(sorted(first ^ second), [True, False])
    decisions = {}
    for place in random.permutation(len(bag)):
        decisions.setdefault(*bag[place])
    return set([asset for asset, is_taken in decisions.items() if is_taken][: len(first)])


def test_each_parent_wins_a_binary_tournament_and_some_children_mutate_by_one_swap():
    # The fitter of two members wins 3/4 of the tournaments. Its child with itself is a copy.
    distances = np.array(
        [(len(child - fit), len(child - unfit)) for fit, unfit, child in families(mutation=0.25)]
    )
    assert (distances == 0).mean(axis=0) == pytest.approx([27 / 64, 3 / 64], abs=0.04)
    assert (distances[:, 0] == 1).mean() == pytest.approx(9 / 64, abs=0.05)


@pytest.mark.parametrize("weight", [1, 4])
def test_recombination_loses_shared_assets_as_rarely_as_its_weight_says(weight):
    random, lost, expected, taken_from_fitter = np.random.default_rng(0), [], [], []
    for fit, unfit, child in families(mutation=0.0, weight=weight):
        if child not in (fit, unfit):
            lost.append(len(fit & unfit - child))
            expected.append(len(fit & unfit - radcliffe_child(fit, unfit, weight, random)))
            taken_from_fitter.append(len(child & fit - unfit) / len(child & (fit ^ unfit)))
    assert np.mean(lost) == pytest.approx(np.mean(expected), rel=0.3, abs=0.02)
    assert np.mean(taken_from_fitter) == pytest.approx(0.5, abs=0.04)


def test_a_child_replaces_the_worst_member_unless_it_is_a_member_already():
    random, landscape, members = np.random.default_rng(0), {}, []
    births, copies = count(), []

    def fitness_of(assets):
        child = frozenset(assets[:5])
        landscape.setdefault(child, random.random())
        if next(births) < 6:
            members.append(child)
        elif child in members:
            copies.append(child)
        else:
            members.remove(max(members, key=landscape.get))
            members.append(child)
        return landscape[child]

    population = run(GaRar(GaRar.Params(population=6, mutation=0.2)), fitness_of, 20, 5, 100)
    assert sorted(population.fitness) == sorted(map(landscape.get, members))
    assert 10 < len(copies) < 80
