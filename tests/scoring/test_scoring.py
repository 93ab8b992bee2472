"""Scores of made-up outcomes, stored and read back like any other."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.driving import rogue, run_suite, small_suite
from support.made_up import holding, store_run
from support.reference import reference_points

from foliobench.markets.catalog import load_instance
from foliobench.model import Form, Frontier
from foliobench.model.outcome import Outcome, Status
from foliobench.reports.leaderboard import leaderboard
from foliobench.scoring import measures
from foliobench.scoring.ranking import rank_solvers
from foliobench.scoring.trials import score_trials

MISS = Outcome(Status.NO_SOLUTION, 1.0)


def by_label(run):
    return {each.configuration.label.partition("=")[2]: each for each in rank_solvers(run.trials)}


def test_measures_by_hand():
    frontier = Frontier(np.array([3.0, 2.0, 1.0]), np.array([9.0, 4.0, 1.0]))
    variances, returns = np.array([5.0, 1.0]), np.array([2.0, 1.0])
    errors = measures.percentage_errors(frontier, Form.MIN_RISK, returns, variances, returns)
    assert errors == pytest.approx([25, 0])
    shortfall = measures.percentage_errors(frontier, Form.MAX_RETURN, variances, variances, returns)
    assert shortfall == pytest.approx([100 * 0.2 / 2.2, 0])


def test_the_ape_is_measured_at_the_target_except_in_the_weighted_form():
    frontier = Frontier(np.array([3.0, 2.0, 1.0]), np.array([9.0, 4.0, 1.0]))
    level, variance, gain = np.array([[1.0], [5.0], [2.0]])
    for form, expected in ((Form.MIN_RISK, 400), (Form.WEIGHTED, 25)):
        assert measures.percentage_errors(frontier, form, level, variance, gain) == [expected]


def test_a_hit_agrees_with_the_reference_to_one_part_in_a_million(database):
    excess = {"best": 0.0, "near": 5e-7, "off": 2e-6}
    run = store_run(database, excess, lambda name, task: holding(task, 1e-2 * (1 + excess[name])))
    assert [by_label(run)[name].hit_rate for name in excess] == [1, 1, 0]


def test_a_false_bound_is_not_used_even_if_a_built_in_solver_gave_it(database):
    stored = store_run(database, ["a"], lambda _, task: holding(task, 1e-2), points=1).stored
    (found,) = stored.best_results
    for bound, used in ((1e-2, 1e-2), (1.1e-2, None)):
        claim = replace(found, witness="exact", built_in=True, objective=None, bound=bound)
        (reference,) = score_trials(
            replace(stored, best_results=[found, claim])
        ).references.values()
        assert (reference.bound, reference.proved) == (used, used is not None)


def test_curas_measures_by_hand():
    frontier = Frontier(np.array([3.0, 2.0, 1.0]), np.array([9.0, 4.0, 1.0]))
    # The nearest rows are (4, 2), (9, 3), (1, 1) and (1, 1). Errors are of the portfolio's values.
    variances, returns = np.array([4.4, 8.0, 1.0, 1.0]), np.array([1.7, 2.5, -1.0, 0.0])
    distances, in_variance, in_return = measures.nearest_row_errors(frontier, variances, returns)
    assert distances == pytest.approx([0.5, 1.25**0.5, 2, 1])
    assert in_variance == pytest.approx([100 * 0.4 / 4.4, 12.5, 0, 0])
    assert in_return == pytest.approx([100 * 0.3 / 1.7, 20, 200, np.nan], nan_ok=True)


def test_curas_errors_reach_the_leaderboard(database):
    frontier = load_instance("synthetic-12").frontier
    run = store_run(
        database, ["a"], lambda _, task: holding(task, 1.25 * frontier.variances[0]), points=1
    )
    trial = run.trials[0].trial
    rows = zip(frontier.variances, frontier.returns, strict=True)
    variance, gain = min(rows, key=lambda row: math.dist(row, (trial.variance, trial.mean_return)))
    (row,) = leaderboard(run).records()
    assert row["variance_error_percent"] == pytest.approx(100 * (1 - variance / trial.variance))
    assert row["return_error_percent"] == pytest.approx(100 * (gain / trial.mean_return - 1))


def test_ape_and_med_of_the_hang_seng_optima(database, reference_dir, orlib_dir):
    suite = small_suite("pbil-qp", instances=["port1"], cardinality=10, points=50, seeds=1)
    run = run_suite(database, suite, data_dir=orlib_dir)
    points = reference_points(reference_dir, orlib_dir, "port1")
    assert [each.trial.problem.level for each in run.trials] == [
        point.problem.target_return for point in points
    ]
    (score,) = rank_solvers(run.trials)
    assert (score.solved, score.coverage) == (47, 1)
    assert score.ape == pytest.approx(2.033919, abs=1e-6)
    assert score.med == pytest.approx(3.1648e-05, rel=1e-4)


def test_every_column_by_hand(database):
    frontier = load_instance("synthetic-12").frontier

    def outcome(name, task):
        ideal = frontier.variances[frontier.grid(4)[task.point - 1]]
        if name == "mixed" and task.seed == 1:
            return MISS if task.point == 1 else holding(task, 1.21 * ideal, seconds=2.0)
        return holding(task, 1.1 * ideal, seconds=0.5)

    mixed = by_label(store_run(database, ["best", "mixed"], outcome))["mixed"]
    assert (mixed.rank, mixed.coverage, mixed.hit_rate) == (2, 7 / 8, 4 / 8)
    assert mixed.ape == pytest.approx((4 * 10 + 3 * 21) / 7)
    assert mixed.ape_spread == pytest.approx(np.std([10, 21], ddof=1))
    assert mixed.gap == pytest.approx(3 * 0.1 / 7)
    assert mixed.loss == pytest.approx((3 * 0.1 + 1) / 8)
    assert mixed.ae == pytest.approx((4 * 0.5 + 3 * 2 + 1) / 7)
    assert mixed.time_to_best == pytest.approx(0.25)


@pytest.mark.parametrize("hard", [1.9, 50.0])
def test_missing_a_hard_point_never_pays(database, hard):
    def outcome(name, task):
        if task.point > 1 or name == "best":
            return holding(task, 1e-2)
        return MISS if name == "skips" else holding(task, hard * 1e-2)

    table = by_label(store_run(database, ["best", "skips", "tries"], outcome))
    assert table["skips"].ape < table["tries"].ape
    assert [table[name].rank for name in ("best", "tries", "skips")] == [1, 2, 3]


def test_the_best_known_comes_from_all_runs(database):
    first = store_run(database, ["old"], lambda _, task: holding(task, 1e-3))
    second = store_run(database, ["new"], lambda _, task: holding(task, 1.5e-3))
    assert by_label(first)["old"].gap == 0
    assert by_label(second)["new"].gap == pytest.approx(0.5)
    assert "only to the best portfolio known" in leaderboard(second).notes[0]


def test_lies_are_flagged_and_never_ranked(database):
    lies = [rogue(f"Lie:how={how}") for how in ("optimal", "infeasible", "bound", "budget")]
    run = run_suite(database, small_suite("pbil-qp", *lies, points=1, seeds=1))
    table = by_label(run)
    assert [table[how].contradicted for how in ("optimal", "infeasible", "bound")] == [1, 1, 1]
    assert not any(score.proved for score in table.values())
    assert table["budget"].rank is None and table["infeasible"].rank is None
    assert not any(reference.proved for reference in run.references.values())
    warnings = "\n".join(leaderboard(run).warnings)
    assert "claims an optimum of" in warnings and "the problem is infeasible, but" in warnings
    assert "failed verification" in warnings


def test_a_plug_ins_word_is_no_proof_and_one_lie_voids_the_rest(database):
    def outcome(name, task):
        if name == "bluff":
            return holding(task, 2e-3, status=Status.OPTIMAL, bound=2e-3)
        return holding(task, 1e-3 if task.point == 1 else 2e-3)

    alone = store_run(database, ["bluff"], outcome)
    assert not any(reference.proved for reference in alone.references.values())
    assert "claims to have proved 4 points more" in leaderboard(alone).notes[0]
    caught = store_run(database, ["bluff", "better"], outcome)
    assert (by_label(caught)["bluff"].proved, by_label(caught)["bluff"].contradicted) == (0, 2)
    assert all(reference.bound is None for reference in caught.references.values())


def test_a_point_without_an_ape_is_named(database, tmp_path):
    (tmp_path / "cash.txt").write_text("2\n.001 0\n.01 .1\n1 1 1\n1 2 0\n2 2 1\n")
    suite = small_suite("pbil-qp", instances=[str(tmp_path / "cash.txt")], cardinality=2)
    assert "APE leaves out 1 point " in leaderboard(run_suite(database, suite)).notes[1]
