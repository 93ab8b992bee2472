"""The choice of the baseline, on made-up runs in the real store."""

import pytest
from support.made_up import holding, store_run

from foliobench.regressions.baselines import accept, baseline_for, pin, record_verdict, unpin
from foliobench.store.schema import Verdict


@pytest.fixture
def night(database):
    def run(verdict=Verdict.PASSED, **settings):
        settings = {"points": 1, "seeds": 1, **settings}
        scored = store_run(database, ["a"], lambda _, task: holding(task, 1e-2), **settings)
        record_verdict(database, scored.stored.run, verdict, None)
        return scored

    return run


def baseline_id(database, scored):
    found = baseline_for(database, scored.stored.run)
    return found and found.id


def test_it_is_the_last_earlier_comparable_run_that_passed_or_was_accepted(database, night):
    first, _, failed = night(), night(), night(Verdict.REGRESSED)
    night(Verdict.INCONCLUSIVE)
    night(time_limit=5)
    new, _ = night(), night()
    assert (baseline_id(database, first), baseline_id(database, new)) == (None, 2)
    accept(database, failed)
    assert baseline_id(database, new) == 3


def test_a_pin_holds_for_its_own_suite_until_it_is_cleared(database, night):
    pinned, _, new = (night(name="mine") for _ in range(3))
    other = night(name="other")
    pin(database, pinned)
    assert [baseline_id(database, each) for each in (pinned, new, other)] == [None, 1, None]
    unpin(database, "other")
    assert baseline_id(database, new) == 1
    unpin(database, "mine")
    assert baseline_id(database, new) == 2
