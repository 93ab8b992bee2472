import json
import os
import signal
import tomllib

import optuna
import pytest
from support.driving import Cli, rogue, wait_until

from foliobench.adapter import Choice, Range
from foliobench.errors import InputError
from foliobench.plans.plan import make_plan
from foliobench.plans.suite import load_suite
from foliobench.regressions.baselines import pin
from foliobench.reports.export import export_run
from foliobench.running.benchmark import run_plan
from foliobench.scoring.trials import score_trials
from foliobench.store.database import Database
from foliobench.store.reader import find_run, list_runs, read_run
from foliobench.store.writer import RunMetadata
from foliobench.studies.design import StudySettings, make_design
from foliobench.studies.objective import loss_of
from foliobench.studies.summary import study_tables, summarise
from foliobench.studies.tuning import Tuning
from foliobench.workers.pool import LocalPool

TOY = {"instances": ["synthetic-6"], "cardinality": 6, "min_weight": 0, "points": 20}
REAL = {"instances": ["synthetic-31"], "points": 6, "evaluations": 600}
REAL_FLAGS = ["--instance", "synthetic-31", "--points", 6, "--evaluations", 600]


@pytest.fixture(scope="module")
def pool():
    """One worker for all the studies, since starting one takes longer than a small study."""
    with LocalPool(1) as shared:
        yield shared


def tune(database, pool, name, solver, trials, **settings):
    design = make_design(solver, StudySettings(trials=trials, **settings))
    Tuning(database, pool, name, design).run(lambda *_: None)
    return summarise(database, name)


def course(summary):
    return [(trial.params, trial.state, trial.values) for trial in summary.trials]


@pytest.fixture(scope="module")
def toy(tmp_path_factory, pool):
    cli = Cli(tmp_path_factory.mktemp("toy"))
    with Database(cli.folder / "foliobench.db", create=True) as database:
        settings = {"changes": {**TOY, "points": 40}, "vary": ("shape",), "seeds": 1}
        yield cli, database, tune(database, pool, "toy", rogue("Toy"), 40, **settings)


def test_it_finds_the_known_best_and_says_that_it_helped(toy):
    summary = toy[2]
    assert summary.trials[0].params == {"x": 0.9, "shape": "square"}
    assert summary.record.winner["x"] == pytest.approx(0.3, abs=0.05)
    assert summary.record.winner["shape"] == "round"
    assert len(summary.ranked) < len(summary.trials) == 40  # the rest were pruned
    _, importances, verdict = study_tables(summary)
    assert importances.records()[0]["parameter"] == "x"
    assert verdict.notes[0].startswith("Tuning helped") and verdict.records()[0]["high_percent"] < 0


def test_held_out_points_and_seeds_are_never_seen_by_the_search(toy):
    database = toy[1]
    runs = {run.label: read_run(database, run.id) for run in list_runs(database)}
    search, held_out = runs["toy search"], runs["toy held-out"]
    seen = {t.problem.id for each in (search, runs["toy search references"]) for t in each.trials}
    assert len(seen) == 20 and not seen & {trial.problem.id for trial in held_out.trials}
    assert runs["toy held-out references"].run.started_at >= search.run.ended_at
    assert {trial.seed for trial in search.trials} == {0}
    assert {trial.seed for trial in held_out.trials} == {1, 2, 3, 4, 5}
    for trial in search.trials:
        assert trial.configuration.params["x"] == toy[2].trials[trial.optuna_trial].params["x"]


def test_tuning_is_never_the_latest_run_or_a_baseline(toy):
    with pytest.raises(InputError, match="no benchmark yet"):
        find_run(toy[1])
    with pytest.raises(InputError, match="part of a study"):
        pin(toy[1], score_trials(read_run(toy[1], "toy held-out")))


def test_optuna_itself_opens_the_study_and_the_report_plots_it(toy):
    cli, database, summary = toy
    study = optuna.load_study(study_name="toy", storage=f"sqlite:///{database.name}")
    assert study.best_params == summary.ranked[0].params
    cli("report", "--study", "toy", "--figures", "saved")
    assert sorted(path.stem for path in (cli.folder / "saved").iterdir()) == [
        "study-history",
        "study-slices",
    ]


def test_it_says_so_when_tuning_did_not_help(database, pool):
    summary = tune(database, pool, "idle", rogue("Toy"), 3, changes=TOY, vary=("x=0.9..1",))
    assert study_tables(summary)[-1].notes[0].startswith("Tuning did not help")


def test_a_seeded_study_repeats_exactly_whatever_the_jobs(database, pool):
    first = tune(database, pool, "a", "pbil-qp", 13, changes=REAL)
    with LocalPool(2) as two_workers:
        again = tune(database, two_workers, "b", "pbil-qp", 13, changes=REAL)
    assert course(first) == course(again)
    assert first.trials[0].params == {"lr": 0.25, "pm": 0.2, "ms": 0.05}
    assert replace_run(first.record.verdict) == replace_run(again.record.verdict)
    other_seed = tune(database, pool, "c", "pbil-qp", 2, changes=REAL, seed=1)
    assert course(other_seed) != course(first)[:2]


def replace_run(verdict):
    return {**verdict, "run": None}


def test_a_study_resumes_after_sigkill_as_if_unbroken(cli, database, pool):
    def stored():
        search = [run for run in list_runs(database) if run.label == "s search"]
        return len(read_run(database, search[0].id).trials) if search else 0

    process = cli.start("tune", "cga-qp", "--study", "s", "--trials", 500, *REAL_FLAGS)
    wait_until(lambda: stored() > 20)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    study = optuna.load_study(study_name="s", storage=f"sqlite:///{database.name}")
    size = len(study.trials) + 4
    shown = cli("tune", "cga-qp", "--study", "s", "--trials", size, "--jobs", 1).stdout
    assert "held-out" in shown
    assert all(trial.state.is_finished() for trial in study.trials)
    cli("tune", "cga-qp", "--study", "s")  # it remembers its size
    resumed = summarise(database, "s")
    unbroken = tune(database, pool, "unbroken", "cga-qp", size, changes=REAL)
    assert course(resumed) == course(unbroken)

    refused = cli("tune", "cga-qp", "--study", "s", "--vary", "n=2..9", expect=2)
    assert "another search space" in refused.stderr
    with pytest.raises(InputError, match="another budget"):
        tune(database, pool, "s", "cga-qp", size, changes={**REAL, "evaluations": 700})

    cli("bench", *REAL_FLAGS, "--seeds", 1, "--jobs", 1, "--solver", "cga-qp@s")
    trial = export_run(database, score_trials(read_run(database)))[0]
    assert (trial["label"], trial["params"]) == ("cga-qp@s", resumed.record.winner)
    entry = cli("tune", "cga-qp", "--study", "s", "--entry").stdout
    assert tomllib.loads(entry)["evaluations"] == 600
    (cli.folder / "tuned.toml").write_text(entry)
    suite = load_suite(str(cli.folder / "tuned.toml"))
    plan = make_plan(suite.overridden(instances=REAL["instances"], points=6, seeds=1))
    again = read_run(database, run_plan(plan, database, pool, RunMetadata(1)))
    assert export_run(database, score_trials(again))[0]["weights"] == trial["weights"]
    assert "tuned cga-qp" in cli("bench", "--solver", "pbil-qp@s", expect=2).stderr


def test_two_objectives_give_a_front(database, pool):
    settings = {"changes": REAL, "pareto": True, "vary": ("samples",)}
    summary = tune(database, pool, "front", "pbil-qp", 8, **settings)
    gaps, times = zip(*(trial.values for trial in summary.front), strict=True)
    assert list(gaps) == sorted(gaps) and list(times) == sorted(times, reverse=True)
    assert summary.record.winner["restart"] is False


def test_the_design_follows_the_flags():
    settings = StudySettings(
        changes={"instances": ["synthetic-31", "synthetic-85"], "points": 4},
        fixed={"pm": "0.1"},
        vary=("lr=0.1..0.5", "elite", "update_prob=0.2,0.8"),
        hold_out=("synthetic-85",),
    )
    design = make_design("pbil-qp", settings)
    assert design.space["lr"] == Range(0.1, 0.5, log=True) and "pm" not in design.space
    assert design.space["update_prob"] == Choice((0.2, 0.8))
    assert design.first_values() == {"lr": 0.25, "ms": 0.05, "elite": 2, "update_prob": 0.2}
    rival = json.loads(design.defaults.params)
    assert (rival["restart"], rival["pm"]) == (True, 0.2)
    assert {problem.market.name for _, problem in design.held_out_points} == {"synthetic-85"}
    assert {problem.market.name for _, problem in design.search_points} == {"synthetic-31"}


@pytest.mark.parametrize(
    ("solver", "settings", "message"),
    [
        ("pbil-qp", {"vary": ("speed",)}, "no parameter 'speed'"),
        ("pbil-qp", {"vary": ("lr=0.5..0.1",)}, "must rise"),
        ("pbil-qp", {"vary": ("lr=0..0.1:log",)}, "must start above 0"),
        ("pbil-qp", {"vary": ("lr=0.5..3",)}, "less than or equal to 1"),
        ("pbil-qp", {"vary": ("lr=a..b",)}, "LOW..HIGH"),
        ("pbil-qp", {"hold_out": ("port9",)}, "cannot hold out port9"),
        ("pbil-qp", {"hold_out": ("synthetic-31",)}, "both to search on and"),
        ("scip-miqp", {}, "nothing to tune"),
        ("scip-miqp", {"vary": ("formulation=factored,textbook",)}, "does not count"),
    ],
)
def test_a_bad_design_is_refused(solver, settings, message):
    with pytest.raises(InputError, match=message):
        make_design(solver, StudySettings(changes=REAL, **settings))


def test_an_unsolved_point_costs_more_than_any_solved_one():
    assert 0.5 == loss_of(0.5) < loss_of(3.0) < loss_of(1e6) < loss_of(None)


def test_a_budget_in_seconds_replaces_the_suites_evaluations(tmp_path):
    (tmp_path / "s.toml").write_text(
        'solvers = ["cga-qp"]\ninstances = ["synthetic-31"]\nevaluations = 50'
    )
    budgets = [
        make_design(
            "cga-qp", StudySettings(suite=str(tmp_path / "s.toml"), changes=changes)
        ).plan.suite
        for changes in ({}, {"time_limit": 0.05})
    ]
    assert [(each.evaluations, each.time_limit) for each in budgets] == [(50, 60), (None, 0.05)]
