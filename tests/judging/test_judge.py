"""The judge's rules for late reports, claims and bounds, on made-up events."""

import numpy as np
import pytest

from foliobench.adapter import Claim
from foliobench.judging.events import Alternatives, Bound, Ended, Incumbent, Weights
from foliobench.judging.judge import Judge
from foliobench.model import Constraints, Market, Problem
from foliobench.model.outcome import Usage

PROBLEM = Problem(Market("m", [0.01] * 3, np.diag([0.1, 0.1, 0.3])), Constraints(2, False, 0.1))
LIMIT, BUDGET = 10.0, 100
JUST_LATE = np.nextafter(LIMIT, np.inf)


def pair(first, second, share=0.5):
    assets, weights = np.array([first, second], np.int64), np.array([0.5, share])
    return Weights(assets.tobytes(), weights.tobytes())


BEST, WORSE, INVALID = pair(0, 1), pair(0, 2), pair(1, 2, 0.4)  # variances 0.05 and 0.1


def judged(*events, seconds=LIMIT, **ending):
    judge = Judge(PROBLEM, LIMIT, BUDGET)
    for event in events:
        judge.record(event)
    return judge.outcome(Ended(seconds, **ending))


def test_a_report_counts_up_to_the_limit_and_not_after_it():
    outcome = judged(
        Incumbent(LIMIT, WORSE),
        Bound(LIMIT, 0.01),
        Incumbent(JUST_LATE, BEST),
        Bound(JUST_LATE, 0.05),
        seconds=JUST_LATE,
    )
    assert (outcome.portfolio.assets, outcome.bound) == ((0, 2), 0.01)
    assert "after the time limit was ignored" in outcome.message


@pytest.mark.parametrize(
    ("ending", "status"),
    [
        ({"seconds": LIMIT, "usage": Usage(evaluations=BUDGET)}, "optimal"),
        ({"seconds": JUST_LATE}, "feasible"),
        ({"usage": Usage(evaluations=BUDGET + 1)}, "feasible"),
    ],
)
def test_a_claim_counts_only_within_the_limit_and_the_budget(ending, status):
    assert judged(Incumbent(1.0, BEST), claim=Claim.OPTIMAL, **ending).status == status


def test_a_late_claim_of_infeasibility_is_no_proof():
    assert judged(claim=Claim.INFEASIBLE).status == "infeasible"
    assert judged(claim=Claim.INFEASIBLE, seconds=JUST_LATE).status == "no_solution"


@pytest.mark.parametrize(("share", "status"), [(5e-7, "optimal"), (2e-6, "feasible")])
def test_a_claimed_optimum_must_agree_with_the_solvers_own_bound(share, status):
    outcome = judged(Incumbent(1.0, BEST), Bound(2.0, 0.05 * (1 - share)), claim=Claim.OPTIMAL)
    assert outcome.status == status


def test_a_claim_that_the_solvers_own_reports_contradict_is_invalid():
    assert judged(claim=Claim.OPTIMAL).status == "invalid"
    assert judged(Incumbent(1.0, BEST), claim=Claim.INFEASIBLE).status == "invalid"


def test_the_highest_bound_is_kept():
    outcome = judged(Bound(1.0, 0.02), Bound(4.0, 0.01), Bound(6.0, 0.04), Bound(7.0, 0.03))
    assert (outcome.halfway_bound, outcome.bound) == (0.02, 0.04)


def test_the_last_portfolio_decides_and_only_valid_ones_are_in_the_history():
    outcome = judged(Incumbent(1.0, WORSE), Incumbent(2.0, INVALID), Incumbent(3.0, BEST))
    assert np.ravel(outcome.history) == pytest.approx([1.0, 0.1, 3.0, 0.05])
    assert judged(Incumbent(1.0, BEST), Incumbent(2.0, INVALID)).status == "invalid"


def test_alternatives_are_valid_and_differ_from_the_portfolio():
    outcome = judged(Incumbent(1.0, BEST), Alternatives(2.0, (INVALID, WORSE, BEST, WORSE)))
    assert [each.assets for each in outcome.alternatives] == [(0, 2)]
