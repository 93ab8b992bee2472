"""Each rule of a comparison, on made-up outcomes in the real store."""

from dataclasses import replace
from xml.etree import ElementTree

import pytest
from support.made_up import holding, store_run

from foliobench.model.outcome import Machine, Outcome, Status, Usage
from foliobench.regressions import baselines
from foliobench.regressions.comparison import broken_solvers, compare
from foliobench.reports.leaderboard import leaderboard
from foliobench.reports.nightly import to_junit
from foliobench.scoring.significance import sign_test
from foliobench.workers.machine import cpu_name

SETTINGS = {"points": 8, "seeds": 1, "time_limit": 10}


def usual(task):
    return holding(task, 1e-2, seconds=1.0)


def at_limit(task, variance, queued=0.0):
    return holding(task, variance, seconds=10.0, usage=Usage(10.0 - queued, queued, 1e-3))


@pytest.fixture
def compared(database):
    def run(base, new, names=("a",), new_names=None, **changes):
        first = store_run(database, names, lambda _, task: base(task), **SETTINGS)
        settings = {**SETTINGS, **changes}
        second = store_run(database, new_names or names, lambda _, task: new(task), **settings)
        return compare(database, first, second)

    return run


def found(comparison, regression=True):
    return [
        f.what for cell in comparison.cells for f in cell.findings if f.regression == regression
    ]


def only_at(point, outcome):
    return lambda task: outcome(task) if task.point == point else usual(task)


@pytest.mark.parametrize(
    ("new", "what"),
    [
        (only_at(3, lambda task: holding(task, 1.0001e-2)), ["gap"]),
        (only_at(3, lambda _: Outcome(Status.NO_SOLUTION, 1.0)), ["coverage"]),
        (only_at(3, lambda _: Outcome(Status.INVALID, 1.0, message="x")), ["failures", "coverage"]),
        (
            only_at(3, lambda _: Outcome(Status.NO_SOLUTION, 10.5, killed=True)),
            ["failures", "coverage"],
        ),
        (only_at(3, lambda task: at_limit(task, 1.1e-2)), ["gap"]),
        (lambda task: holding(task, 1e-2, seconds=2.0), ["time"]),
        (lambda task: holding(task, 1e-2, seconds=2.0, usage=Usage(1.0, 0.0, 1e-3)), ["time"]),
        (lambda task: holding(task, 1e-2, seconds=1.0, usage=Usage(1.0, 0.0, 0.5e-3)), ["time"]),
    ],
)
def test_a_regression_one_way_is_an_improvement_the_other(compared, new, what):
    worse, better = compared(usual, new), compared(new, usual)
    assert (worse.verdict, found(worse), found(worse, False)) == ("regressed", what, [])
    assert (better.verdict, found(better, False)) == ("passed", what)


@pytest.mark.parametrize(
    "new",
    [
        usual,
        lambda task: holding(task, 1e-2, seconds=1.25),
        lambda task: holding(task, 1e-2, seconds=3.0, usage=Usage(1.0, 2.0, 1e-3)),
        lambda task: holding(task, 1e-2, seconds=3.0, usage=Usage(3.0, 0.0, 3e-3)),
        only_at(3, lambda task: holding(task, 1e-2, seconds=6.0)),
    ],
    ids=["same", "a little slower", "loaded machine", "slower machine", "one outlier"],
)
def test_noise_raises_no_alarm(compared, new):
    comparison = compared(usual, new)
    assert comparison.verdict == "passed" and not found(comparison, False)


@pytest.mark.parametrize(
    ("swing", "slowdown", "verdict"),
    [(1.0, 1.45, "regressed"), (1.3, 1.45, "passed"), (3.0, 1.9, "regressed")],
)
def test_a_swinging_pace_widens_the_allowance_but_only_so_far(compared, swing, slowdown, verdict):
    def new(task):
        pace = swing if task.point % 2 else 1.0
        return holding(task, 1e-2, slowdown * pace, usage=Usage(slowdown * pace, 0.0, 1e-3 * pace))

    assert compared(usual, new).verdict == verdict


def test_trials_at_the_limit_are_judged_together_and_at_equal_work(compared):
    def base(task):
        return at_limit(task, 1e-2)

    assert found(compared(base, lambda task: at_limit(task, 1.1e-2))) == ["gap at the limit"]
    one_point = compared(base, lambda task: at_limit(task, 1.1e-2 if task.point == 1 else 1e-2))
    # The base too had twice the variance until half of its time had gone.
    starved = compared(base, lambda task: at_limit(task, 2e-2, queued=5.0))
    assert one_point.verdict == starved.verdict == "passed"


@pytest.mark.parametrize(("excess", "what"), [(0.8e-4, []), (1.2e-4, ["gap at the limit"])])
def test_a_significant_gap_must_also_grow_by_a_hundredth_of_a_point(compared, excess, what):
    comparison = compared(lambda t: at_limit(t, 1e-2), lambda t: at_limit(t, 1e-2 * (1 + excess)))
    assert found(comparison) == what
    assert ("where the time limit stopped a trial" in comparison.remarks[-1]) == bool(what)


@pytest.mark.parametrize(("points", "what"), [(4, []), (5, ["time"])])
def test_five_slower_trials_are_just_enough(database, points, what):
    base, new = (
        store_run(database, ["a"], lambda _, t, s=s: holding(t, 1e-2, s), points=points, seeds=1)
        for s in (1.0, 2.0)
    )
    assert found(compare(database, base, new)) == what


@pytest.mark.parametrize(("seconds", "verdict"), [(0.5, "regressed"), (9.0, "passed")])
def test_a_lost_proof_counts_unless_it_was_close(compared, seconds, verdict):
    proved = only_at(3, lambda task: holding(task, 1e-2, seconds, Status.OPTIMAL, 1e-2))
    comparison = compared(proved, only_at(3, lambda task: at_limit(task, 1e-2)))
    assert comparison.verdict == verdict


def test_what_cannot_pass(compared):
    def crash(_):
        return Outcome(Status.ERROR, 0.1, message="boom")

    assert "measured nothing" in compared(usual, crash).obstacles[0]
    (lost,) = compared(usual, usual, ("a", "b"), ("a",)).obstacles
    assert lost.endswith("has no results to compare for the solver Honest:how=b")
    assert "in common" in compared(usual, usual, cardinality=4).obstacles[0]
    assert "in common" in compared(crash, usual).obstacles[0]


def test_changed_parameters_are_paired_and_named(compared):
    comparison = compared(usual, lambda task: holding(task, 2e-2), ("a",), ("<b>",), time_limit=20)
    assert comparison.causes == [
        "Honest's how went from a to <b>",
        "time_limit went from 10.0 to 20.0",
    ]
    suite = ElementTree.fromstring(to_junit(comparison))
    assert (suite.get("tests"), suite.get("failures"), suite.get("errors")) == ("2", "1", "0")
    assert suite[1].get("classname") == "Honest:how=<b>"


def test_times_from_different_cpus_are_warned_of(database):
    def outcome(_, task):
        return Outcome(Status.NO_SOLUTION, 1.0, machine=Machine("h", f"model {task.point % 2}"))

    assert "model 0; model 1" in leaderboard(store_run(database, ["a"], outcome)).warnings[0]


def on(cpu, outcome):
    return lambda task: replace(outcome(task), machine=Machine("host", cpu))


def test_another_cpu_need_not_repeat_exactly_but_may_not_be_worse_throughout(compared):
    one_differs = only_at(3, lambda task: holding(task, 1.01e-2))
    assert compared(on("old", usual), on("old", one_differs)).verdict == "regressed"
    elsewhere = compared(on("old", usual), on("new", one_differs))
    assert elsewhere.verdict == "passed" and "need not repeat" in elsewhere.remarks[-1]
    all_worse = on("new", lambda task: holding(task, 1.01e-2))
    assert found(compared(on("old", usual), all_worse)) == ["gap elsewhere"]
    for seconds, what in ((1.6, []), (2.5, ["time"])):
        slower = on("new", lambda task, seconds=seconds: holding(task, 1e-2, seconds))
        assert found(compared(on("old", usual), slower)) == what


def test_a_cpu_is_named_with_what_changes_its_arithmetic(monkeypatch):
    before = cpu_name()
    monkeypatch.setenv("NUMBA_CPU_NAME", "another")
    assert cpu_name() != before


def test_a_lost_market_cannot_pass(database):
    both, one = (
        store_run(database, ["a"], lambda _, task: usual(task), instances=names)
        for names in (["synthetic-12", "synthetic-13"], ["synthetic-12"])
    )
    (lost,) = compare(database, both, one).obstacles
    assert lost == "run 2 has no results to compare for the market synthetic-13"
    assert compare(database, one, both).verdict == "passed"


def test_a_point_lost_by_every_seed_counts_on_another_cpu_too(database):
    lossy = on("new", only_at(3, lambda _: Outcome(Status.NO_SOLUTION, 1.0)))
    runs = [
        store_run(database, ["a"], lambda _, task, each=each: each(task), seeds=5)
        for each in (on("old", usual), lossy)
    ]
    assert found(compare(database, *runs)) == ["gap elsewhere"]


@pytest.mark.parametrize(("names", "broken"), [(["a", "x"], False), (["a", "x", "y"], True)])
def test_a_run_in_which_most_solvers_found_nothing_is_no_baseline(database, names, broken):
    run = store_run(
        database,
        names,
        lambda name, task: usual(task) if name == "a" else Outcome(Status.UNSUPPORTED, 0.0),
    )
    assert bool(broken_solvers(run)) == broken


@pytest.mark.parametrize(("lost", "gained", "fails"), [(12, 4, False), (13, 4, True), (5, 0, True)])
def test_proofs_near_the_limit_go_by_the_exact_sign_test(database, lost, gained, fails):
    """Twelve against four has p = 0.038, which an approximation takes for 0.023."""

    def proving(points):
        def outcome(_, task):
            if task.point in points:
                return holding(task, 1e-2, 5.0, Status.OPTIMAL, bound=1e-2)
            return at_limit(task, 1e-2)

        return outcome

    settings = {**SETTINGS, "points": lost + gained}
    base = store_run(database, ["a"], proving(range(1, lost + 1)), **settings)
    new = store_run(database, ["a"], proving(range(lost + 1, lost + gained + 1)), **settings)
    assert ("proved" in found(compare(database, base, new))) == fails
    assert sign_test(12, 4) == pytest.approx(2517 / 65536)


def test_runs_on_different_clocks_are_not_each_others_baselines(database):
    wall, cpu, again = (
        store_run(database, ["a"], lambda _, task: usual(task), **SETTINGS, clock=clock)
        for clock in ("wall", "cpu", "cpu")
    )
    baselines.accept(database, wall)
    assert baselines.baseline_for(database, cpu.stored.run) is None
    assert "--clock wall" in baselines.why_no_baseline(database, cpu.stored.run)
    baselines.pin(database, wall)
    assert baselines.baseline_for(database, cpu.stored.run) is None
    baselines.pin(database, cpu)
    assert len(baselines.pinned_runs(database)) == 2
    assert baselines.baseline_for(database, again.stored.run).id == cpu.stored.run.id
    comparison = compare(database, wall, cpu)
    assert comparison.verdict == "inconclusive" and "--clock cpu" in comparison.obstacles[0]


@pytest.mark.parametrize(
    ("seconds", "lost", "clock", "said"),
    [
        (10.0, 3.7, "wall", "37% of the time limit"),
        (10.0, 0.2, "wall", None),
        (1.0, 0.3, "wall", "30% of a solver's time"),
        (1.0, 0.1, "wall", None),
        (0.002, 0.001, "wall", None),
        (10.0, 0.0, "cpu", None),
    ],
)
def test_lost_time_is_told_where_it_could_change_a_table(database, seconds, lost, clock, said):
    def outcome(_, task):
        return holding(task, 1e-2, seconds, usage=Usage(seconds - lost, lost, 1e-3))

    run = store_run(database, ["a"], outcome, **SETTINGS, clock=clock)
    warnings = " ".join(leaderboard(run).warnings)
    assert said in warnings and "--clock cpu" in warnings if said else not warnings
