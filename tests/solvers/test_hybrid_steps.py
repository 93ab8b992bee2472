"""Each step of a generation, against the paper's formulas."""

from collections import Counter

import numba
import numpy as np
import pytest

from foliobench.markets.synthetic import synthetic_market
from foliobench.model import Constraints, Problem
from foliobench.solvers.hybrids import solver as hybrids
from foliobench.solvers.hybrids.learning import compete, learn, mutate
from foliobench.solvers.hybrids.sampling import new_sampler, repair, sample, sort_by
from foliobench.solvers.reporting import SilentTrial
from foliobench.solvers.slave.memo import find_slot, new_memo

# These are compiled into their callers, so that Python needs its own.
sample, repair, find_slot = (
    numba.njit(each.py_func, _nrt=False) for each in (sample, repair, find_slot)
)


def repaired(probabilities, held, count, update_prob, draws=1):
    """The share of the repairs of `held` that end in each selection."""
    sampler = new_sampler(np.zeros(len(probabilities)), 0)
    sampler.probabilities[:] = probabilities
    sort_by(sampler.probabilities, sampler.order)
    results = Counter()
    for _ in range(draws):
        sampler.drawn[: len(held)] = [asset for asset in sampler.order if asset in held]
        assert repair(sampler, len(held), count, count, update_prob) == count
        results[tuple(sorted(sampler.drawn[:count].tolist()))] += 1 / draws
    return results


def test_sampling_holds_each_asset_with_its_probability():
    sampler = new_sampler(np.array([0, 0.2, 0.7, 1]), 1)
    held = np.concatenate([sampler.drawn[: sample(sampler)].copy() for _ in range(5000)])
    assert np.bincount(held) / 5000 == pytest.approx([0, 0.2, 0.7, 1], abs=0.02)


def test_a_greedy_repair_follows_the_probabilities():
    probabilities = [0.5, 0.1, 0.9, 0.3, 0.7]
    assert list(repaired(probabilities, {0, 1, 3, 4}, 2, 1.0)) == [(0, 4)]
    assert list(repaired(probabilities, {1}, 3, 1.0)) == [(1, 2, 4)]


def test_a_fair_coin_chooses_between_greedy_and_random():
    dropped = repaired([0.1, 0.5, 0.9], {0, 1, 2}, 2, 0.5, 6000)
    assert dropped == pytest.approx({(1, 2): 2 / 3, (0, 2): 1 / 6, (0, 1): 1 / 6}, abs=0.02)
    added = repaired([0.1, 0.5, 0.9], set(), 1, 0.5, 6000)
    assert added == pytest.approx({(2,): 2 / 3, (1,): 1 / 6, (0,): 1 / 6}, abs=0.02)


@pytest.mark.parametrize("held", [set(), {0, 1, 2, 3}])
def test_ties_favour_no_asset(held):
    shares = repaired([0.5] * 4, held, 2, 1.0, 6000)
    assert list(shares.values()) == pytest.approx([1 / 6] * 6, abs=0.02)


def test_learning_and_mutation():
    probabilities = np.array([0.2, 0.5, 0.8])
    mutate(probabilities, 0.1)
    assert probabilities == pytest.approx([0.28, 0.5, 0.72])
    learn(probabilities, np.array([1]), 1, 0.25)
    assert probabilities == pytest.approx([0.21, 0.625, 0.54])


def test_cga_moves_only_where_winner_and_loser_differ_and_stays_within_0_and_1():
    probabilities = np.array([0.5, 0.98, 1.0, 0.5, 0.02, 0.4])
    compete(probabilities, np.array([0, 1, 2]), np.array([2, 3, 4]), 0.05)
    assert probabilities == pytest.approx([0.55, 1, 1, 0.45, 0, 0.4])


@pytest.fixture
def one_generation(monkeypatch):
    """Runs a hybrid for one generation: its PV, and its best selections as rows of 0 and 1."""
    samplers = []

    def remembered(*arguments):
        samplers.append(new_sampler(*arguments))
        return samplers[-1]

    monkeypatch.setattr(hybrids, new_sampler.__name__, remembered)
    problem = Problem(synthetic_market(20), Constraints(5, min_weight=0.01))

    def run(kind, seed=0, **params):
        trial, best, others = SilentTrial(), [], []
        trial.seed, trial.report, trial.report_alternatives = seed, best.append, others.extend
        kind(kind.Params(generations=1, **params)).solve(problem, trial)
        return samplers[-1].probabilities, np.array([best[-1], *others]) > 0

    return run


@pytest.mark.parametrize("elite", [1, 3])
def test_pbil_learns_from_each_of_its_elite_in_turn(one_generation, elite):
    probabilities, ranked = one_generation(hybrids.PbilQp, elite=elite, lr=0.3, pm=0)
    expected = np.full(20, 0.5)
    for selection in ranked[:elite]:
        expected = 0.7 * expected + 0.3 * selection
    assert probabilities == pytest.approx(expected)


def test_pbil_mutates_after_learning_with_the_given_chance(one_generation):
    # Learning takes the best selection's entries to 0.75, and a mutation takes a tenth of that.
    highest = Counter(
        one_generation(hybrids.PbilQp, seed, samples=1, elite=1, lr=0.5, pm=0.2, ms=0.1)[0].max()
        for seed in range(300)
    )
    assert sorted(highest) == pytest.approx([0.675, 0.75])
    assert highest[min(highest)] / 300 == pytest.approx(0.2, abs=0.07)


def test_cga_moves_one_step_towards_the_better_of_two_selections(one_generation):
    for seed in range(6):
        probabilities, (winner, loser) = one_generation(hybrids.CgaQp, seed, n=10)
        assert probabilities == pytest.approx(0.5 + 0.1 * winner - 0.1 * loser)


def test_a_grown_memo_remembers():
    keys = np.random.default_rng(0).integers(0, 2**64, 5000, dtype=np.uint64)
    memo = new_memo(1)
    for number, key in enumerate(keys):
        memo.fitness[find_slot(memo, key)] = number
    grown = new_memo(1, memo)
    assert [grown.fitness[find_slot(grown, key)] for key in keys] == list(range(5000))
