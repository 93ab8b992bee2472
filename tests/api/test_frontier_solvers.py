"""Solvers of single points in a sweep, and the solvers that evolve a whole frontier."""

import math
import sys
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from support.driving import task_for
from support.generated import LIMITS, mandated_problem, random_problem
from support.oracles import brute_force, convex_optimum

from foliobench.adapter import Claim, Unsupported
from foliobench.judging.verification import verify
from foliobench.markets.catalog import load_market
from foliobench.markets.critical_line import unconstrained_frontier
from foliobench.markets.synthetic import synthetic_market
from foliobench.model import Axes, Constraints, Limit, Lots, Mandate, Problem
from foliobench.model.front import hypervolume, points_of
from foliobench.model.reach import highest_return
from foliobench.solvers.multiobjective.repair import fixed_assets, repaired
from foliobench.solvers.multiobjective.solver import Nsga2
from foliobench.workers.worker import Worker


def whole(point):
    return replace(point.at(None), axes=Axes.of(unconstrained_frontier(point.market), point.market))


SMALL = whole(Problem(synthetic_market(8), Constraints(3, min_weight=0.05)))
CAPPED = Mandate((Limit("few", (0, 1, 2, 3), "<=", 0.3),), (0.125,) * 8, (0.001,) * 8)
FIXED = Mandate((Limit("hold", (0,), ">=", 1, True), Limit("exclude", (1,), "<=", 0, True)))
MANDATED = replace(SMALL, constraints=replace(SMALL.constraints, mandate=CAPPED))


@pytest.fixture(scope="module")
def run():
    worker = Worker()

    def run(problem, solver, evaluations=None, limit=60.0):
        name = solver if isinstance(solver, str) else f"{__file__}:{solver.__name__}"
        task = task_for(problem, name, limit)
        return worker.run(replace(task, evaluations=evaluations, clock="cpu"))

    yield run
    worker.close()


def noting(problem, trial, path="", least=1):
    """Needs `least` evaluations, uses all that it gets, and claims what is false of a frontier."""
    with open(path, "a") as file:  # noqa: PTH123
        print(problem.target_return, trial.seed, trial.evaluations, file=file)
    trial.spend(trial.evaluations - 1)
    if trial.evaluations < least:
        return None
    trial.evaluate(np.argsort(-problem.market.means)[:3])
    trial.report_bound(0.0)
    return Claim.OPTIMAL


def test_a_sweep_shares_the_budget_among_ever_finer_targets(run, tmp_path):
    outcome = run(SMALL, f"{__file__}:noting:path={tmp_path}/notes", 20_000)
    targets, seeds, budgets = np.loadtxt(tmp_path / "notes").T
    assert (outcome.status, outcome.bound) == ("feasible", None)
    assert budgets.sum() == outcome.usage.evaluations == 20_000
    assert len(set(seeds)) == len(seeds) > 9
    low, top = SMALL.axes.least_return, highest_return(SMALL).mean_return
    assert targets[0] < low
    assert 8 * (targets[1:9] - low) / (top - low) == pytest.approx([4, 8, 2, 6, 1, 5, 3, 7])


def test_a_slow_solver_gets_fewer_and_larger_shares(run, tmp_path):
    outcome = run(SMALL, f"{__file__}:noting:path={tmp_path}/notes,least=2000", 20_000)
    assert len(outcome.front) >= 2 and outcome.usage.evaluations <= 20_000


@pytest.mark.parametrize("problem", [SMALL, MANDATED], ids=["plain", "mandated"])
@pytest.mark.parametrize("solver", ["pbil-qp", "scip-miqp"])
def test_a_sweep_reaches_both_ends_of_the_true_frontier(run, problem, solver):
    outcome = run(problem, solver, limit=2.0 if solver == "scip-miqp" else 0.6)
    assert outcome.status == "feasible" and outcome.message is None
    least, most = outcome.front[0], outcome.front[-1]
    worthless = problem.axes.most_return - 1.1 * problem.axes.return_length
    assert least.variance == pytest.approx(brute_force(problem.at(worthless)), rel=1e-5)
    top = -brute_force(Problem(problem.market, problem.constraints, risk_weight=0.0))
    assert most.net_return == pytest.approx(top, rel=1e-5)


def population(problem, trial):
    hand_over(trial, problem.market.size)


def hand_over(trial, size):
    while trial.running():
        trial.spend(1)
        trial.report_many([np.arange(size) < 3] / np.float64(3))


def announced(problem, trial):
    assert problem.form == "frontier"
    trial.report_many([np.arange(problem.market.size) < 3] / np.float64(3))


def test_populations_need_no_flag_but_must_declare_mandates(run):
    outcome = run(SMALL, population, 1000)
    assert (len(outcome.front), outcome.usage.evaluations) == (1, 1000)
    assert run(SMALL, announced).front == outcome.front
    assert run(MANDATED, announced).status == "unsupported"


def aimed(problem, trial, target=0.0, how="many"):
    rows = [[0, 4, 5], [1, 6, 7], [2, 5, 7]]
    if how == "many":
        values = trial.evaluate_many(rows, targets=[target, -math.inf, math.inf])
    elif how == "each":
        values = list(map(trial.evaluate, rows, [target, -math.inf, math.inf]))
    else:
        values = trial.evaluate(rows[0]) if how == "bare" else trial.evaluate_many(rows, [0, 0])
    trial.record("finite", np.ravel(values[:2]).clip(-9, 9))
    assert tuple(values[2]) == (math.inf, -math.inf)


aimed.handles_frontiers = True


@pytest.mark.parametrize("problem", [SMALL, MANDATED], ids=["plain", "mandated"])
@pytest.mark.parametrize("how", ["many", "each"])
def test_a_selection_is_weighted_for_its_target(run, problem, how):
    def optimum(rows, **level):
        return convex_optimum(Problem(problem.market, problem.constraints, **level), rows)

    target = -optimum([0, 4, 5], risk_weight=0.0) - 1e-5
    outcome = run(problem, f"{__file__}:aimed:target={target},how={how}")
    variance, net_return, least, _ = dict(outcome.series)["finite"]
    assert variance == pytest.approx(optimum([0, 4, 5], target_return=target), rel=1e-5)
    assert least == pytest.approx(optimum([1, 6, 7]), rel=1e-5)
    assert net_return == pytest.approx(target)
    assert outcome.usage.evaluations == 3
    assert outcome.front[0].variance == pytest.approx(min(variance, least))


def test_targets_belong_to_frontiers_and_keep_to_the_budget(run):
    assert "needs a target" in run(SMALL, f"{__file__}:aimed:how=bare").message
    assert "3 selections, but targets" in run(SMALL, f"{__file__}:aimed:how=short").message
    assert "takes no target" in run(SMALL.at(0.0), aimed).message
    assert dict(run(SMALL, aimed, 1).series)["finite"][2:] == (9, -9)


SCRIPT = f"""#!{sys.executable}
import sys
print("handles-frontiers\\nready", flush=True)
for line in sys.stdin:
    word, *rest = line.split()
    if word == "axes":
        least_return = rest[2]
    if word == "solve":
        print("evaluate-at", least_return, 0, 4, 5, flush=True)
        print("bound", -1 - sum(map(float, input().split())))
        print("portfolio 0 .9 4 .05 5 .05\\nportfolio 0 .05 4 .9 5 .05\\ndone", flush=True)
"""


def test_an_executable_supplies_a_front(run, tmp_path):
    (tmp_path / "mine").write_text(SCRIPT)
    (tmp_path / "mine").chmod(0o755)
    outcome = run(SMALL, str(tmp_path / "mine"))
    first = outcome.front[0]
    assert first.variance == pytest.approx(
        convex_optimum(SMALL.at(SMALL.axes.least_return), [0, 4, 5]), rel=1e-5
    )
    assert outcome.bound == pytest.approx(-1 - first.variance - first.net_return)
    assert outcome.usage.evaluations == 1


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize("at_most", [False, True])
def test_repair_gives_portfolios_and_leaves_them_alone(limits, at_most):
    problem, random = (
        random_problem(3, 9, 4, at_most, limits=limits).at(None),
        np.random.default_rng(0),
    )
    weights = repaired(random.normal(0.1, 0.3, (200, 9)), problem, fixed_assets(problem), random)
    valid = weights[abs(weights.sum(axis=1) - 1) < 1e-12]
    assert len(valid) == 200 or (limits == "by-asset" and len(valid) > 50)
    for row in valid:
        verify(problem, np.arange(9), row)
    valid = valid[at_most | (np.count_nonzero(valid, axis=1) == 4)]  # empty places are filled anew
    assert repaired(valid, problem, fixed_assets(problem), random) == pytest.approx(
        valid, abs=1e-12
    )


@pytest.mark.parametrize("solver", ["nsga-2", "moea-d"])
def test_evolution_comes_close_to_the_exact_sweep(run, solver):
    problem = whole(Problem(synthetic_market(20), Constraints(5, True, 0.02)))
    outcome = run(problem, solver, 5010)
    assert outcome.usage.evaluations == 5010 and outcome.message is None
    exact = run(problem, "perspective-bnb", limit=0.5).objective(problem)
    assert outcome.objective(problem) == pytest.approx(exact, rel=0.01)
    assert run(whole(mandated_problem(1, 6, 3)), solver).status == "unsupported"


@pytest.mark.parametrize("at_most", [False, True])
@pytest.mark.parametrize(
    ("lots", "max_cash"),
    [
        (Lots(0.008), 0),
        (Lots(0.03), 0.1),
        (None, 0.3),
        (Lots(tuple(np.arange(1, 10) / 397)), 0.005),
    ],
)
def test_repair_finds_whole_lots_and_keeps_them(lots, max_cash, at_most):
    rules = Constraints(4, at_most, 0.01, 0.6, FIXED, lots=lots, max_cash=max_cash)
    problem, random = Problem(synthetic_market(9), rules), np.random.default_rng(0)
    fixed = fixed_assets(problem)
    rows = repaired(random.normal(0.1, 0.2, (200, 9)), problem, fixed, random)
    valid = rows[rows.sum(axis=1) >= 1 - max_cash - 1e-10]
    assert len(valid) >= (140 if max_cash == 0.005 else 195)
    for row in valid:
        verify(problem, np.arange(9), row)
    assert repaired(valid, problem, fixed, random) == pytest.approx(valid, abs=1e-12)


@pytest.mark.parametrize("solver", ["nsga-2", "moea-d", "perspective-bnb", "pbil-ls"])
def test_a_frontier_in_lots_is_that_of_all_lots(run, solver):
    market = load_market("synthetic-index-5")
    problem = whole(Problem(market, Constraints(3, False, 0.1, 1, FIXED, Lots(0.1), 0.2)))
    every = [
        problem.portfolio(np.array([0, *pair]), np.array(counts) / 10)
        for pair in ((2, 3), (2, 4), (3, 4))
        for counts in product(range(1, 9), repeat=3)
        if 8 <= sum(counts) <= 10
    ]
    outcome = run(problem, solver, {"pbil-ls": 20_000, "perspective-bnb": None}.get(solver, 1500))
    assert (outcome.status, outcome.curve, outcome.bound) == ("feasible", None, None)
    assert "failed" not in (outcome.message or "")
    best = hypervolume(points_of(every, problem.axes))
    share = 0.9999 if solver == "perspective-bnb" else 0.99  # some lie between the finest targets
    assert 0 < share * best <= -outcome.objective(problem) <= best + 1e-12


def test_the_pymoo_example_keeps_to_a_mandate_and_a_budget(run):
    example = Path(__file__).parents[2] / "examples/pymoo_plugin.py"
    outcome = run(MANDATED, f"{example}:sms_emoa", 3050)
    assert outcome.usage.evaluations == 3050 and outcome.message is None
    exact = run(MANDATED, "perspective-bnb").objective(MANDATED)
    assert outcome.objective(MANDATED) == pytest.approx(exact, rel=0.01)


def test_without_pymoo_it_says_how_to_install_it(monkeypatch):
    for name in list(sys.modules):
        if name.startswith(("pymoo", "foliobench.solvers.multiobjective.algorithms")):
            monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "pymoo", None)
    with pytest.raises(Unsupported, match=r"pip install -e '\.\[pymoo\]'"):
        Nsga2().warm_up()
