"""Whole runs and budgets of the rivals, and the evaluations that a Python solver asks for."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.generated import FORMS, random_problem
from support.oracles import enumerated

from foliobench.adapter import Search
from foliobench.errors import InputError
from foliobench.markets.synthetic import synthetic_market
from foliobench.model import Constraints, Problem
from foliobench.plugins.registry import find_solver
from foliobench.solvers.relaxation.pruning import pruned
from foliobench.solvers.relaxation.relaxing import relaxed_weights
from foliobench.solvers.reporting import SilentTrial
from foliobench.solvers.rivals.budget import EvaluationBudget, budget_of
from foliobench.solvers.slave.allocation import Allocator
from foliobench.solvers.slave.scaling import scale

RIVALS = ["ga-rar", "sa-qp", "tabu-qp"]
LARGE = Problem(synthetic_market(98), Constraints(10, min_weight=0.01), 0.004)
WIDE = Problem(synthetic_market(300), Constraints(40, min_weight=0.01), 0.002)


@pytest.mark.parametrize("at_most", [False, True])
@pytest.mark.parametrize("solver", [*RIVALS, *(f"{name}:warm_start=true" for name in RIVALS)])
def test_the_rivals_find_small_optima_in_every_form(solve, solver, at_most):
    for seed, form in enumerate(FORMS * 2):
        problem = random_problem(seed, 12, 4, at_most, form=form)
        found, optimum = solve(problem, solver).portfolio, enumerated(problem)
        assert (found and problem.objective(found)) == pytest.approx(optimum)


@pytest.mark.parametrize("solver", [*RIVALS, "pbil-qp", "cga-qp"])
def test_pruning_keeps_to_what_the_continuous_optimum_holds(solve, solver):
    kept, weights = pruned(scale(LARGE), np.inf)[1], relaxed_weights(scale(LARGE), np.inf)
    assert set(np.flatnonzero(weights >= 0.005)) <= set(kept) and 20 <= len(kept) < 40
    assert set(solve(LARGE, f"{solver}:prune=true").portfolio.assets) <= set(kept)


class RecordingTrial(SilentTrial):
    """It keeps each reported portfolio, with the evaluations spent up to then."""

    def __init__(self, evaluations=None):
        self.evaluations, self.spent, self.reports = evaluations, 0, []

    def spend(self, evaluations):
        self.spent += evaluations

    def report(self, weights):
        self.reports.append((self.spent, weights.tolist()))


def solver_named(name, **params):
    kind = find_solver(name)[2]
    return kind(kind.Params(**params))


def trial_after(solver, problem, trial):
    solver.solve(problem, trial)
    return trial


def test_pruning_makes_up_the_number_with_the_heaviest():
    problem = scale(Problem(LARGE.market, Constraints(10, min_weight=0.1), 0.004))
    kept, weights = pruned(problem, np.inf)[1], relaxed_weights(problem, np.inf)
    assert (weights >= 0.05).sum() < 20 < (weights > 0).sum()
    assert set(kept) == set(np.argsort(-weights)[:20])


def test_pruning_then_makes_up_the_number_with_the_lowest_reduced_costs():
    market = LARGE.market
    problem = scale(replace(LARGE, target_return=np.quantile(market.means, 0.95)))
    kept, weights = pruned(problem, np.inf)[1], relaxed_weights(problem, np.inf)
    # On the held assets, the variance's gradient is a price of the budget plus a price of return.
    held, gradient = weights > 0, 2 * market.covariance @ weights
    prices = np.polyfit(market.means[held], gradient[held], 1)
    reduced_costs = gradient - np.polyval(prices, market.means)
    assert 2 < held.sum() < 20
    assert set(kept) == set(np.argsort(reduced_costs)[:20])


def test_the_budget_is_the_evaluations_or_an_estimate_from_the_limit():
    short, long = RecordingTrial(), RecordingTrial()
    short.time_limit, long.time_limit = 1.0, 10.0
    assert budget_of(scale(WIDE), RecordingTrial(123), None) == EvaluationBudget(
        123, runs_to_limit=False
    )
    assert budget_of(scale(WIDE), short, None).runs_to_limit
    wide, longer, narrow = (
        budget_of(scale(problem), trial, 3).evaluations
        for problem, trial in ((WIDE, short), (WIDE, long), (LARGE, short))
    )
    assert longer // 10 == wide < narrow / 4


@pytest.mark.parametrize("evaluations", [100, 3000, 20_000])
def test_annealing_cools_within_its_budget(evaluations):
    trial = trial_after(solver_named("sa-qp", restarts=0), WIDE, RecordingTrial(evaluations))
    assert 0.75 * evaluations < trial.spent < evaluations


def test_annealing_cools_by_the_clock_only_if_the_time_limit_is_its_only_limit():
    endless, finite = (
        EvaluationBudget(1000, runs_to_limit=True),
        EvaluationBudget(1000, runs_to_limit=False),
    )
    assert solver_named("sa-qp").schedule(300, 40, endless).follows_clock
    assert not solver_named("sa-qp").schedule(300, 40, finite).follows_clock
    assert not solver_named("sa-qp", chain=3).schedule(300, 40, endless).follows_clock


def test_samples_and_populations_grow_with_the_budget_up_to_a_limit():
    budgets = [EvaluationBudget(count, False) for count in (1, 12_000, 10**9, 10**12)]
    samples = [solver_named("tabu-qp").settings(40, False, each).neighbours for each in budgets]
    members = [solver_named("ga-rar").settings(40, each).members for each in budgets]
    for sizes in (samples, members):
        assert 1 < sizes[0] < sizes[1] < sizes[2] == sizes[3]


def test_tabu_search_moves_as_soon_as_it_can_improve():
    fitted = solver_named("tabu-qp").settings(40, False, EvaluationBudget(2000, False)).neighbours
    eager, patient = (
        trial_after(solver_named("tabu-qp", neighbours=neighbours), WIDE, RecordingTrial(2000))
        for neighbours in (None, fitted)
    )
    assert eager.reports != patient.reports


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("sa-qp", {"chain": 0.5}),
        ("tabu-qp", {"neighbours": 50, "patience": 5}),
        ("ga-rar", {"population": 30, "mutation": 0.0, "patience": 300}),
    ],
)
def test_explicit_values_do_not_depend_on_the_budget(name, params):
    short, long = (
        trial_after(
            solver_named(name, restarts=None, **params), LARGE, RecordingTrial(count)
        ).reports
        for count in (1000, 8000)
    )
    assert short == [report for report in long if report[0] <= 1000] != []


@pytest.mark.parametrize("name", RIVALS)
def test_a_trial_that_stops_by_itself_ignores_how_much_time_is_left(name):
    first, second = RecordingTrial(), RecordingTrial()
    first.time_limit = second.time_limit = 0.01
    first.remaining, second.remaining = lambda: 1e3, lambda: 1e6
    for trial in (first, second):
        trial_after(solver_named(name, restarts=1), LARGE, trial)
    assert first.reports == second.reports and first.spent == second.spent


@pytest.mark.parametrize("name", RIVALS)
def test_a_warm_start_begins_with_the_heaviest_assets(name):
    trial = trial_after(solver_named(name, warm_start=True), LARGE, RecordingTrial(1))
    heaviest = np.argsort(-relaxed_weights(scale(LARGE), np.inf))[:10]
    assert set(np.flatnonzero(trial.reports[0][1])) == set(heaviest)


def test_the_swap_search_baseline_finds_a_small_optimum():
    source = Path(__file__).parents[2] / "benchmarks" / "swap_search.py"
    problem, trial = Problem(synthetic_market(12), Constraints(4), 0.003), RecordingTrial(500)
    runpy.run_path(str(source))["swap_search"](problem, Search(problem, trial))
    weights = np.array(trial.reports[-1][1])
    assert weights @ problem.market.covariance @ weights == pytest.approx(enumerated(problem))
    assert trial.spent == 500


def test_evaluate_many_is_evaluate_for_each_row():
    rows = np.random.default_rng(0).random((300, 98)).argsort()[:, :10]
    one, many, limited = RecordingTrial(), RecordingTrial(), RecordingTrial(100)
    search = Search(LARGE, one)
    values = [search.evaluate(row) for row in rows]
    assert Search(LARGE, many).evaluate_many(rows.astype(np.int32)).tolist() == values
    assert one.reports == many.reports and many.spent == 300 and np.isinf(values).any()
    assert Search(LARGE, limited).evaluate_many(rows).tolist() == values[:100] + [np.inf] * 200
    with pytest.raises(InputError, match="from 0 to 97"):
        search.evaluate_many(rows + 90)
    with pytest.raises(InputError, match="2-D array"):
        search.evaluate_many(rows[0])


def test_a_selection_may_come_in_any_container_and_order():
    allocator, assets = Allocator(LARGE), np.argsort(-LARGE.market.means)[:10].tolist()
    forms = [assets, assets[::-1], set(assets), iter(assets), tuple(assets), assets * 12]
    assert len({allocator.objective(each) for each in forms}) == 1
    with pytest.raises(InputError, match="9 different assets"):
        allocator.objective([assets[1], *assets[1:]])


def test_evaluate_does_not_replace_a_better_portfolio_of_its_own():
    trial, order = RecordingTrial(), np.argsort(-LARGE.market.means)
    choices = sorted((order[:10], order[1:11]), key=Allocator(LARGE).objective)
    search = Search(LARGE, trial)
    search.report(Allocator(LARGE)(choices[0]).weights)
    search.evaluate(choices[1])
    assert len(trial.reports) == 1
