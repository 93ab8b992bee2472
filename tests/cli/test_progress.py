"""The estimate of the time left, on a made-up clock."""

import pytest
from support.driving import rogue, small_suite

from foliobench.cli import progress
from foliobench.model.outcome import Outcome, Status
from foliobench.plans.plan import make_plan


def test_the_time_left_is_unsaid_at_first_and_then_right(monkeypatch):
    """Trials take 0.1 s of their 30, but twice that on the wall, after a minute of compiling."""
    wall = [60.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: wall[0])
    tasks = make_plan(small_suite(rogue("Honest"), rogue("Busy"), points=100, seeds=3)).tasks
    shown = progress.TrialProgress(tasks)
    estimates = []
    for task in tasks:
        wall[0] += 0.2
        shown(task, Outcome(Status.FEASIBLE, 0.1))
        estimates.append(shown._time_left())
    assert estimates[:20] == [None] * 20
    assert estimates[99] == pytest.approx(0.2 * 500, rel=0.02)
