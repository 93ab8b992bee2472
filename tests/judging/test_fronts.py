import threading
from contextlib import closing
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from support import front_solvers
from support.driving import small_suite, task_for
from support.generated import LIMITS, mandated_problem, random_problem

from foliobench.errors import InputError
from foliobench.judging import fronts
from foliobench.judging.events import Bound, CurveReport, Ended, PopulationReport
from foliobench.judging.fronts import verified_curve
from foliobench.judging.judge import Judge
from foliobench.judging.populations import are_valid, matrix_of, variances_and_returns, verified
from foliobench.model import Portfolio
from foliobench.model.bracket import IntervalBound
from foliobench.model.curve import Segment
from foliobench.model.front import FRONT_LIMIT, best_subset, hypervolume
from foliobench.plans.plan import make_plan
from foliobench.workers.worker import Interrupted, Worker

SOLVERS = Path(front_solvers.__file__)


def whole(**settings):
    suite = small_suite("pbil-ls", **{"form": "frontier", "cardinality": 2, **settings})
    ((_, problem),) = make_plan(suite).points
    return problem


def pair_segments(problem):
    """On the two assets with the highest means, and on the two with the lowest."""
    order, ends = np.argsort(problem.market.means), np.array([0.1, 0.9])
    return [Segment.of(problem, pair, ends[::-1], ends) for pair in (order[-2:], order[:2])]


@pytest.mark.parametrize("limits", LIMITS)
def test_many_portfolios_are_judged_as_each_is_alone(limits):
    verdicts = []
    for seed in range(16):
        pose = mandated_problem if seed % 4 else random_problem
        problem = pose(seed, 6, 3, at_most=seed % 3 == 0, limits=limits).at(None)
        random, rows = np.random.default_rng(seed), []
        for count in random.integers(1, 5, 30):
            weights = random.dirichlet(np.full(count, random.choice([1, 100, 1e20])))
            weights[0] += random.choice([0, 0, 0, 0, 5e-9, 2e-8, np.nan, -2])
            rows.append((np.sort(random.choice(6, count, replace=False)), weights))
        matrix = matrix_of(rows, 6)
        alone = [verified(problem, matrix, row) for row in range(len(rows))]
        valid = are_valid(problem, matrix)
        assert valid.tolist() == [isinstance(each, Portfolio) for each in alone]
        expected = [(alone[row].variance, alone[row].net_return) for row in np.flatnonzero(valid)]
        assert np.allclose(
            np.ravel(variances_and_returns(problem, matrix[valid]), "F"), np.ravel(expected)
        )
        verdicts += valid.tolist()
    assert 0 < sum(verdicts) < len(verdicts)


def test_many_portfolios_pay_for_their_trades_as_each_does_alone():
    costs = []
    for seed in range(12):
        problem = mandated_problem(seed, 6, 3).at(None)
        random = np.random.default_rng(seed)
        rows = [(np.array(each), random.dirichlet([1, 1])) for each in combinations(range(6), 2)]
        alone = [problem.portfolio(*each) for each in rows]
        _, returns = variances_and_returns(problem, matrix_of(rows, 6))
        assert returns == pytest.approx([each.net_return for each in alone], abs=1e-12)
        costs += [each.cost for each in alone]
    assert max(costs) > 1e-6


@pytest.mark.parametrize("seed", range(24))
def test_the_best_subset_is_the_best_of_all_subsets(seed):
    random = np.random.default_rng(seed)
    risks = np.sort(random.uniform(-0.1, 1.2, 10)) if seed % 3 else np.arange(10) / 8
    shortfalls = np.sort(random.uniform(0, 1.2, 10))[::-1] if seed % 3 else 1 - risks
    points = random.permutation(np.c_[risks, shortfalls + 0.3 * (seed % 2) * random.random(10)])
    for count in range(1, 10):
        chosen = best_subset(points, count)
        best = max(hypervolume(points[list(each)]) for each in combinations(range(10), count))
        assert len(set(chosen)) == len(chosen) <= count
        assert hypervolume(points[chosen]) == pytest.approx(best, abs=1e-12)


def test_a_return_that_is_higher_only_by_rounding_makes_up_for_no_risk():
    points = np.array([[0.3, np.nextafter(0.5, 0)], [0.2, 0.5], [0.4, 0.5 - 1e-9]])
    assert best_subset(points, 3).tolist() == [1, 2]


@pytest.mark.parametrize("singly", ["true", "false"])
def test_a_front_is_the_valid_portfolios_that_are_not_dominated(solve, singly):
    problem, solver = whole(cardinality=3), f"{SOLVERS}:Sampler:spoiled=2,singly={singly}"
    outcome = solve(problem, solver)
    random = np.random.default_rng(task_for(problem, solver).solver_seed)
    rows = np.vstack([front_solvers.random_rows(problem, random, 20)[2:] for _ in range(20)])
    pairs = [(x @ problem.market.covariance @ x, x @ problem.market.means) for x in rows]
    best = sorted(a for a in pairs if not any(b[0] < a[0] and b[1] > a[1] for b in pairs))
    assert np.allclose([(each.variance, each.net_return) for each in outcome.front], best)
    assert outcome.status == "feasible" and outcome.curve is None
    assert outcome.message.startswith("40 of its 400 portfolios failed verification, the first")
    values = [value for _, value in outcome.history]
    assert values == sorted(set(values), reverse=True) and values[-1] == outcome.objective(problem)
    assert outcome.history_evaluations[0] == 20


def test_judging_early_to_save_memory_changes_nothing(solve, monkeypatch):
    problem, solver = whole(cardinality=3), f"{SOLVERS}:Sampler:spoiled=2"
    waited = solve(problem, solver)
    monkeypatch.setattr(fronts, "_MAX_PENDING_BYTES", 2000)
    early = solve(problem, solver)
    assert (early.front, early.message) == (waited.front, waited.message)


def test_a_front_gains_nothing_after_the_budget_or_the_time_limit():
    problem, worker, events = whole(cardinality=3), Worker(), []
    with closing(worker):
        short = worker.run(task_for(problem, f"{SOLVERS}:Sampler:generations=5"))
        task = task_for(problem, f"{SOLVERS}:Sampler")
        assert worker.run(replace(task, evaluations=100)).front == short.front
        assert worker.run(task, events.append).front != short.front
    judge = Judge(problem, 5.0, None)
    for second, event in enumerate((e for e in events if isinstance(e, PopulationReport)), start=1):
        judge.record(replace(event, seconds=second))
    assert judge.outcome(Ended(20.0)).front == short.front


def test_reports_that_come_close_together_count_as_of_the_last():
    problem = whole()
    judge, (segment, *_) = Judge(problem, 5.0, None), pair_segments(problem)
    judge.record(CurveReport(1.0, (segment.cut(segment.start, segment.start),)))
    judge.record(CurveReport(1.05, (segment,)))
    assert [seconds for seconds, _ in judge.outcome(Ended(2.0)).history] == [1.05]


def test_an_invalid_segment_is_dropped_and_takes_the_proof_with_it():
    problem = whole()
    good, other = pair_segments(problem)
    short_sale = Segment.of(problem, np.array(other.assets), other.first, np.array([-1.0, 2.0]))
    judge = Judge(problem, 5.0, None)
    judge.record(CurveReport(1.0, (good, short_sale), (IntervalBound(-np.inf, np.inf),)))
    outcome = judge.outcome(Ended(2.0))
    assert {each.assets for each in outcome.curve.segments} == {good.assets}
    assert outcome.message.startswith("1 of its 2 segments failed") and not outcome.intervals


def test_only_invalid_portfolios_make_an_invalid_trial(solve):
    outcome = solve(whole(), f"{SOLVERS}:Sampler:spoiled=20")
    assert outcome.status == "invalid" and "400 of its 400" in outcome.message


def test_many_portfolios_for_one_point_stand_for_the_best_valid_one(solve):
    problem = whole(cardinality=3)
    problem = problem.at(float(np.median(problem.market.means)))
    solver = f"{SOLVERS}:Sampler:spoiled=2"
    random = np.random.default_rng(task_for(problem, solver).solver_seed)
    rows = np.vstack([front_solvers.random_rows(problem, random, 20)[2:] for _ in range(20)])
    rows = rows[rows @ problem.market.means >= problem.target_return]
    least = min(x @ problem.market.covariance @ x for x in rows)
    assert solve(problem, solver).portfolio.variance == pytest.approx(least)


def test_a_curve_is_rebuilt_from_its_weights_and_proved_by_its_own_hypervolume(solve):
    problem = whole()
    honest, boastful = (solve(problem, f"{SOLVERS}:Pairs:boast={factor}") for factor in (1, 2))
    assert honest.status == "optimal" and honest.front == boastful.front
    assert 0.99 * FRONT_LIMIT < len(honest.front) <= FRONT_LIMIT
    assert honest.attained(problem) == pytest.approx(honest.bound, rel=1e-8)
    assert 1e-5 < honest.objective(problem) - honest.attained(problem) < 1e-3


def test_a_segment_may_not_pass_under_a_minimum_weight():
    ends = np.array([0.5, 0.5, 0.0]), np.array([0.3, 0.3, 0.4])
    for least, kept in ((0.0, True), (0.01, False)):
        problem = whole(cardinality=3, at_most=True, min_weight=least)
        curve, fault = verified_curve(problem, [Segment.of(problem, np.arange(3), *ends)])
        assert (bool(curve.segments), fault is None) == (kept, kept)


def test_an_interrupted_or_killed_trial_keeps_its_curve_and_bound():
    worker, task = Worker(), task_for(whole(), f"{SOLVERS}:Pairs:hang=true")
    killed = worker.run(replace(task, time_limit=0.5))

    def stop_at_the_bound(event):
        if isinstance(event, Bound):
            threading.Thread(target=worker.interrupt).start()

    with pytest.raises(Interrupted) as stopped:
        worker.run(task, stop_at_the_bound)
    for outcome in (killed, stopped.value.outcome):
        assert outcome.killed and outcome.status == "feasible"
        assert outcome.curve and outcome.intervals and outcome.bound < 0


def test_a_whole_frontier_has_no_span_and_no_points(caplog):
    with pytest.raises(InputError, match="whole frontier, not the span"):
        whole(span=(0, 0.5))
    suite = small_suite("pbil-ls", form="frontier").overridden(points=7)
    assert "--points has no effect" in caplog.text and make_plan(suite).suite.points == 1
