"""Whole frontiers through the store: measures by hand, references, verifying and importing."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import front_solvers
from support.driving import run_suite, small_suite
from support.made_up import store_run

import foliobench
from foliobench.model import Portfolio
from foliobench.model.curve import Curve, Segment
from foliobench.model.outcome import Outcome, Status
from foliobench.plans.plan import make_plan
from foliobench.reports.export import export_run
from foliobench.scoring import indicators
from foliobench.scoring.ranking import rank_solvers

SOLVERS = Path(front_solvers.__file__)
WHOLE = {"form": "frontier", "cardinality": 2}


def placed(task, points, line=False, **more):
    """Portfolios at these scaled points. `line` adds the curve from (0, 1) to (1, 0)."""
    axes = task.problem.axes
    front = tuple(
        Portfolio(
            (0,),
            (1.0,),
            axes.least_variance + risk * axes.variance_length,
            axes.most_return - shortfall * axes.return_length,
        )
        for risk, shortfall in points
    )
    ends = axes.least_return, axes.most_return, axes.least_variance, axes.most_variance
    curve = Curve((Segment(*ends),)) if line else None
    found = Outcome(Status.FEASIBLE, 1.0, front=front, curve=curve)
    return replace(found, history=((1.0, found.objective(task.problem)),), **more)


def test_the_measures_against_a_front_are_those_worked_by_hand(database, monkeypatch):
    monkeypatch.setattr(indicators, "EQUAL_COUNT", 1)
    fronts = {"a": [(0.1, 0.9), (0.3, 0.3), (0.9, 0.1)], "b": [(0.4, 0.5), (0.8, 0.4)]}
    run = store_run(database, "ab", lambda name, task: placed(task, fronts[name]), **WHOLE, seeds=1)
    best, other = export_run(database, run)
    # Strips from the left: 0.2 · 0.2 + 0.6 · 0.8 + 0.2 · 1.0, and 0.4 · 0.6 + 0.3 · 0.7.
    assert (best["hypervolume"], other["hypervolume"]) == pytest.approx((0.72, 0.45))
    assert (best["gap"], best["igd_plus"], best["epsilon"], best["gap_best_50"]) == (0, 0, 0, 0)
    assert other["gap"] == pytest.approx(0.27 / 0.72)
    assert other["igd_plus"] == pytest.approx((0.3 + math.hypot(0.1, 0.2) + 0.3) / 3)
    assert other["epsilon"] == pytest.approx(0.3)
    assert other["gap_best_50"] == pytest.approx(1 - (0.7 * 0.6) / (0.8 * 0.8))
    assert len(best["front"]) == 3 and best["weights"] == {} and best["variance"] is None


def test_a_curve_is_the_reference_and_its_own_front_has_a_gap(database):
    def outcome(name, task):
        if name == "liar":
            return placed(task, [(0.5, 0.5)], status=Status.OPTIMAL, bound=-0.7)
        middle = 0.5 if name == "a" else 0.5001
        return placed(task, [(middle, 1 - middle)], line=True, status=Status.OPTIMAL, bound=-0.71)

    run = store_run(database, ["a", "b", "liar"], outcome, **WHOLE, seeds=1)
    first, second, liar = run.trials
    assert first.reference.objective == pytest.approx(-(1.21 - 0.5))
    assert first.gap == pytest.approx(1 - 0.36 / 0.71)
    assert first.indicators.epsilon == pytest.approx(0.5)
    assert first.indicators.igd_plus == pytest.approx(0.25, rel=1e-3)
    assert not first.contradiction and first.is_hit and second.is_hit and not liar.is_hit
    assert first.loss == second.loss and first.gap != second.gap
    assert "hypervolume of at most 0.7, but 0.71" in liar.contradiction
    assert [each.hits for each in rank_solvers(run.trials)].count(1) == 2


def test_a_curve_that_is_worse_than_the_reference_is_no_hit(database):
    def outcome(name, task):
        found = placed(task, [(0.5, 0.5)], line=True)
        (line,) = found.curve.segments
        half = Curve((line.cut(line.start, (line.start + line.end) / 2),))
        return found if name == "a" else replace(found, curve=half)

    run = store_run(database, "ab", outcome, **WHOLE, seeds=1)
    assert [each.is_hit for each in run.trials] == [True, False]


def test_the_commands_work_on_whole_frontiers(cli):
    flags = ["--form", "frontier", "--cardinality", 2, "--instance", "synthetic-12", "--jobs", 1]
    flags += ["--seeds", 2, "--time-limit", 30, "--solver", f"{SOLVERS}:Pairs", "--solver"]
    shown = cli("bench", *flags, f"{SOLVERS}:Sampler").stdout
    assert "best 50 %" in shown and "IGD+" in shown and "even the true curve has a gap" in shown
    worse = cli("bench", *flags, f"{SOLVERS}:Sampler:generations=2", expect=1).stdout
    assert "gap" in worse.rpartition("--full")[2]
    (cut,) = cli.json("leaderboard", "--run", 1, "--budget", 40)
    short = foliobench.leaderboard(db=cli.folder / "foliobench.db")
    assert cut["gap_percent"] == pytest.approx(short["gap_percent"][1])
    assert "In run 1, 3 fronts recomputed and 0 false" in cli("verify").stdout
    cli("report")
    page = (cli.folder / "report.html").read_text()
    assert "Variance above the reference" in page and "APE" not in page.split("<svg")[0]
    assert "not for whole frontiers" in cli("leaderboard", "--table", 1, expect=2).stderr


@pytest.mark.parametrize("shape", ["matrix", "long", "numbered"])
def test_imported_fronts_score_as_they_did_when_run_here(database, shape):
    settings = {**WHOLE, "instances": ["synthetic-12"]}
    run = run_suite(database, small_suite(f"{SOLVERS}:Sampler", **settings))
    ours, rows = export_run(database, run), []
    for trial in ours:
        spoiled = {"weights": {"1": 0.5, "2": 0.4, "3": 0.1}}
        for number, each in enumerate([*trial["front"], spoiled], start=1):
            weights = {name: float(f"{value:.5g}") for name, value in each["weights"].items()}
            head = {"seed": trial["seed"], "point": number if shape == "numbered" else 1}
            if shape == "matrix":
                rows.append({**head, **{str(i): weights.get(str(i), 0.0) for i in range(1, 13)}})
            else:
                rows += [{**head, "asset": name, "weight": w} for name, w in weights.items()]
    run_id = foliobench.import_results(pd.DataFrame(rows), "mine", db=database.name, **settings)
    theirs = foliobench.results(run_id, db=database.name)
    assert run_id == 2 and list(theirs["status"]) == ["feasible"] * 2
    assert np.allclose(theirs["hypervolume"], [each["hypervolume"] for each in ours], rtol=1e-4)
    assert all(each.startswith("1 of its") for each in theirs["message"])
    listed = foliobench.problems(**settings)
    axes = make_plan(small_suite("pbil-ls", **settings)).points[0][1].axes
    assert json.loads(listed.to_json(orient="values", double_precision=15))[0][-4:] == list(axes)
