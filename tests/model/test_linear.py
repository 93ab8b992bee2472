"""What whole lots and cash allow, against trying every number of lots."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.lots import best_in_lots, random_lot_problem

from foliobench.markets.synthetic import synthetic_market
from foliobench.model import Constraints, Limit, Lots, Mandate, Market, Problem, linear

THREE = Market("three", [0.01, 0.02, 0.03], np.diag([1.0, 2.0, 4.0]))


def with_cash(problem, max_cash):
    return replace(problem, constraints=replace(problem.constraints, max_cash=max_cash))


def test_the_highest_return_and_the_least_cash_equal_brute_force():
    kinds = set()
    for seed in range(0, 60, 3):  # those with a target
        problem = random_lot_problem(seed)
        exists = math.isfinite(best_in_lots(problem))
        assert linear.has_portfolio(problem) is exists, seed
        assert bool(linear.conflict(problem)) is not exists, seed
        top = linear.highest_return_portfolio(problem)
        best = best_in_lots(replace(problem, target_return=None, risk_weight=0))
        assert (-top.net_return if top else math.inf) == pytest.approx(best, abs=1e-10), seed
        cash = linear.least_cash_needed(problem)
        if cash is None:
            assert best_in_lots(with_cash(problem, 0.999)) == math.inf, seed
        else:
            assert best_in_lots(with_cash(problem, cash)) < math.inf, seed
            assert cash < 2e-6 or best_in_lots(with_cash(problem, cash - 2e-6)) == math.inf, seed
        kinds.add((exists, bool(cash)))
    assert len(kinds) == 4


def test_the_least_relaxed_risk_holds_all_the_cash_that_it_may():
    problem = Problem(THREE, Constraints(lots=Lots(0.1), max_cash=0.3))
    assert linear.relaxed_min_variance_portfolio(problem).weights == pytest.approx(
        (0.4, 0.2, 0.1), abs=1e-6
    )


BAND = Mandate((Limit("floor", (0,), ">=", 0.22), Limit("cap", (0,), "<=", 0.28)))
CAPS = Mandate((Limit("first", (0,), "<=", 0.4), Limit("rest", (1, 2), "<=", 0.4)))


@pytest.mark.parametrize(
    ("constraints", "expected"),
    [
        (Constraints(lots=Lots(0.3)), ("lots of 0.3", "no cash")),
        (Constraints(lots=Lots(0.3), max_cash=0.05), ("lots of 0.3", "cash up to 5 %")),
        (Constraints(lots=Lots(0.3), max_cash=0.1), ()),
        (Constraints(mandate=BAND, lots=Lots(0.1)), ("floor", "cap", "lots of 0.1")),
        (Constraints(mandate=CAPS, max_cash=0.1), ("first", "rest", "cash up to 10 %")),
        (Constraints(mandate=CAPS), ("first", "rest")),
    ],
)
def test_a_conflict_names_lots_and_cash_where_they_play_a_part(constraints, expected):
    assert linear.conflict(Problem(THREE, constraints)) == expected


def test_with_no_time_nothing_is_claimed_of_lots(monkeypatch):
    monkeypatch.setattr(linear, "_SECONDS_WITH_LOTS", 0.0)
    market = synthetic_market(31)
    lots = Lots.of_shares(10_000, np.random.default_rng(0).uniform(50, 200, 31))
    problem = Problem(market, Constraints(5, min_weight=0.01, lots=lots))
    assert linear.has_portfolio(problem) is linear.least_cash_needed(problem) is None
    assert linear.conflict(problem) == ()
    assert linear.highest_return_portfolio(problem).net_return == pytest.approx(
        market.means.max(), rel=0.1
    )
