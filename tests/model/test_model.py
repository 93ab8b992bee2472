import pickle
from dataclasses import replace

import numpy as np
import pytest
from support.generated import random_market, random_problem
from support.oracles import brute_force

from foliobench.errors import InputError
from foliobench.model import Constraints, Frontier, Market, Problem
from foliobench.model.reach import highest_return, is_reachable

MARKET = random_market(0, 12)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ((13,), "K = 13 .* N = 12"),
        ((10, False, 0.11), "10 assets exceed .* 0.11, .* 1.1 .*hold fewer"),
        ((4, False, 0, 0.2), "4 assets cannot fill .* 0.2, .* 0.8 .*Raise the maximum"),
        ((4, True, 0, 0.2), "4 assets cannot fill"),
        ((5, True, 0.4, 0.45), "3 assets .*fewest.* 1.2 .*raise the maximum"),
        ((3, False, 0.5, 0.4), "0.5, is above the maximum, 0.4"),
        ((3, False, (0.1, 0.1)), "2 minimum weights for a market of 12"),
        ((3, False, -0.1), "between 0 and 1, got -0.1"),
        ((3, False, 0, float("nan")), "between 0 and 1, got nan"),
        ((0,), "of 1 or more, got 0"),
        ((2.5,), "whole number"),
    ],
)
def test_impossible_constraints_are_refused_with_the_numbers(settings, message):
    with pytest.raises(InputError, match=message):
        Problem(MARKET, Constraints(*settings))


def test_constraints_that_only_just_fit_are_accepted():
    assert Problem(MARKET, Constraints(10, False, 0.1, 0.1)).min_count == 10
    roomy = Problem(MARKET, Constraints(10, True, 0.2, 0.4))
    assert (roomy.min_count, roomy.max_count) == (3, 5)


@pytest.mark.parametrize(
    ("means", "covariance", "assets", "message"),
    [
        ([1, 2], np.eye(3), None, "2 × 2 covariance"),
        ([1, np.nan], np.eye(2), "ab", "asset b .* not a finite"),
        ([1, 2], [[1, 0.5], [0.2, 1]], None, "not symmetric"),
        ([1, 2], [[1, 2], [2, 1]], None, "smallest eigenvalue is -1"),
        ([1, 2], np.eye(2), "aa", "more than one asset is named 'a'"),
        (["x", 2], np.eye(2), None, "must be numbers"),
    ],
)
def test_bad_markets_are_refused(means, covariance, assets, message):
    with pytest.raises(InputError, match=message):
        Market("bad", means, covariance, assets)


def test_the_digest_follows_the_numbers_alone():
    renamed = Market("other", MARKET.means, MARKET.covariance, "abcdefghijkl")
    nudged = Market(MARKET.name, np.nextafter(MARKET.means, 1), MARKET.covariance)
    assert renamed.digest == MARKET.digest != nudged.digest


def test_a_market_stays_read_only_through_pickling():
    copy = pickle.loads(pickle.dumps(MARKET, protocol=4))
    assert not copy.means.flags.writeable and not copy.covariance.flags.writeable


def test_the_key_tells_problems_apart_and_spellings_not():
    problem = Problem(MARKET, Constraints(3, min_weight=0.1), 0.002)
    assert replace(problem, constraints=Constraints(3, min_weight=[0.1] * 12)).key == problem.key
    others = [
        replace(problem, target_return=0.0021),
        replace(problem, target_return=None, variance_cap=0.002),
        replace(problem, market=random_market(1, 12)),
        *(
            replace(problem, constraints=Constraints(*settings))
            for settings in [(4, False, 0.1), (3, True, 0.1), (3, False, 0.2), (3, False, 0.1, 0.9)]
        ),
    ]
    assert len({each.key for each in [problem, *others]}) == 8


@pytest.mark.parametrize("at_most", [False, True])
@pytest.mark.parametrize("limits", ["loose", "tight", "none"])
def test_the_highest_return_equals_brute_force(at_most, limits):
    problem = random_problem(3, 6, 3, at_most, limits=limits)
    top = highest_return(problem).mean_return
    assert top == pytest.approx(-brute_force(replace(problem, target_return=None, risk_weight=0)))
    assert is_reachable(replace(problem, target_return=top)) is True
    assert is_reachable(replace(problem, target_return=top + 1e-9)) is False


def test_the_grid_is_row_2000_j_over_p():
    frontier = Frontier(np.zeros(2000), np.zeros(2000))
    assert [row + 1 for row in frontier.grid(50)] == list(range(40, 2001, 40))
    assert [row + 1 for row in frontier.grid(3)] == [667, 1333, 2000]
