import numpy as np
import pytest
from support.generated import FORMS, random_problem
from support.oracles import enumerated

from foliobench.adapter import Search
from foliobench.errors import InputError
from foliobench.markets.synthetic import synthetic_market
from foliobench.model import Constraints, Problem
from foliobench.solvers.relaxation.pruning import pruned
from foliobench.solvers.relaxation.relaxing import relaxed_weights
from foliobench.solvers.reporting import Rehearsal
from foliobench.solvers.slave.allocation import Allocator
from foliobench.solvers.slave.scaling import scale

RIVALS = ["ga-rar", "sa-qp", "tabu-qp"]
LARGE = Problem(synthetic_market(98), Constraints(10, min_weight=0.01), 0.004)


@pytest.mark.parametrize("at_most", [False, True])
@pytest.mark.parametrize("solver", RIVALS)
def test_they_find_small_optima_in_every_form(solve, solver, at_most):
    for seed, form in enumerate(FORMS * 2):
        problem = random_problem(seed, 12, 4, at_most, form=form)
        found, optimum = solve(problem, solver).portfolio, enumerated(problem)
        assert (found and problem.objective(found)) == pytest.approx(optimum)


@pytest.mark.parametrize("solver", [*RIVALS, "pbil-qp", "cga-qp"])
def test_pruning_keeps_to_what_the_continuous_optimum_holds(solve, solver):
    kept, weights = pruned(scale(LARGE), np.inf)[1], relaxed_weights(scale(LARGE), np.inf)
    assert set(np.flatnonzero(weights >= 0.005)) <= set(kept) and 20 <= len(kept) < 40
    assert set(solve(LARGE, f"{solver}:prune=true").portfolio.assets) <= set(kept)


class Listening(Rehearsal):
    def __init__(self, evaluations=None):
        self.evaluations, self.spent, self.reports = evaluations, 0, []

    def spend(self, evaluations):
        self.spent += evaluations

    def report(self, weights):
        self.reports.append((self.spent, weights.tolist()))


def test_evaluate_many_is_evaluate_for_each_row():
    rows = np.random.default_rng(0).random((300, 98)).argsort()[:, :10]
    one, many, limited = Listening(), Listening(), Listening(100)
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
    trial, order = Listening(), np.argsort(-LARGE.market.means)
    choices = sorted((order[:10], order[1:11]), key=Allocator(LARGE).objective)
    search = Search(LARGE, trial)
    search.report(Allocator(LARGE)(choices[0]).weights)
    search.evaluate(choices[1])
    assert len(trial.reports) == 1
