"""Lots and cash in the judges of many portfolios, of curves and of rounded weights."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import foliobench
from foliobench.judging.fronts import verified_curve
from foliobench.judging.populations import are_valid, matrix_of, variances_and_returns
from foliobench.judging.rounding import Precision, verify_rounded
from foliobench.judging.verification import InvalidPortfolio, verify
from foliobench.model import Constraints, Lots, Mandate, Problem
from foliobench.model.curve import Segment
from foliobench.plans.eligibility import restrict_constraints

ASSETS = np.array([0, 2, 5])
COSTS = Mandate(current=(0.5, 0.5, 0, 0, 0, 0), costs=(0.01,) * 6, horizon=10)
PRICES = np.array([31.0, 7, 53, 11, 17, 23])


@pytest.fixture(scope="module")
def market():
    return foliobench.load_market("synthetic-index-6")


def outcome_of(problem, weights):
    try:
        return verify(problem, ASSETS, weights)
    except InvalidPortfolio as reason:
        return str(reason)


@pytest.mark.parametrize("capital", [1e3, 1e11])
def test_many_portfolios_are_judged_as_each_is_alone(market, capital):
    lots = Lots.of_shares(capital, PRICES)
    problem = Problem(market, Constraints(3, False, 1e-12, mandate=COSTS, lots=lots, max_cash=0.05))
    random, lot = np.random.default_rng(0), problem.lot_weights[ASSETS]
    shares = random.dirichlet([1, 1, 1], 300) * random.uniform(0.92, 1.02, (300, 1))
    shares[::3, 1:] = np.c_[shares[::3, 1:].sum(axis=1), np.full(100, lot[2])]
    rows = (np.rint(shares / lot) + random.choice([0, 0, 0, 0, 0, 0.3], (300, 3))) * lot
    matrix = matrix_of([(ASSETS, each) for each in rows], 6, problem.lot_weights)
    alone, valid = [outcome_of(problem, each) for each in rows], are_valid(problem, matrix)
    assert valid.tolist() == [not isinstance(each, str) for each in alone]
    for reason in ("not a whole number", "add up to", "does not cover"):
        assert any(reason in str(each) for each in alone)
    expected = [(alone[row].variance, alone[row].net_return) for row in np.flatnonzero(valid)]
    assert np.transpose(variances_and_returns(problem, matrix[valid])) == pytest.approx(
        np.array(expected)
    )


def test_no_curve_is_accepted_although_its_ends_and_middle_are_whole_lots(market):
    problem = Problem(market, Constraints(2, lots=Lots(0.1)))
    segment = Segment.of(problem, ASSETS[:2], np.array([0.2, 0.8]), np.array([0.8, 0.2]))
    curve, fault = verified_curve(problem, [segment])
    assert not curve.segments and "single portfolios" in fault


@pytest.mark.parametrize("level", ["target_return", "variance_cap"])
@pytest.mark.parametrize("capital", [1e3, 1e5])
def test_rounded_weights_become_whole_lots_that_keep_every_rule(market, level, capital):
    rules = Constraints(3, mandate=COSTS, lots=Lots.of_shares(capital, PRICES), max_cash=0.05)
    free, moves = Problem(market, rules), []
    lot = free.lot_weights[ASSETS]
    for first, second in product((0.213, 0.3377, 0.4521), (0.1234, 0.2789, 0.3311)):
        exact = (
            np.floor(np.array([first, second, 0.985 + 30 / capital - first - second]) / lot) * lot
        )
        if isinstance(true := outcome_of(free, exact), str):
            continue
        value = true.net_return if level == "target_return" else true.variance
        given = dict(zip(ASSETS.tolist(), exact.round(2).tolist(), strict=True))
        found, moved = verify_rounded(replace(free, **{level: value}), given, Precision(2, 2))
        assert found.weights == pytest.approx(exact, abs=0.01 if capital > 1e3 else 1e-12)
        moves.append(moved)
    assert len(moves) > 2 and 0 < max(moves) <= 0.005 + 1e-12


def test_rounding_excuses_no_part_of_a_lot(market):
    problem, given = Problem(market, Constraints(2, lots=Lots(0.008))), {0: 0.404, 1: 0.596}
    with pytest.raises(InvalidPortfolio, match=r"50\.5 lots"):
        verify_rounded(problem, given, Precision(3, 3))


def test_lots_and_the_cash_that_may_stay_follow_the_eligible_assets():
    mandate, lots = Mandate(max_turnover=0.1), Lots.of_shares(1e3, PRICES)
    whole = Constraints(2, mandate=mandate, lots=lots, max_cash=0.05)
    own = restrict_constraints(whole, ASSETS, np.array([0.3, 0.4, 0.0]), sold=0.3)
    assert own.lots == Lots.of_shares(1e3, [31, 53, 23])
    assert own.mandate.max_turnover == pytest.approx(0.25)
