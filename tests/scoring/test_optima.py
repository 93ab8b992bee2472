import pytest
from support.driving import run_suite, small_suite
from support.reference import reference_points

from foliobench.markets.catalog import GROUPS
from foliobench.plans.plan import make_plan
from foliobench.plans.suite import built_in_suites, load_suite
from foliobench.reports.leaderboard import leaderboard
from foliobench.scoring.optima import shipped_frontiers, shipped_optima
from foliobench.solvers.slave.allocation import Allocator


def assert_shipped(suite, data_dir=None):
    """Each problem has a row, and the row's assets, or its curve, give its objective."""
    for _, problem in make_plan(suite.overridden(solvers=["cga-qp"]), data_dir).points:
        row = shipped_optima()[problem.key]
        if problem.axes:
            hypervolume = shipped_frontiers()[problem.key].hypervolume(problem.axes)
            stored = -float(row["objective"]), -float(row["bound"])
            assert stored == pytest.approx((hypervolume, hypervolume), rel=1e-7)
        elif row["status"] != "infeasible":
            found = Allocator(problem)(int(name) - 1 for name in row["assets"].split())
            assert found.objective == pytest.approx(float(row["objective"]), rel=1e-9)
            is_closed = float(row["bound"]) == pytest.approx(found.objective, rel=1e-7)
            assert is_closed == (row["status"] == "optimal")


def test_the_synthetic_suites_are_covered():
    assert_shipped(load_suite("default").overridden(instances=["synthetic"]))
    for suite in map(load_suite, ("hard", "tracking")):
        assert_shipped(suite.overridden(instances=suite.fallback))
    assert_shipped(load_suite("frontiers").overridden(instances=["synthetic"]))


@pytest.mark.parametrize("name", built_in_suites())
def test_every_built_in_suite_is_covered(name, orlib_dir):
    assert_shipped(load_suite(name), orlib_dir)


@pytest.mark.parametrize("at_most", [False, True])
def test_they_agree_with_the_outside_reference(at_most, reference_dir, orlib_dir):
    for name in GROUPS["orlib"]:
        for point in reference_points(reference_dir, orlib_dir, name, at_most):
            variance = shipped_optima()[point.problem.key]["variance"]
            assert float(variance or -1) == pytest.approx(point.variance or -1, rel=1e-6)


def test_the_frontiers_agree_with_the_outside_reference(reference_dir, orlib_dir):
    plan = make_plan(load_suite("frontiers").overridden(solvers=["cga-qp"]), orlib_dir)
    for _, problem in plan.points:
        curve = shipped_frontiers()[problem.key]
        for point in reference_points(reference_dir, orlib_dir, problem.market.name, False):
            variance = curve.variance_at(point.problem.target_return)
            assert variance == pytest.approx(point.variance or float("inf"), rel=1e-6)


def test_a_heuristic_alone_is_scored_against_them(database):
    run = run_suite(database, load_suite("smoke").overridden(solvers=["cga-qp"], time_limit=30))
    assert "proved optimum at every" in leaderboard(run).notes[0]
    assert min(each.gap for each in run.trials if each.trial.point == 3) > 0


def test_a_proof_from_one_run_serves_the_others(database):
    before = run_suite(database, small_suite("cga-qp"))
    assert not any(each.proved for each in before.references.values())
    run_suite(database, small_suite("perspective-bnb"))
    after = run_suite(database, small_suite("cga-qp"))
    assert all(each.proved for each in after.references.values())
