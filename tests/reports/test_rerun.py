"""The command and the suite in a report pose the run's problems again, to the same solvers."""

import html
import re
import shlex
import sqlite3
import tomllib
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.driving import run_suite, small_suite, write_port
from support.generated import random_market

import foliobench
from foliobench.plans.plan import make_plan
from foliobench.plans.suite import built_in_suites, load_suite
from foliobench.reports.document import run_report
from foliobench.reports.html import to_html
from foliobench.reports.rerun import rerun_of
from foliobench.running.provenance import current_provenance
from foliobench.scoring.trials import score_trials
from foliobench.store.database import Database
from foliobench.store.numbers import stored_market
from foliobench.store.reader import read_run
from foliobench.store.writer import RunMetadata, RunWriter

DUMPS = sorted((Path(__file__).parents[1] / "store" / "dumps").glob("*.sql"))


def replanned(stored, folder, given=None):
    rerun = rerun_of(stored)
    (folder / rerun.file_name).write_text(rerun.suite)
    return make_plan(load_suite(str(folder / rerun.file_name)), given=given)


def plan_without_solvers(stored):
    return {
        (
            t.market.title,
            t.problem.fingerprint,
            t.configuration.label,
            t.seed,
        ): t.configuration.params
        for t in stored.trials
    }


def begun(database, suite):
    """A run with no trial yet, and its plan."""
    plan = make_plan(suite)
    writer = RunWriter.begin(database, plan, current_provenance(), RunMetadata(1))
    return read_run(database, writer.run_id), plan


def test_both_commands_on_the_page_repeat_the_run(cli, database):
    write_port(cli.folder / "it's <b>.txt", random_market(0, 20))
    cli(
        *("bench", "--instance", "it's <b>.txt", "--cardinality", "4,5", "--at-most", "--jobs", 1),
        *("--assets", "made-up", "--limit", "Tech <= 60%", "--cost", "0.1%", "--span", "0,0.5"),
        *("--solver", "sa-qp:restarts=none", "--solver", "pbil-qp:lr=0.1", "--evaluations", 200),
        *("--points", 2, "--seeds", 1, "--time-limit", 5, "--label", "$(a b)", "--no-compare"),
        *("--db", database.name),
    )
    cli("report")
    page = (cli.folder / "report.html").read_text()
    blocks = dict(re.findall(r'(?s)<pre class="(\w+)"[^>]*>(.*?)</pre>', page))
    assert "<b>" not in page and "foliobench.db" not in page and "--db" not in page
    assert "needs these files: it's <b>.txt." in html.unescape(page)
    (cli.folder / "run-1.toml").write_text(html.unescape(blocks["suite"]))
    for run_id, kind in enumerate(("command", "original"), start=2):
        program, *arguments = shlex.split(html.unescape(blocks[kind]))
        assert program == "foliobench"
        cli(*arguments, "--no-compare")
        first, again = read_run(database, 1), read_run(database, run_id)
        assert plan_without_solvers(again) == plan_without_solvers(first)
    assert again.run.label == "$(a b)" and again.run.signature == first.run.signature
    assert read_run(database, 2).run.suite["name"] == "default-run-1"


@pytest.mark.parametrize(
    "suite",
    [
        *(
            each.overridden(
                instances=["synthetic-index-60" if each.train else "synthetic-60"], points=2
            )
            for each in map(load_suite, built_in_suites())
        ),
        small_suite("pbil-qp", cardinality="none", form="max-return", clock="cpu"),
        small_suite({"name": "pbil-ls", "params": {"restarts": None}, "label": 'a "b"\n\x7f'}),
        small_suite("cga-qp", max_weight=[0.9] * 12, min_cardinality=2, at_most=True, hold="3"),
        small_suite("cga-qp", assets={"1": {"current": 1.0}}, max_turnover=1, cost={"1": 0.01}),
    ],
    ids=lambda suite: suite.name,
)
def test_the_suite_plans_the_same_trials(database, tmp_path, suite):
    stored, plan = begun(database, suite)
    again = replanned(stored, tmp_path)
    assert again.configurations == plan.configurations
    assert [each.key for _, each in again.points] == [each.key for _, each in plan.points]
    free = {"solvers", "description"}
    assert again.suite.model_dump(exclude=free) == plan.suite.model_dump(exclude=free)


def test_built_in_solvers_keep_their_parameters_when_a_default_changes(database, tmp_path):
    solvers = ("pbil-qp", "cga-qp", "pbil-ls", "ga-rar", "sa-qp", "tabu-qp", "perspective-bnb")
    suite = small_suite(*solvers, points=1, seeds=1, evaluations=100)
    stored = run_suite(database, suite).stored
    assert replanned(stored, tmp_path).configurations == make_plan(suite).configurations
    next(each for each in stored.configurations if each.solver == "pbil-qp").params["lr"] = 0.125
    first = replanned(stored, tmp_path).configurations[0]
    assert first.label == "pbil-qp" and '"lr": 0.125' in first.params


@pytest.mark.parametrize("dump", DUMPS, ids=lambda path: path.stem)
def test_a_run_of_an_old_release_can_be_reported_and_repeated(tmp_path, dump):
    with closing(sqlite3.connect(tmp_path / "old.db")) as connection:
        connection.executescript(dump.read_text())
    with Database(tmp_path / "old.db") as database:
        stored = read_run(database, "fixture")
        clock = "processor time" if stored.run.suite.get("clock") == "cpu" else "wall time"
        assert clock in to_html(run_report(database, score_trials(stored)))
        in_hand = {  # a market that was no file is taken from the database
            str(tmp_path / each.name): stored_market(database, each.digest, each.name, each.assets)
            for each in stored.markets
        }
    tasks = replanned(stored, tmp_path, in_hand).tasks
    assert {(each.problem.key, each.configuration.label) for each in tasks} == {
        (each.problem.fingerprint, each.configuration.label) for each in stored.trials
    }


def test_it_says_which_python_objects_text_cannot_hold(database, tmp_path):
    def mine(problem, trial):
        return None

    returns = pd.DataFrame(np.random.default_rng(0).normal(0.01, 0.03, (60, 5)), columns=[*"abcde"])
    market = foliobench.load_market(returns, name="frame", kind="returns")
    file = write_port(tmp_path / "file.txt", random_market(0, 5))
    settings = {"cardinality": 2, "points": 1, "seeds": 1, "jobs": 1, "db": database.name}
    foliobench.bench(instances=[market, file, "synthetic-5"], solvers=[mine, "cga-qp"], **settings)
    stored = read_run(database)
    rerun = rerun_of(stored)
    assert [each.split()[:3] for each in rerun.obstacles] == [
        ["The", "market", "frame"],
        ["The", "solver", "mine"],
    ]
    assert rerun.needs == [str(file)] and rerun.original is None
    assert tomllib.loads(rerun.suite)["solvers"][0]["name"] == "mine.py:mine"
    tuning = replace(stored, run=replace(stored.run, study="lr"))
    assert "tuning study lr" in rerun_of(tuning).obstacles[-1]
