import numpy as np
import pytest
from scipy import stats
from support.driving import run_suite
from support.made_up import holding, store_run

from foliobench.model import Frontier
from foliobench.model.outcome import Outcome, Status
from foliobench.plans.suite import load_suite
from foliobench.reports.leaderboard import leaderboard
from foliobench.reports.pairs import pairs_table
from foliobench.scoring import curves
from foliobench.scoring.measures import deviations
from foliobench.scoring.significance import bootstrap_interval, holm, signed_rank_test
from foliobench.scoring.standings import standings


@pytest.mark.parametrize(
    ("count", "places", "method"),
    [(8, 9, "exact"), (40, 9, "exact"), (11, 0, stats.PermutationMethod()), (300, 1, "asymptotic")],
)
@pytest.mark.parametrize("seed", range(3))
def test_the_signed_rank_test_equals_scipy(count, places, method, seed):
    differences = np.random.default_rng(seed).normal(0.3, 2, count).round(places)
    expected = stats.wilcoxon(differences[differences != 0], method=method).pvalue
    assert signed_rank_test(differences).p_value == pytest.approx(expected, rel=1e-9)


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
    assert [row["tied_with_above"] for row in leaderboard(run).records()] == [False, not told_apart]
    (pair,) = pairs_table(run).records()
    assert pair["a_is_better"] == told_apart and pair["points"] >= points - 1
    assert pair["low_percent"] < pair["difference_percent"] < pair["high_percent"]


def test_changs_deviation_by_hand():
    frontier = Frontier(np.array([4.0, 2.0, 1.0]), np.array([36.0, 4.0, 1.0]))
    risks, returns = np.array([5.0, 2.2, 7.0, 1.5]), np.array([3.0, 2.0, 3.9, 0.75])
    expected = [100 * 0.5 / 3.5, 100 * 0.1 / 2.1, 100 * 0.1 / 4, 50]
    assert deviations(frontier, risks**2, returns) == pytest.approx(expected)


def test_changs_deviation_on_hang_seng_is_the_figure_that_the_field_reports(database, orlib_dir):
    suite = load_suite("chang").overridden(
        instances=["port1"], solvers=["perspective-bnb"], time_limit=30
    )
    (standing,) = standings(run_suite(database, suite, data_dir=orlib_dir).trials)
    assert standing.mean_deviation == pytest.approx(1.096, abs=0.003)
    assert standing.median_deviation == pytest.approx(1.218, abs=0.003)


def test_curves_charge_failures(database):
    def outcome(name, task):
        if name == "slow" and task.point == 1:
            return Outcome(Status.NO_SOLUTION, 3.0)
        return holding(task, 1e-2, seconds=2.0 if name == "fast" else 8.0)

    run = store_run(database, ["fast", "slow"], outcome, seeds=1, time_limit=10)
    fast, slow = curves.performance_ratios(run.trials, curves.time_to_hit, 10).values()
    assert (list(fast), list(slow)) == ([1] * 4, [4, 4, 4, 10])
    histories = {
        each.trial.id: [(1.0, 1.5e-2), (4.0, 1e-2)] for each in run.trials if each.gap == 0
    }
    _, slow = curves.anytime_losses(run.trials, histories, np.array([0.5, 2, 5])).values()
    assert slow == pytest.approx([1, (1 + 3 * 0.5) / 4, 1 / 4])
