"""`perspective-bnb` on whole frontiers, against every selection's own frontier."""

import csv
import math
from dataclasses import replace
from itertools import count as counting
from itertools import pairwise

import numpy as np
import pytest
from support.generated import LIMITS, SHAPES, mandated_problem, random_market, random_problem
from support.oracles import brute_force, selections

from foliobench.adapter import Claim
from foliobench.judging.frontier_result import FrontierResult
from foliobench.judging.verification import verify
from foliobench.markets.catalog import load_instance
from foliobench.markets.critical_line import unconstrained_frontier
from foliobench.model import Axes, Constraints, Mandate, Market, Problem
from foliobench.model.bracket import Bracket
from foliobench.model.curve import Curve
from foliobench.solvers.local_search.frontier import CurveSearch
from foliobench.solvers.perspective import search
from foliobench.solvers.perspective.frontier import FrontierProof
from foliobench.solvers.perspective.point import PointProof
from foliobench.solvers.reporting import SilentTrial
from foliobench.solvers.slave.fitness import evaluate_held, new_slave
from foliobench.solvers.slave.scaling import INFEASIBLE, scale

# From independent proofs at 1,000 targets: the selections, and the hypervolume's bracket.
OR_LIBRARY = {
    "port1": (11, 0.959568, 0.960367),
    "port2": (18, 1.062395, 1.063178),
    "port3": (29, 0.993869, 0.994675),
    "port4": (32, 1.049551, 1.050408),
    "port5": (16, 1.081516, 1.082384),
}


def whole(problem):
    """The whole frontier of the problem's market and constraints."""
    axes = Axes.of(unconstrained_frontier(problem.market), problem.market)
    return Problem(problem.market, problem.constraints, axes=axes)


def varied(seed, size, count):
    make = mandated_problem if seed % 7 < 3 else random_problem
    kinds = {"shape": SHAPES[seed % 6], "limits": LIMITS[seed // 6 % 5]}
    return whole(make(seed, size, count, at_most=seed % 11 < 5, **kinds))


class RecordingTrial(SilentTrial):
    time_limit, segments, intervals = 30.0, (), ()

    def _report_curve(self, segments, intervals=()):
        self.segments, self.intervals = tuple(segments), tuple(intervals)

    def record(self, name, values):
        setattr(self, name, values[-1])


def proved(problem):
    trial = RecordingTrial()
    claim = FrontierProof(problem, trial).run()
    return claim, Bracket(problem.market, Curve(trial.segments), trial.intervals)


def targets_for(problem, curve):
    """Evenly spaced ones, and some just inside and outside each segment."""
    means, near = problem.market.means, 1e-6 * problem.market.return_scale
    edges = [edge for each in curve.segments for edge in (each.start, each.end)]
    beside = [edge + side for edge in edges for side in (-near, near)]
    return sorted({*np.linspace(means.min() - 0.021, means.max() + near, 23), *beside})


def envelope_at(problem, targets):
    """The least variance of any selection, each solved at each target by itself."""
    market, slave = problem.market, new_slave(scale(problem.at(None)), problem.max_count)
    chosen, least = [np.array(each) for each in selections(problem)], []
    for target in targets:
        slave.block.level.value = max(target / market.return_scale, slave.problem.level)
        best = min((evaluate_held(slave, each, len(each)) for each in chosen), default=INFEASIBLE)
        least.append(best * market.variance_scale if best < INFEASIBLE else math.inf)
    return np.array(least)


def assert_brackets(problem, bracket, targets, truth, exactly):
    noise = 2e-12 * problem.market.variance_scale
    upper = np.array([bracket.curve.variance_at(each) for each in targets])
    lower = np.array([bracket.bound.variance_at(each) for each in targets])
    assert (lower <= truth + noise).all() and (upper >= truth * (1 - 1e-8) - noise).all()
    if exactly:
        assert upper == pytest.approx(truth, rel=2e-7, abs=noise)
        assert lower == pytest.approx(truth, rel=2e-7, abs=noise)


@pytest.fixture
def no_local_search(monkeypatch):
    """With no local search along the curve, the tree has to find its selections."""
    monkeypatch.setattr(CurveSearch, "search_along", lambda *_: None)


def test_it_is_the_lower_envelope_of_every_selection(no_local_search):
    jumps = flats = impossible = 0
    for seed in range(90):
        problem = varied(seed, 7 + seed % 3, 2 + seed % 3)
        claim, bracket = proved(problem)
        segments, targets = bracket.curve.segments, targets_for(problem, bracket.curve)
        assert claim is (Claim.OPTIMAL if segments else Claim.INFEASIBLE), seed
        assert_brackets(problem, bracket, targets, envelope_at(problem, targets), exactly=True)
        jumps += any(b.low > 1.01 * a.high for a, b in pairwise(segments))
        flats += any(b.start > a.end + 1e-5 for a, b in pairwise(segments))
        impossible += not segments
    assert min(jumps, flats, impossible) > 5


def test_its_portfolios_agree_with_cvxpy(solve):
    for seed in (0, 1, 4, 9, 15):
        problem = varied(seed, 5, 2)
        curve = solve(problem, "perspective-bnb").curve
        for segment in curve.segments[::2] if curve else ():
            target = (segment.start + segment.end) / 2 - 1e-9 * problem.market.return_scale
            point = problem.at(target)
            portfolio = verify(point, np.array(segment.assets), segment.weights_at(target))
            close = pytest.approx(brute_force(point), rel=1e-5, abs=1e-8 * point.objective_scale)
            assert portfolio.variance == close == curve.variance_at(target)


def test_the_bound_holds_wherever_it_is_stopped(no_local_search, monkeypatch):
    left_open = 0
    for seed in range(26):
        problem, looks = varied(seed, 11, 4), counting()
        allowed = 3 + 7 * (seed % 13)
        monkeypatch.setattr(
            search.SharedState, "is_over", lambda *_, n=looks, m=allowed: next(n) > m
        )
        claim, bracket = proved(problem)
        targets = targets_for(problem, bracket.curve)[::2]
        truth = envelope_at(problem, targets)
        assert_brackets(problem, bracket, targets, truth, exactly=claim is Claim.OPTIMAL)
        left_open += claim is None
        closed = [not any(a <= at <= b for a, b in bracket.open_ranges) for at in targets]
        assert_brackets(problem, bracket, np.array(targets)[closed], truth[closed], exactly=True)
    assert left_open > 10


@pytest.mark.parametrize("least", [0.0, 1e-4])
def test_selections_that_tie_do_not_stall_it(least):
    market = random_market(3, 30)
    claim, bracket = proved(whole(Problem(market, Constraints(22, True, least))))
    free = unconstrained_frontier(market)
    found = [bracket.curve.variance_at(each) for each in free.returns[1::50]]
    assert claim is Claim.OPTIMAL and found == pytest.approx(free.variances[1::50], rel=1e-5)


@pytest.mark.parametrize(
    ("clones", "constraints"),
    [
        (0, Constraints(15, True, 1e-3)),
        (0, Constraints(15, False, 1e-4)),
        (5, Constraints(15, False, 0.0, 0.4)),
    ],
    ids=str,
)
def test_small_minimum_weights_take_few_nodes(clones, constraints):
    plain, copied = random_market(14, 18), np.arange(18) % (18 - clones)
    market = Market("small", plain.means[copied], plain.covariance[np.ix_(copied, copied)])
    problem, trial = whole(Problem(market, constraints)), RecordingTrial()
    assert FrontierProof(problem, trial).run() is Claim.OPTIMAL and trial.nodes < 500
    curve = Curve(trial.segments)
    for target in np.linspace(curve.segments[0].start, curve.segments[-1].end, 40)[1:-1]:
        point = PointProof(problem.at(target), RecordingTrial())
        assert point.run() is Claim.OPTIMAL
        least = point.archive.fitness[0] * market.variance_scale
        assert curve.variance_at(target) == pytest.approx(least, rel=2e-7)


def test_it_is_proved_where_costs_are_far_larger_than_the_means():
    mandate = Mandate(current=(0.5, 0.5, 0, 0, 0), costs=(0.1,) * 5)
    problem = whole(Problem(random_market(0, 5), Constraints(4, False, 0.2, mandate=mandate)))
    claim, bracket = proved(problem)
    assert bracket.curve.segments[-1].end < -5 * problem.market.return_scale
    assert claim is Claim.OPTIMAL


def test_a_frontier_of_one_portfolio_is_not_proved_before_its_strip_is():
    market = Market("equal", np.full(5, 0.004), random_market(0, 5).covariance)
    problem = whole(Problem(market, Constraints(2, False, 0.1)))
    _, bracket = proved(problem)
    top = market.means.max()
    assert FrontierResult(problem, bracket, 0.0).is_proved_between(top, top)
    assert not FrontierResult(problem, replace(bracket, intervals=()), 0.0).is_proved_between(
        top, top
    )


def test_local_search_traces_the_same_curve(solve):
    problem = whole(random_problem(5, 20, 4))
    best = solve(problem, "perspective-bnb").curve.hypervolume(problem.axes)
    assert solve(problem, "pbil-ls").curve.hypervolume(problem.axes) == pytest.approx(best, 1e-7)


@pytest.mark.parametrize("name", OR_LIBRARY)
def test_the_or_library_frontiers_match_independent_proofs(solve, orlib_dir, reference_dir, name):
    instance, (distinct, least, most) = load_instance(name, orlib_dir), OR_LIBRARY[name]
    axes = Axes.of(instance.frontier, instance.market)
    exactly = Problem(instance.market, Constraints(10, min_weight=0.01), axes=axes)
    at_most = replace(exactly, constraints=Constraints(10, True, 0.01))
    for problem, file in ((at_most, "at-most-10.csv"), (exactly, "exactly-10.csv")):
        outcome = solve(problem, "perspective-bnb")
        with (reference_dir / file).open() as lines:
            rows = [row for row in csv.DictReader(lines) if row["instance"] == name]
        targets = [float(row["target_return"]) - 1e-15 for row in rows]
        optima = [float(row["variance"] or math.inf) for row in rows]
        assert outcome.status == "optimal" and len(rows) >= 50
        assert list(map(outcome.curve.variance_at, targets)) == pytest.approx(optima, rel=1e-6)
    assert least < outcome.curve.hypervolume(axes) <= -outcome.bound < most
    assert -outcome.bound - outcome.curve.hypervolume(axes) < 1e-6
    assert len({each.assets for each in outcome.curve.segments}) == distinct
