"""Several runs in one table, imported solvers and unverified runs, on made-up outcomes."""

import csv
import io
from dataclasses import replace

import pytest
from sqlalchemy import update
from support.driving import small_suite
from support.made_up import PROVENANCE, holding

import foliobench
from foliobench.errors import InputError
from foliobench.model.outcome import Outcome, Status, Usage
from foliobench.plans.plan import make_plan
from foliobench.plans.suite import load_suite
from foliobench.regressions.comparison import compare
from foliobench.regressions.history import history
from foliobench.reports import descriptions, statistics
from foliobench.reports.document import run_report
from foliobench.reports.export import export_run
from foliobench.reports.html import to_html
from foliobench.reports.labels import short_names
from foliobench.reports.leaderboard import leaderboard
from foliobench.reports.run_warnings import run_warnings
from foliobench.reports.summary import summary, summary_for_print
from foliobench.reports.verdict import verdict
from foliobench.scoring.evaluations import by_evaluations
from foliobench.scoring.joining import read_joined
from foliobench.scoring.trials import score_trials
from foliobench.store import schema
from foliobench.store.records import IMPORTED, UNVERIFIED
from foliobench.store.schema import RunState, Verdict
from foliobench.store.writer import RunMetadata, RunWriter


def store(database, plan, outcome, cpu=PROVENANCE.cpu):
    writer = RunWriter.begin(database, plan, replace(PROVENANCE, cpu=cpu), RunMetadata(1))
    for task in plan.tasks:
        writer.add(task, outcome(task))
    writer.end(RunState.COMPLETE)
    return writer.run_id


def measured(database, solver, seconds=1.0, worse=1.0, cpu=PROVENANCE.cpu, **settings):
    def outcome(task):
        usage = Usage(seconds, 0.0, 1e-3, evaluations=100)
        found = holding(task, worse * (1 + task.problem.level), seconds, usage=usage)
        return replace(found, history_evaluations=(10, 50))

    return store(
        database, make_plan(small_suite(solver, **{"points": 12, **settings})), outcome, cpu
    )


def imported(database, seconds=0.0, worse=1.0, evaluations=None, plan=None):
    plan = plan or make_plan(small_suite("pbil-qp", points=12, seeds=1, time_limit=7, clock="cpu"))
    own = {"solver": "ga", "label": "ga", "params": "{}", "built_in": False}
    solver = replace(plan.configurations[0], source_digest=IMPORTED, **own)

    def outcome(task):
        found = holding(task, worse * (1 + task.problem.level), seconds)
        return replace(found, history=(), usage=Usage(evaluations=evaluations))

    return store(database, replace(plan, configurations=(solver,)), outcome, "another processor")


def joined(database, *runs):
    return score_trials(read_joined(database, runs))


def rows(run, *keys):
    return [tuple(each[key] for key in keys) for each in leaderboard(run).records()]


def test_runs_are_joined_by_problem_and_say_what_is_left_out(database):
    wide = measured(database, "pbil-qp", points=4, instances=["synthetic-12", "synthetic-14"])
    narrow = measured(database, "cga-qp", worse=1.1, points=2, seeds=3)
    run = joined(database, wide, narrow)
    assert rows(run, "label", "points", "trials") == [("pbil-qp", 2, 4), ("cga-qp", 2, 6)]
    assert len({(each.trial.point, each.trial.problem.level) for each in run.trials}) == 2
    table = summary(run)
    assert table.title.startswith("Runs 1 and 2") and "2 points, 2 or 3 seeds, 30 s" in table.title
    assert table.warnings == [
        "Only points that all the runs have are shown. That leaves out 6 of the 8 points of run 1, "
        "on synthetic-12 and synthetic-14."
    ]


def test_an_overlap_that_is_no_whole_grid_is_not_called_one(database):
    runs = [measured(database, "pbil-qp", points=n, form="weighted") for n in (3, 4)]
    run = joined(database, *runs)
    assert "2 shared points in all" in summary_for_print(run).caption
    assert not descriptions.is_plain_grid(run.stored.run)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"instances": ["synthetic-14"]}, "no market has the same numbers"),
        ({"cardinality": 4}, "constraints differ, in cardinality"),
        ({"form": "weighted"}, "forms differ"),
        ({"span": (0.31, 0.33)}, "levels"),
    ],
)
def test_with_nothing_in_common_the_error_says_why(database, settings, reason):
    runs = measured(database, "pbil-qp"), measured(database, "cga-qp", **settings)
    with pytest.raises(InputError, match=f"runs 1 and 2 have no problem in common: .*{reason}"):
        joined(database, *runs)


def test_one_label_is_told_apart_by_its_run_and_one_run_counts_once(database):
    first, second = (measured(database, "pbil-qp:lr=0.2", seconds) for seconds in (9.0, 1.0))
    run = joined(database, first, second, str(first))
    assert sorted(short_names(run.stored).values()) == ["pbil-qp (run 1)", "pbil-qp (run 2)"]
    assert verdict(run).startswith("pbil-qp:lr=0.2 (run 2) wins on speed only")
    assert rows(joined(database, first, first), "label", "trials") == [("pbil-qp:lr=0.2", 24)]


@pytest.mark.parametrize(
    ("settings", "what"),
    [
        ({"time_limit": 60}, "time limits"),
        ({"evaluations": 500}, "budgets of evaluations"),
        ({"clock": "cpu"}, "clocks"),
        ({"cpu": "a faster one"}, "CPUs"),
    ],
)
def test_times_under_other_conditions_are_not_compared(database, settings, what):
    runs = measured(database, "pbil-qp", 9.0), measured(database, "cga-qp", **settings)
    run = joined(database, *runs)
    assert rows(run, "rank", "ert_seconds", "ae_seconds") == [(1, None, None)] * 2
    assert f"different {what}, so" in run_warnings(run)[0] and "tie for first" in verdict(run)
    assert statistics.pairs_table(run).records()[0]["better"] == "unclear"
    with pytest.raises(InputError, match=what):
        statistics.targets_table(run, {})
    assert rows(by_evaluations(database, run), "ert_evaluations") == [(50,), (50,)]


@pytest.mark.parametrize("seconds", [0.0, 0.001, 100.0])
def test_an_imported_solver_ties_whatever_its_time(database, seconds):
    mine = imported(database, seconds)
    run = joined(database, mine, measured(database, "cga-qp", 9.0), measured(database, "pbil-qp"))
    assert rows(run, "label", "rank", "mark", "imported", "ert_seconds") == [
        ("pbil-qp", 1, "", False, 0.5),
        ("ga", 1, "=", True, None),
        ("cga-qp", 2, "", False, 4.5),
    ]
    assert verdict(run).startswith("pbil-qp and ga (imported) tie for first place")
    assert not run_warnings(run) and "30 s per trial unless imported" in descriptions.setting(run)
    assert [each["ties"] for each in statistics.versus_table(run, "ga").records()] == [12, 12]
    assert {each["mean_rank"] for each in statistics.ranks_table(run).records()} == {2}
    assert "ga" not in [each["label"] for each in statistics.targets_table(run, {}).records()]
    record = export_run(database, joined(database, mine))[0]
    assert (record["imported"], record["seconds"]) == (True, seconds or None)


@pytest.mark.parametrize(("evaluations", "counts"), [(None, False), (80, True), (81, False)])
def test_by_evaluations_an_imported_solver_must_be_within_the_budget(database, evaluations, counts):
    runs = measured(database, "pbil-qp"), imported(database, 7.0, 0.9, evaluations)
    run = by_evaluations(database, joined(database, *runs), 80)
    assert rows(run, "label")[0] == ("ga" if counts else "pbil-qp",)
    assert run.left_out == (() if counts else ("ga",))


def test_an_imported_run_is_judged_by_gap_and_not_by_time(database):
    base, slow, worse = (
        joined(database, imported(database, *each)) for each in ((0.1,), (50.0,), (0.1, 1.1))
    )
    assert compare(database, base, slow).verdict is Verdict.PASSED
    assert compare(database, base, worse).verdict is Verdict.REGRESSED
    assert {each.seconds for each in history(database, slow.stored.run)} == {None}


def test_a_report_reruns_and_times_only_what_was_measured(database):
    mine, first = imported(database), measured(database, "pbil-qp")
    report = run_report(database, joined(database, mine, first, measured(database, "cga-qp")))
    assert [each.title for each in report.reruns] == ["run 2", "run 3"]
    page = to_html(report)
    assert "ga (imported)" in page and "7 s" not in page and "another processor" not in page
    assert "Imported solvers are left out" in page
    for runs in ([mine], [first, measured(database, "cga-qp", time_limit=5)]):
        plots = {each.name for each in run_report(database, joined(database, *runs)).plots}
        assert not plots & {"anytime", "targets", "profiles"}


def test_an_unverified_run_says_so(database):
    run_id = measured(database, "pbil-qp")
    with database.writing() as connection:
        marked = UNVERIFIED + schema.problems.c.fingerprint
        connection.execute(update(schema.problems).values(fingerprint=marked))
    run = joined(database, run_id)
    for table in (summary(run), leaderboard(run), statistics.seeds_table(run)):
        assert "on synthetic-12 are unverified" in table.warnings[0]
    with pytest.raises(InputError, match="run 1 is unverified"):
        joined(database, run_id, measured(database, "cga-qp"))


@pytest.mark.parametrize(("instances", "worse"), [("orlib", 1.0), ("synthetic", 1.5)])
def test_default_and_an_import_fit_one_screen_and_one_float(
    cli, database, orlib_dir, instances, worse
):
    suite = load_suite("default").overridden(points=12, seeds=1, instances=[instances])
    plan = make_plan(suite, orlib_dir)

    def outcome(task):
        place = plan.configurations.index(task.configuration) % 4
        if (place, task.point) == (1, 2):
            return Outcome(Status.NO_SOLUTION, 1.0)
        bound = 0.0 if task.configuration.deterministic else None
        return holding(task, (1 + task.problem.level) * (1 + place), bound=bound)

    store(database, plan, outcome)
    imported(database, worse=worse, plan=plan)
    both = "leaderboard", "--run", 1, "--run", 2
    shown = cli(*both).stdout
    assert len(shown.splitlines()) <= 30 and max(map(len, shown.splitlines())) <= 80, shown
    latex = cli(*both, "--format", "latex").stdout
    assert latex.count(r"\begin{table") == 1 and "(imported)" in latex and "(imported)" in shown


def test_the_commands_and_python_join_or_refuse(cli, database):
    runs = [measured(database, "pbil-qp"), imported(database, worse=0.9)]
    both = "--run", 1, "--run", 2
    spread = cli("leaderboard", *both, "--spread", "--format", "csv").stdout
    assert [each["imported"] for each in csv.DictReader(io.StringIO(spread))] == ["true", "false"]
    assert "takes one --run" in cli("export", *both, expect=2).stderr
    frame = foliobench.leaderboard(runs, db=cli.folder / "foliobench.db")
    assert list(frame["label"]) == ["ga", "pbil-qp"]
    assert frame.attrs["verdict"].startswith("ga (imported) wins")
