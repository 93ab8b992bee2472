import numpy as np
import pytest

from foliobench.judging.verification import InvalidPortfolio, verify
from foliobench.model import Constraints, Mandate, Market, Problem

MARKET = Market("m", [0.01, 0.02, 0.03, 0.04], np.diag([0.1, 0.2, 0.3, 0.4]) + 0.05, "abcd")
EXACTLY = Constraints(2, False, 0.1, (0.8, 0.8, 0.8, 0.6))


def check(weights, constraints=EXACTLY, **level):
    return verify(Problem(MARKET, constraints, **level), np.arange(4), np.array(weights, float))


def test_variance_and_return_are_recomputed():
    portfolio = check([0.25, 1e-12, 0.75, 0], target_return=0.025)
    assert portfolio.assets == (0, 2)
    assert portfolio.mean_return == pytest.approx(0.025)
    assert portfolio.variance == pytest.approx(0.05 + 0.1 / 16 + 0.3 * 9 / 16)


@pytest.mark.parametrize(
    ("weights", "level", "reason"),
    [
        ([0.4, 0.3, 0.3, 0], {}, "3 assets, more than K = 2"),
        ([0.5, 0.5 + 1e-7, 0, 0], {}, "add up to 1.0000001"),
        ([0, 0, 0, 0], {}, "add up to 0"),
        ([0.3, 0, 0, 0.7], {}, "asset d .* above its maximum of 0.6"),
        ([0.5, 0.5 - 1e-7, 1e-7, 0], {}, "asset c .* below its minimum"),
        ([0.8, 0.5, -0.3, 0], {}, "asset c has the weight -0.3"),
        ([0.5, np.inf, 0, 0], {}, "finite"),
        ([0.5, 0.5, 0, 0], {"target_return": 0.015 + 1e-9}, "below the target"),
        ([0.5, 0.5, 0, 0], {"variance_cap": 0.125 - 1e-8}, "above the cap"),
    ],
)
def test_each_rule_has_its_reason(weights, level, reason):
    with pytest.raises(InvalidPortfolio, match=reason):
        check(weights, **level)


def test_fewer_than_k_needs_at_most_or_a_zero_minimum():
    with pytest.raises(InvalidPortfolio, match="not exactly K = 2"):
        check([1, 0, 0, 0], Constraints(2, False, 0.1))
    with pytest.raises(InvalidPortfolio, match="not exactly K = 2"):
        check([1, 0, 0, 0], Constraints(2, False, (0, 0.1, 0.1, 0.1)))
    for allowing in (Constraints(2, True, 0.1), Constraints(2, False, (0.1, 0, 0.1, 0.1))):
        assert check([1, 0, 0, 0], allowing).assets == (0,)


def test_the_target_is_for_the_return_after_costs():
    # Moving half from a to b trades 100 % at a cost of 0.2 %, which leaves 1.3 % of the 1.5 %.
    costly = Constraints(2, mandate=Mandate(current=(1, 0, 0, 0), costs=(0.002,) * 4))
    assert check([0.5, 0.5, 0, 0], costly, target_return=0.013).cost == pytest.approx(0.002)
    with pytest.raises(InvalidPortfolio, match=r"return after costs is 0\.013, which is below"):
        check([0.5, 0.5, 0, 0], costly, target_return=0.0131)


def test_rounding_is_tolerated():
    assert check([0.5, 0.5 - 5e-9, 0, 0], target_return=0.015).assets == (0, 1)
