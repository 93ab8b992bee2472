"""Imported and merged runs in the store, beside runs that were measured here."""

import pandas as pd
import pytest
from sqlalchemy import text
from support.driving import run_suite, small_suite, write_port
from support.generated import random_market

import foliobench
from foliobench.errors import InputError
from foliobench.reports.document import run_report
from foliobench.reports.html import to_html
from foliobench.running.benchmark import resume_plan
from foliobench.running.resuming import plan_of, run_to_resume
from foliobench.running.verifying import MarketFinder, merge_runs, verify_runs
from foliobench.scoring.joining import read_joined
from foliobench.scoring.trials import score_trials
from foliobench.store.database import Database
from foliobench.store.reader import find_run, list_runs, read_run
from foliobench.store.transfer import count_unsupported_references
from foliobench.workers.pool import LocalPool

PROBLEMS = {"instances": ["synthetic-12"], "cardinality": [3, 4], "points": 4}


@pytest.fixture(scope="module")
def optima(tmp_path_factory):
    """The exact solver's database, and its weights as a long table with five digits."""
    path = tmp_path_factory.mktemp("optima") / "proved.db"
    with Database(path, create=True) as database:
        run_suite(database, small_suite("perspective-bnb", **PROBLEMS))
    rows = [
        (trial.cardinality, trial.point, asset, float(f"{weight:.5g}"))
        for trial in foliobench.results(db=path).itertuples()
        for asset, weight in trial.weights.items()
    ]
    return path, pd.DataFrame(rows, columns=["cardinality", "point", "asset", "weight"])


def references(database, run):
    known = score_trials(read_run(database, run)).references
    return {problem.fingerprint: (each.objective, each.proved) for problem, each in known.items()}


def test_altered_weights_change_no_reference(optima, new_location):
    (path, table), location = optima, new_location()
    with Database(path) as proved, Database(location, create=True) as database:
        list(merge_runs(proved, database))
        before = references(database, 1)
        lighter = table.assign(
            weight=table.weight.mask(table.point == 2, table.weight.round(3) - 1e-3)
        )
        # Each portfolio has less risk than the optimum at the point above, whose target it misses.
        swapped = table.assign(point=table.point.replace({3: 4, 4: 3}))
        for altered, point, reason in ((lighter, 2, "add up"), (swapped, 3, "below the target")):
            run = foliobench.import_results(altered, "mine", db=location, **PROBLEMS)
            invalid = [each for each in read_run(database, run).trials if each.status == "invalid"]
            assert [(each.point, reason in each.message) for each in invalid] == [(point, True)] * 2
            for key, (objective, proved_here) in references(database, run).items():
                assert (objective, proved_here) == (pytest.approx(before[key][0]), before[key][1])
        assert count_unsupported_references(database) == 0


@pytest.mark.parametrize("shape", ["long", "matrix"])
def test_a_workbook_with_several_values_of_k(optima, tmp_path, shape):
    table, file, db = optima[1], tmp_path / "weights.xlsx", tmp_path / "a.db"
    if shape == "matrix":
        table = table.pivot_table("weight", ["cardinality", "point"], "asset").reset_index()
    table.to_excel(file, index=False)
    foliobench.import_results(file, "mine", db=db, **PROBLEMS)
    found, best = (
        foliobench.results(db=each).dropna(subset="variance") for each in (db, optima[0])
    )
    assert found.weights.map(len).tolist() == best.cardinality.tolist()
    assert set(found.cardinality) == {3, 4}
    assert found.variance.tolist() == pytest.approx(best.variance.tolist(), rel=1e-4)
    table.drop(columns="cardinality").to_excel(file, index=False)
    with pytest.raises(InputError, match="line 2: with several values of K"):
        foliobench.import_results(file, "mine", db=db, **PROBLEMS)


@pytest.fixture(scope="module")
def imports(optima, tmp_path_factory):
    """A run measured here, then an import on its grid, and one at its own returns."""
    path = tmp_path_factory.mktemp("imports") / "imports.db"
    with Database(optima[0]) as proved, Database(path, create=True) as database:
        list(merge_runs(proved, database))
    own = optima[1].rename(columns={"point": "portfolio"})
    for name, table in (("on-grid", optima[1]), ("own", own)):
        foliobench.import_results(table, name, label=name, db=path, jobs=1, **PROBLEMS)
    return path


def test_imported_runs_are_verified_and_merged(imports, new_location):
    with Database(imports) as source, Database(new_location(), create=True) as target:
        assert [found.false for found, _ in merge_runs(source, target)] == [[]] * 4
        for label in ("on-grid", "own"):
            copy, original = (read_run(each, label) for each in (target, source))
            assert copy.run.imported and all(each.imported for each in copy.configurations)
            assert [t.objective for t in copy.trials] == [t.objective for t in original.trials]
        with target.writing() as connection:
            connection.execute(text("UPDATE fb_trials SET variance = variance / 2"))
        for found in verify_runs(target, list_runs(target), MarketFinder([target])):
            assert len(found.false) == found.portfolios > 0


@pytest.mark.parametrize(
    ("runs", "repeated"), [((1, "on-grid"), ["run 1"]), (("own", "optima for own"), [])]
)
def test_a_report_offers_to_repeat_only_what_bench_can_repeat(imports, runs, repeated):
    with Database(imports) as database:
        report = run_report(database, score_trials(read_joined(database, runs)))
    assert [each.title for each in report.reruns] == repeated
    assert "(imported)" in to_html(report) and "--solver" not in to_html(report)


def test_an_import_is_never_resumed(imports):
    with Database(imports) as database:
        assert run_to_resume(database, None).id == 1


def interrupt(database):
    with database.writing() as connection:
        connection.execute(text("DELETE FROM fb_trials WHERE point > 2"))
        connection.execute(text("UPDATE fb_runs SET state = 'interrupted'"))


def resume(database):
    run = find_run(database)
    with LocalPool(1) as pool:
        return read_run(database, resume_plan(plan_of(run, None), database, pool, run))


def test_a_merged_run_is_resumed_with_each_solver_once(optima, database):
    with Database(optima[0]) as source:
        list(merge_runs(source, database))
    interrupt(database)
    whole = resume(database)
    assert len(whole.trials) == 8
    assert [(each.label, each.built_in) for each in whole.configurations] == [
        ("perspective-bnb", False)
    ]


def test_an_unverified_run_is_not_resumed(database, tmp_path):
    market = str(write_port(tmp_path / "m.txt", random_market(0, 12)))
    with Database(tmp_path / "theirs.db", create=True) as source:
        run_suite(source, small_suite("perspective-bnb", instances=[market]))
        with source.writing() as connection:
            connection.execute(text("DELETE FROM fb_market_numbers"))
        list(merge_runs(source, database))
    interrupt(database)
    with pytest.raises(InputError, match=r"cannot resume run 1: .* --instance FILE"):
        resume(database)
    assert find_run(database).state == "interrupted"
