"""Altered results are found by `verify`, and change no reference through `merge`."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from sqlalchemy import text
from support.driving import run_suite, small_suite, write_port
from support.generated import random_market

from foliobench import Market
from foliobench.errors import RunError
from foliobench.migrations.upgrade import upgrade
from foliobench.regressions.baselines import record_verdict
from foliobench.reports.export import export_run
from foliobench.reports.run_warnings import run_warnings
from foliobench.running.verifying import MarketFinder, merge_runs, verify_runs
from foliobench.scoring.trials import score_trials
from foliobench.store import numbers, schema
from foliobench.store.database import Database
from foliobench.store.reader import find_run, list_runs, read_run
from foliobench.store.transfer import count_unsupported_references

DUMPS = sorted(Path(__file__).with_name("dumps").glob("*.sql"))
MANDATE = {"assets": "made-up", "limits": ["Tech <= 0.6"], "cost": 1e-4, "max_turnover": 1.8}
ALTERATIONS = {
    "UPDATE fb_trials SET variance = variance / 2, objective = objective / 2": "variance is stored",
    "UPDATE fb_trials SET objective = objective / 2": "objective is stored",
    "UPDATE fb_trials SET cost = 0": "cost is stored",
    "UPDATE fb_weights SET weight = weight * 0.9": "add up to 0.9",
    "UPDATE fb_weights SET asset = 'x' || asset": "an asset that the market does not have",
    "DELETE FROM fb_weights": "not a valid portfolio",
    "UPDATE fb_trials SET bound = 2 * objective": "claims that the bound is",
    "UPDATE fb_trials SET bound = objective / 2": "its status is optimal",
    "UPDATE fb_trials SET status = 'infeasible'": "its status is infeasible",
    "UPDATE fb_trials SET status = 'invalid', objective = NULL": "is stored as None",
    "UPDATE fb_incumbents SET objective = objective / 2": "history does not end",
    "UPDATE fb_alternatives SET variance = variance / 2": "in an alternative",
    "UPDATE fb_problems SET level = level - 1": "do not match their digest",
    "UPDATE fb_problems SET reachable = false": "about the problem is wrong",
    "UPDATE fb_market_numbers SET numbers = substr(numbers, 9)": "do not match its digest",
}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """Our run of a weak solver, and theirs of the exact solver, on the same problems."""
    folder = tmp_path_factory.mktemp("originals")
    market = str(write_port(folder / "m.txt", random_market(0, 12)))
    weak = "cga-qp:generations=2"
    for name, solvers in (("ours", [weak]), ("theirs", ["perspective-bnb", "pbil-qp"])):
        with Database(folder / f"{name}.db", create=True) as database:
            run_suite(database, small_suite(*solvers, instances=[market], **MANDATE), label=name)
    return folder


def copy_of(path, location):
    """An exact copy, made without merging."""
    if isinstance(location, Path):
        return Database(shutil.copy(path, location))
    return copy_by_rows(path, location)


def copy_by_rows(path, location):
    copy = Database(location, create=True)
    with Database(path) as source, source.reading() as reading, copy.writing() as writing:
        for table in schema.metadata.sorted_tables:
            if rows := [dict(row) for row in reading.execute(table.select()).mappings()]:
                writing.execute(table.insert(), rows)
                if "id" in table.c and not copy.is_sqlite:
                    writing.execute(text(f"SELECT setval('{table.name}_id_seq', 1000)"))
    return copy


def alter(database, statement):
    with database.writing() as connection:
        connection.execute(text(statement))


def references(database, run="ours"):
    known = score_trials(read_run(database, run)).references
    return {
        problem.fingerprint: (each.objective, each.proved, each.feasible)
        for problem, each in known.items()
    }


def verified(database, *files):
    return verify_runs(database, list_runs(database), MarketFinder([database], files))


def test_an_honest_run_arrives_whole_with_its_proofs_as_claims(originals, new_location):
    with (
        copy_of(originals / "ours.db", new_location()) as ours,
        copy_of(originals / "theirs.db", new_location()) as theirs,
    ):
        (found,) = verified(theirs)
        assert (found.false, found.unchecked, found.portfolios) == ([], {}, 12)
        assert count_unsupported_references(theirs) == 0
        record_verdict(theirs, find_run(theirs), schema.Verdict.PASSED, None)
        before, true = references(ours), references(theirs, "theirs")
        assert [found.false for found, _ in merge_runs(theirs, ours)] == [[]]
        assert list(merge_runs(theirs, ours)) == [] and find_run(ours, "theirs").verdict is None
        assert before != references(ours) == {k: (v[0], False, True) for k, v in true.items()}
        assert all(proved for _, proved, _ in true.values())
        copied, original = (
            [
                {**record, "run": None, "reference_proved": None}
                for record in export_run(each, score_trials(read_run(each, "theirs")))
            ]
            for each in (ours, theirs)
        )
        assert copied == original and verified(ours)[0].false == []


@pytest.mark.parametrize("statement", ALTERATIONS)
def test_no_alteration_passes_or_changes_a_reference(originals, new_location, statement):
    with (
        copy_of(originals / "ours.db", new_location()) as ours,
        copy_of(originals / "theirs.db", new_location()) as theirs,
    ):
        before, true = references(ours), references(theirs, "theirs")
        alter(theirs, statement)
        assert ALTERATIONS[statement] in " ".join(verified(theirs)[0].false)
        ((merged, _),) = merge_runs(theirs, ours)
        # Our own database has the market's numbers, so that `merge` does not read theirs.
        assert ALTERATIONS[statement] in " ".join(merged.false) or "market_numbers" in statement
        for key, (objective, proved, feasible) in references(ours).items():
            assert objective in (before[key][0], true[key][0]) and not proved
            assert feasible in (before[key][2], True)
        assert count_unsupported_references(ours) == 0


def test_a_run_that_has_lost_trials_is_never_shown_as_whole(originals, tmp_path, database):
    with copy_of(originals / "theirs.db", tmp_path / "theirs.db") as theirs:
        alter(theirs, "DELETE FROM fb_trials WHERE seed = 1")
        ((merged, _),) = merge_runs(theirs, database)
        assert merged.false == verified(theirs)[0].false
        assert list(merge_runs(theirs, database)) == []
    assert merged.false == ["the run is stored as complete, but has only 8 of its 12 trials"]
    assert "it has 8 of its 12 trials" in run_warnings(score_trials(read_run(database)))[0]


def test_text_in_place_of_a_number_is_named(originals, tmp_path, database):
    with copy_of(originals / "theirs.db", tmp_path / "theirs.db") as theirs:
        alter(theirs, "UPDATE fb_trials SET bound = '0,5'")
        with pytest.raises(RunError, match=r"fb_trials\.bound holds '0,5'"):
            list(merge_runs(theirs, database))
    assert list_runs(database) == []


@pytest.mark.parametrize("factors", [(1, 1.001), (0.99, 1)])
def test_an_altered_frontier_is_found_and_not_merged(originals, tmp_path, database, factors):
    with copy_of(originals / "theirs.db", tmp_path / "theirs.db") as theirs:
        true = read_run(theirs).markets[0].frontier
        altered = np.array([true.returns * factors[0], true.variances * factors[1]])
        with theirs.writing() as connection:
            connection.execute(schema.markets.update().values(frontier=altered.tobytes()))
        assert verified(theirs)[0].false == ["m: the stored unconstrained frontier is wrong"]
        list(merge_runs(theirs, database))
    merged = read_run(database).markets[0].frontier
    assert (merged.returns == true.returns).all() and (merged.variances == true.variances).all()


def test_a_reference_that_no_trial_has_is_false(originals, new_location):
    for change in ("objective = objective / 2", "bound = 2 * bound"):
        with copy_of(originals / "theirs.db", new_location()) as theirs:
            alter(theirs, f"UPDATE fb_evidence SET {change} WHERE witness = 'perspective-bnb'")
            assert count_unsupported_references(theirs) == 4


def test_a_run_without_its_market_is_set_apart_until_the_file_is_given(originals, tmp_path, cli):
    with (
        copy_of(originals / "ours.db", tmp_path / "foliobench.db") as ours,
        copy_of(originals / "theirs.db", tmp_path / "theirs.db") as theirs,
    ):
        for each in (ours, theirs):
            alter(each, "DELETE FROM fb_market_numbers")
        before, true = references(ours), references(theirs, "theirs")
        alter(theirs, "UPDATE fb_trials SET variance = variance / 2, objective = objective / 2")
        assert [found.unchecked for found, _ in merge_runs(theirs, ours)] == [{"m": 12}]
        assert references(ours) == before and list(merge_runs(theirs, ours)) == []
        assert "--instance FILE" in cli("verify", "--db", "theirs.db", expect=3).stdout
        said = cli("merge", "theirs.db", "--instance", originals / "m.txt").stderr
        assert "12 false results" in said and len(list_runs(ours)) == 2
        assert [each[0] for each in references(ours).values()] == [v[0] for v in true.values()]
    assert "0 false results" in cli("verify").stdout


@pytest.mark.parametrize("dump", DUMPS, ids=lambda path: path.stem)
def test_a_released_database_is_verified_and_merged_and_left_as_it_was(database, tmp_path, dump):
    with closing(sqlite3.connect(path := tmp_path / "old.db")) as connection:
        connection.executescript(dump.read_text())
    before = path.read_bytes()
    with Database(path, read_only=True) as old:
        ((found, _),) = merge_runs(old, database)
        assert (found.portfolios, found.false, found.unchecked) == (4, [], {})
        assert verified(old)[0].false == []
        with pytest.raises(RunError, match="read-only"):
            record_verdict(old, find_run(old), schema.Verdict.PASSED, None)
    assert path.read_bytes() == before and not list(tmp_path.glob("old.db-*"))


def test_a_source_with_a_pending_log_is_read_whole_and_left_as_it_was(
    originals, tmp_path, database
):
    with copy_by_rows(originals / "theirs.db", tmp_path / "open.db"):
        files = {
            tmp_path / f"source.db{end}": (tmp_path / f"open.db{end}").read_bytes()
            for end in ("", "-wal")
        }
    for path, content in files.items():
        path.write_bytes(content)
    with Database(tmp_path / "source.db", read_only=True) as source:
        assert [found.portfolios for found, _ in merge_runs(source, database)] == [12]
    assert all(path.read_bytes() == content for path, content in files.items())


def test_an_older_file_that_cannot_be_written_is_read(tmp_path, monkeypatch):
    with closing(sqlite3.connect(path := tmp_path / "old.db")) as connection:
        connection.executescript(DUMPS[0].read_text())
    before = path.read_bytes()
    # Root may write to any file, whatever its mode.
    monkeypatch.setattr(os, "access", lambda asked, *_, **__: asked != path)
    with Database(path) as old:
        assert len(read_run(old).trials) == 4
    assert path.read_bytes() == before


def test_an_older_source_is_not_migrated(new_location, database):
    location = new_location()
    with Database(location, create=True) as old, old.writing() as connection:
        schema.metadata.drop_all(connection)
        connection.execute(text("DROP TABLE fb_version"))
        upgrade(connection, "0002")
    with Database(location, read_only=True) as source:
        assert list(merge_runs(source, database)) == []
    with old.reading() as connection:
        assert connection.scalar(text("SELECT version_num FROM fb_version")) == "0002"
    old.close()


def test_a_repaired_covariance_is_stored_as_it_was_given(database):
    singular = np.cov(np.random.default_rng(0).normal(0, 0.03, (5, 30)).T)
    market = Market("m", np.ones(30), np.vectorize(lambda each: float(f"{each:.6g}"))(singular))
    with database.writing() as connection:
        numbers.store_markets(connection, [market])
    found = numbers.stored_market(database, market.digest, "m", market.assets)
    assert found.digest == market.digest and (found.covariance == market.covariance).all()
