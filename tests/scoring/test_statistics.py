from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support.driving import run_suite, small_suite
from support.made_up import holding, store_run

from foliobench.errors import InputError
from foliobench.model import Frontier
from foliobench.model.outcome import Outcome, Status
from foliobench.plans.suite import load_suite
from foliobench.reports.export import export_run
from foliobench.reports.leaderboard import leaderboard
from foliobench.reports.statistics import (
    pairs_table,
    ranks_table,
    seeds_table,
    targets_table,
    versus_table,
)
from foliobench.scoring import curves
from foliobench.scoring.evaluations import by_evaluations, histories_of
from foliobench.scoring.measures import deviations
from foliobench.scoring.pairwise import compare_all_pairs
from foliobench.scoring.ranking import expected_time, rank_solvers
from foliobench.scoring.significance import (
    SignedRanks,
    bootstrap_interval,
    friedman,
    holm,
    signed_rank_test,
)


def test_wilcoxon_on_darwins_maize():
    differences = np.array([6, 8, 14, 16, 23, 24, 28, 29, 41, -48, 49, 56, 60, -67, 75.0])
    assert signed_rank_test(differences) == SignedRanks(pytest.approx(0.04126, abs=1e-5), 1)
    assert signed_rank_test(-np.ones(6)) == SignedRanks(2 / 64, -1)


def test_friedman_and_nemenyi_by_hand():
    ranks = friedman(np.array([[1, 2, 3], [1, 2, 3], [1, 3, 2], [1, 2, 3.0]]) ** 2)
    assert ranks.means.tolist() == [1, 2.25, 2.75]
    # χ² = 12·4/(3·4) · (1 + 2.25² + 2.75² − 12) = 6.5, on two degrees of freedom.
    assert ranks.p_value == pytest.approx(np.exp(-6.5 / 2))
    # Demšar's example: four classifiers on 14 data sets differ by 1.25.
    assert friedman(np.tile([1.0, 2, 3, 4], (14, 1))).critical_difference == pytest.approx(
        1.25, abs=0.005
    )


def test_no_difference_is_no_evidence():
    assert signed_rank_test(np.zeros(30)).p_value == 1


def test_holm_by_hand():
    assert holm([0.04, 0.01, 0.03, 0.6]) == pytest.approx([0.09, 0.04, 0.09, 0.6])


def test_the_bootstrap_interval_agrees_with_scipy():
    values = np.random.default_rng(0).exponential(size=60)
    expected = stats.bootstrap((values,), np.mean, method="percentile", rng=0).confidence_interval
    assert bootstrap_interval(values) == pytest.approx(tuple(expected), rel=0.03)


@pytest.mark.parametrize(("points", "seeds", "told_apart"), [(3, 30, False), (12, 1, True)])
def test_points_count_as_evidence_and_seeds_do_not(database, points, seeds, told_apart):
    def outcome(name, task):
        return holding(task, 1e-2 * (1 + (name == "worse") * 0.01 * task.point))

    run = store_run(database, ["better", "worse"], outcome, points=points, seeds=seeds)
    assert [row["mark"] for row in leaderboard(run).records()] == ["", "" if told_apart else "?"]
    (pair,) = pairs_table(run).records()
    assert pair["a_is_better"] == told_apart and pair["points"] >= points - 1
    assert pair["low_percent"] < pair["difference_percent"] < pair["high_percent"]


def test_the_p_values_of_a_table_are_corrected_for_its_number_of_pairs(database):
    def outcome(name, task):
        return holding(task, 1e-2 * (1 + 0.01 * "abc".index(name)))

    # Six wins out of six have p = 1/32. That is significant for one pair, but not for three.
    for names, p_value in (("ab", 1 / 32), ("abc", 3 / 32)):
        table = rank_solvers(store_run(database, names, outcome, points=6, seeds=1).trials)
        for each in compare_all_pairs(table, "s"):
            assert (each.adjusted_p, each.winner is each.first) == (p_value, p_value < 0.05)


def test_changs_deviation_by_hand():
    frontier = Frontier(np.array([4.0, 2.0, 1.0]), np.array([36.0, 4.0, 1.0]))
    risks, returns = np.array([5.0, 2.2, 7.0, 1.5]), np.array([3.0, 2.0, 3.9, 0.75])
    expected = [100 * 0.5 / 3.5, 100 * 0.1 / 2.1, 100 * 0.1 / 4, 50]
    assert deviations(frontier, risks**2, returns) == pytest.approx(expected)


def test_changs_deviation_on_hang_seng_is_the_figure_that_the_field_reports(database, orlib_dir):
    suite = load_suite("chang").overridden(
        instances=["port1"], solvers=["perspective-bnb"], time_limit=30
    )
    (score,) = rank_solvers(run_suite(database, suite, data_dir=orlib_dir).trials)
    assert score.mean_deviation == pytest.approx(1.096, abs=0.003)
    assert score.median_deviation == pytest.approx(1.218, abs=0.003)


def test_curves_charge_failures(database):
    def outcome(name, task):
        if name == "slow" and task.point == 1:
            return Outcome(Status.NO_SOLUTION, 3.0)
        return holding(task, 1e-2, seconds=2.0 if name == "fast" else 8.0)

    run = store_run(database, ["fast", "slow"], outcome, seeds=1, time_limit=10)
    fast, slow = curves.performance_ratios(run.trials, expected_time).values()
    assert (list(fast), list(slow)) == ([1] * 4, [4, 4, 4, np.inf])
    histories = {
        each.trial.id: [(1.0, 1.5e-2), (4.0, 1e-2)] for each in run.trials if each.gap == 0
    }
    _, slow = curves.anytime_losses(run.trials, histories, np.array([0.5, 2, 5])).values()
    assert slow == pytest.approx([1, (1 + 3 * 0.5) / 4, 1 / 4])


def test_the_sooner_of_two_that_hit_ranks_first_whenever_it_stops(database):
    def outcome(name, task):
        found, stops = (0.007, 1.0) if name == "soon" else (0.22, 0.23)
        return replace(holding(task, 1e-2, seconds=stops), history=((found, 1e-2),))

    run = store_run(database, ["late", "soon"], outcome, points=10)
    first, second = leaderboard(run).records()
    assert (first["label"], first["ert_seconds"], second["mark"]) == (
        "Honest:how=soon",
        pytest.approx(0.007),
        "",
    )
    assert (first["proofs"], first["points_proved"]) == (None, 0)
    (row,) = versus_table(run, "Honest:how=late").records()
    assert (row["wins"], row["losses"], row["effect"], row["verdict"]) == (0, 10, 0, "loses: time")
    assert [each["mean_rank"] for each in ranks_table(run).records()] == [1, 2]


def test_copies_that_differ_by_a_steady_tenth_and_by_noise_tie(database):
    random = np.random.default_rng(0)

    def outcome(name, task):
        return holding(
            task, 1e-2, seconds=(1.1 if name == "cold" else 1) * random.lognormal(0, 0.2)
        )

    run = store_run(database, ["cold", "warm"], outcome, points=100)
    assert leaderboard(run).records()[1]["tied_with_above"]


def test_misses_count_in_the_expected_time_the_seeds_and_the_targets(database):
    def outcome(_, task):
        return holding(task, (1e-2, 1.02e-2, 1.2e-2)[task.seed], seconds=4.0)

    run = store_run(database, ["a"], outcome, seeds=3, time_limit=10)
    assert leaderboard(run).records()[0]["ert_seconds"] == 2 + 4 + 4
    assert list(seeds_table(run).records()[0].values())[-3:] == pytest.approx([0, 2, 20])
    (reached,) = targets_table(run, histories_of(database, run)).records()
    assert reached["percent_at_10"] == pytest.approx(100 * (10 + 4 + 2) / 30)


def test_a_run_cut_at_a_budget_equals_one_that_was_run_to_it(database):
    # Left at none, `chain` and `neighbours` would be fitted to each run's own budget.
    solvers = ["sa-qp:chain=3", "tabu-qp:neighbours=700", "perspective-bnb"]
    settings = {"instances": ["synthetic-85"], "cardinality": 10, "points": 3}
    short, long = (
        run_suite(database, small_suite(*solvers, evaluations=count, **settings))
        for count in (300, 3000)
    )
    cut = by_evaluations(database, long, 300)
    assert cut.left_out == ("perspective-bnb",)
    assert [each.trial.objective for each in cut.trials] == [
        each.trial.objective for each in short.trials if each.trial.evaluations
    ]
    assert "ert_evaluations" in leaderboard(cut).records()[0]
    record = export_run(database, long)[-1]
    assert len(record["incumbent_evaluations"]) == len(record["incumbents"]) > 1
    with pytest.raises(InputError, match="stopped after 3,000"):
        by_evaluations(database, long, 5000)


def test_time_makes_up_for_no_loss_and_giving_up_is_no_win(database):
    def outcome(name, task):
        if name != "hasty":
            return holding(task, 1e-2, seconds=1.0)
        return holding(task, 1e-2 * (1 + (task.point <= 4)), seconds=0.01)

    (pair,) = pairs_table(store_run(database, ["hasty", "sure"], outcome, points=20)).records()
    assert (pair["a"], pair["better"]) == ("Honest:how=sure", "unclear")

    def failing(name, task):
        return (
            holding(task, 1e-2)
            if task.point == 1
            else Outcome(Status.NO_SOLUTION, 1.0 if name == "tries" else 0.01)
        )

    (row,) = versus_table(
        store_run(database, ["quits", "tries"], failing, points=20), "Honest:how=quits"
    ).records()
    assert (row["wins"], row["verdict"], row["p_holm"]) == (0, "unclear", None)
