"""What `solve` says while it runs, at Ctrl-C, and when its time is up."""

import csv
import json
import os
import re
import signal
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from support.driving import task_for, write_port
from support.generated import needle_in_a_haystack, random_problem

from foliobench.judging.events import Bound, Ended, Incumbent, Weights
from foliobench.judging.judge import Judge
from foliobench.judging.solve_result import SolveResult, has_stalled
from foliobench.model import Constraints, Market, Problem
from foliobench.plans.goal import Goal
from foliobench.reports.optimality import optimality_note, progress_text
from foliobench.running import answering

HARD = needle_in_a_haystack()
PAIR = Problem(Market("pair", [0.01, 0.02], np.diag([0.04, 0.01]), period="month"), Constraints(1))


def interrupted_at(word, cli, *flags):
    """As a terminal does it: to the whole process group."""
    running = cli.start("solve", write_port(cli.folder / "hard.txt", HARD.market), *flags)
    line = next(line for line in running.stderr if word in line)
    os.killpg(running.pid, signal.SIGINT)
    printed, notices = running.communicate(timeout=60)
    assert running.returncode == 3 and "Traceback" not in notices
    return line, printed, notices


def test_ctrl_c_prints_a_portfolio_as_good_as_the_one_that_was_shown(cli, solve):
    solve(random_problem(0, 5, 2), "perspective-bnb")
    line, printed, notices = interrupted_at("gap", cli, "--time-limit", 600, "--format", "csv")
    rows = list(csv.DictReader(printed.splitlines()))
    weights = np.zeros(HARD.market.size)
    weights[[int(row["asset"]) - 1 for row in rows]] = [float(row["weight"]) for row in rows]
    assert len(rows) == 10 and weights.sum() == pytest.approx(1)
    shown = float(re.search(r"volatility ([\d.]+) %", line)[1])
    assert round(100 * (weights @ HARD.market.covariance @ weights) ** 0.5, 4) <= shown
    assert {row["proved"].lower() for row in rows} == {"false"}
    assert (
        "Not proved optimal: the search was interrupted" in notices
        and "--time-limit" not in notices
    )


def test_ctrl_c_while_compiling_keeps_what_was_found_in_python(cli, monkeypatch):
    monkeypatch.setenv("FOLIOBENCH_CACHE", str(cli.folder / "empty"))
    _, printed, notices = interrupted_at("Compiling", cli, "--time-limit", 1, "--format", "json")
    answer = json.loads(printed)
    assert (answer["status"], answer["interrupted"], len(answer["weights"])) == ("feasible", 1, 10)
    assert "Compiled in" not in notices


def test_a_quick_solve_shows_no_progress_and_imports_no_slow_library(cli, solve, monkeypatch):
    solve(random_problem(0, 5, 2), "perspective-bnb")
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    lines = cli("solve", "synthetic-12", "--format", "json").stderr.splitlines()
    assert all(line.startswith("import time:") for line in lines)
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "numpy" in imported and not imported & {"numba", "scipy", "sqlalchemy", "matplotlib"}


def test_a_stopped_search_for_the_best_ratio_keeps_a_true_bound():
    task = task_for(random_problem(3, 12, 3), "perspective-bnb")
    task = replace(task, problem=task.problem.at(None))
    goal, seen = Goal(max_sharpe=True), []
    with closing(answering.SolverSession()) as session:
        best = answering.answer(session, task, goal)

        def stop_at_the_first_gap(result):
            seen.append(result.sharpe)
            if result.gap is not None:
                session.stop.set()

        early = answering.answer(session, task, goal, stop_at_the_first_gap)
    assert not best.interrupted and early.interrupted and early.outcome.status == "feasible"
    assert max(seen) == early.sharpe <= best.sharpe * (1 + 1e-6) < early.sharpe_bound


def test_a_stopped_sweep_keeps_its_points():
    task = task_for(random_problem(3, 12, 3).at(None), "perspective-bnb")
    with closing(answering.SolverSession()) as session:

        def stop_at_the_third(result):
            if result.task.point == 3 and result.outcome.status == "optimal":
                session.stop.set()

        answers = answering.sweep(session, task, Goal(frontier=True), 9, stop_at_the_third)
    assert [each.outcome.status for each in answers] == ["optimal"] * 3 + ["no_solution"]
    assert answers[-1].interrupted


def holding(asset, weight=1.0):
    return Incumbent(0.1, Weights(np.array([asset]).tobytes(), np.array([weight]).tobytes()))


def test_progress_shows_only_verified_values_in_the_users_units():
    judge, task = Judge(PAIR, 10, None), task_for(PAIR, "perspective-bnb")

    def shown(event):
        judge.record(event)
        return progress_text(SolveResult(task, judge.so_far(1.0), goal=Goal(annual=True)))

    assert shown(holding(1, weight=0.5)) == "no portfolio yet"
    assert shown(holding(1)) == "volatility 34.6410 % a year"
    assert shown(Bound(0.2, 0.009)) == "volatility 34.6410 % a year, gap 10 % in variance"


@pytest.mark.parametrize(
    ("halfway", "last", "advice"),
    [
        (0.5, 0.49, "too slowly for more time to bring a proof. Nothing better was found after"),
        (0.5, 0.2, "A longer --time-limit"),
        (0.02, 0.02, "A longer --time-limit"),
        (1e-5, 1e-5, "too little to matter"),
    ],
)
def test_the_advice_follows_the_gap_and_how_it_moved(halfway, last, advice):
    judge = Judge(PAIR, 10, None)
    for event in (holding(1), Bound(4.0, 0.01 * (1 - halfway)), Bound(9.0, 0.01 * (1 - last))):
        judge.record(event)
    result = SolveResult(task_for(PAIR, "perspective-bnb"), judge.outcome(Ended(9.9)))
    text = optimality_note(replace(result, stalled=has_stalled(result)))
    assert advice in text and ("--time-limit" in text) == ("--time-limit" in advice)
