"""The rules of a trial, shown with adapters that break them in real worker processes."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from support.driving import alive, noted, rogue, task_for
from support.generated import random_market
from support.rogues import even

from foliobench.model import Constraints, Problem
from foliobench.plans.task import grace
from foliobench.workers.worker import Worker

PROBLEM = Problem(random_market(0, 8), Constraints(3, min_weight=0.05))


def assets_at(offset):
    return tuple(np.flatnonzero(even(PROBLEM, offset)))


def test_a_hang_is_killed_with_its_children_and_keeps_its_last_portfolio(solve, tmp_path):
    outcome = solve(PROBLEM, rogue(f"Hang:note={tmp_path}/pids"), limit=0.5)
    assert (outcome.status, outcome.killed) == ("feasible", True)
    assert outcome.portfolio.assets == assets_at(0)
    assert 0 < outcome.history[0][0] < outcome.history[1][0] < 0.5
    assert 0.5 + grace(0.5) <= outcome.seconds < 50
    assert len(noted(tmp_path / "pids")) == 3 and not alive(noted(tmp_path / "pids"))
    assert solve(PROBLEM, rogue("Honest")).status == "feasible"


def test_a_silent_hang_has_no_solution(solve):
    outcome = solve(PROBLEM, rogue("Hang:how=silent"), limit=0.05)
    assert (outcome.status, outcome.killed, outcome.portfolio) == ("no_solution", True, None)


def test_nothing_after_the_limit_counts(solve):
    outcome = solve(PROBLEM, rogue("Late"), limit=0.3)
    assert (outcome.status, outcome.killed, outcome.bound) == ("feasible", False, None)
    assert outcome.portfolio.assets == assets_at(1) and "after the time limit" in outcome.message
    assert solve(PROBLEM, rogue("Late:how=only"), limit=0.05).status == "no_solution"


@pytest.mark.parametrize(
    ("how", "words"),
    [
        ("segfault", ["SIGSEGV", "my last words", "rogues.py"]),
        ("exit", ["status 7", "my last words"]),
        ("sys.exit", ["giving up"]),
        ("raise", ["ZeroDivisionError: my own fault", "rogues.py"]),
        ("write", ["read-only"]),
        ("return", ["trial.report()"]),
    ],
)
def test_a_crash_costs_one_trial_and_keeps_its_message(solve, how, words):
    outcome = solve(PROBLEM, rogue(f"Crash:how={how}"))
    assert (outcome.status, outcome.portfolio, outcome.killed) == ("error", None, False)
    assert all(word in outcome.message for word in words), outcome.message
    assert b"\0" not in outcome.message.encode()
    assert solve(PROBLEM, rogue("Honest")).status == "feasible"


@pytest.mark.parametrize(
    ("how", "reason"),
    [
        ("budget", "add up to 0.9"),
        ("count", "4 assets"),
        ("nan", "finite"),
        ("shape", "each of 8 assets"),
        ("text", "got a str"),
        ("empty-handed", "reported no portfolio"),
        ("both", "but it reported one"),
    ],
)
def test_a_lie_is_invalid(solve, how, reason):
    outcome = solve(PROBLEM, rogue(f"Lie:how={how}"))
    assert (outcome.status, outcome.portfolio, outcome.bound) == ("invalid", None, None)
    assert reason in outcome.message


def test_a_claim_that_its_own_bound_does_not_support_is_dropped(solve):
    assert solve(PROBLEM, rogue("Lie:how=loose")).status == "feasible"


def test_alternatives_are_verified_and_distinct(solve):
    outcome = solve(PROBLEM, rogue("Lie:how=alternatives"))
    assert [each.assets for each in outcome.alternatives] == [assets_at(2)]


def test_noise_reaches_nobody(solve, capfd):
    assert solve(PROBLEM, rogue("Noise")).status == "feasible"
    assert "NOISE" not in "".join(capfd.readouterr())


def test_a_solver_may_decline(solve):
    outcome = solve(PROBLEM, rogue("Decline"))
    assert (outcome.status, outcome.message) == ("unsupported", "too few assets for me")


def test_warming_up_is_off_the_clock_and_building_is_on_it(solve):
    assert solve(PROBLEM, rogue("SlowStart"), limit=0.5).status == "feasible"
    assert solve(PROBLEM, rogue("SlowBuild"), limit=0.2).status == "no_solution"


def test_a_failed_warm_up_is_the_error_of_each_trial(solve):
    for _ in range(2):
        outcome = solve(PROBLEM, rogue("SlowStart:how=fail"))
        assert outcome.status == "error" and "no licence server" in outcome.message


@pytest.mark.parametrize("how", ["thread", "process"])
def test_nothing_runs_on_into_the_next_trial(solve, tmp_path, how):
    assert solve(PROBLEM, rogue(f"Litter:how={how},note={tmp_path}/pids")).status == "feasible"
    assert noted(tmp_path / "pids") and not alive(noted(tmp_path / "pids"))


def test_blas_has_one_thread_and_the_market_is_sent_once(solve):
    first, second = (dict(solve(PROBLEM, rogue("Threads")).series) for _ in range(2))
    assert set(first["threads"]) == {1}
    assert first["market"] == second["market"]


@pytest.mark.parametrize("pause", [0, 60])
def test_passing_the_memory_limit_costs_that_trial_only(pause):
    hog, honest = (
        replace(task_for(PROBLEM, rogue(name)), memory_limit=300)
        for name in (f"Hog:pause={pause}", "Honest")
    )
    with closing(Worker()) as worker:
        outcome = worker.run(hog)
        assert outcome.status == "error" and "memory limit of 300 MB" in outcome.message
        assert worker.run(honest).status == "feasible"


def test_nothing_past_the_budget_of_evaluations_counts():
    with closing(Worker()) as worker:
        outcome = worker.run(replace(task_for(PROBLEM, rogue("Spendthrift")), evaluations=10))
        assert outcome.portfolio.assets == assets_at(1) and "budget" in outcome.message
        for solver in ("pbil-qp:restart=true", "cga-qp:restart=true", "pbil-ls:restarts=none"):
            outcome = worker.run(replace(task_for(PROBLEM, solver), evaluations=777))
            assert (outcome.usage.evaluations, outcome.message) == (777, None)
