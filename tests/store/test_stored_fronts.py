"""Fronts and curves are recomputed by `verify`, and change no reference through `merge`."""

from pathlib import Path

import pytest
from sqlalchemy import select, update
from support import front_solvers
from support.driving import run_suite, small_suite

from foliobench.running.verifying import MarketFinder, merge_runs, verify_runs
from foliobench.scoring.trials import score_trials
from foliobench.store import schema
from foliobench.store.database import Database
from foliobench.store.reader import list_runs, read_run
from foliobench.store.transfer import count_unsupported_references

SOLVERS = Path(front_solvers.__file__)
ALTERATIONS = {
    "attained": lambda value: value - 0.1,
    "points": lambda rows: [[variance / 2, gain] for variance, gain in rows],
    "curve": lambda rows: [[*row[:2], row[2] / 2, *row[3:]] for row in rows],
    "portfolios": lambda rows: [{**rows[0], "weights": [1.5, -0.5]}, *rows],
    "segments": lambda rows: [*rows, [[0, 1], [2.0, -1.0], [3.0, -2.0]]],
}


def false_results(database):
    found = verify_runs(database, list_runs(database), MarketFinder([database]))
    return [fault for each in found for fault in each.false]


def gaps(database):
    run = score_trials(read_run(database))
    return [figure for each in run.trials for figure in (each.gap, each.indicators.igd_plus)]


def test_altered_fronts_are_found_and_merge_as_they_truly_are(new_location):
    solvers = f"{SOLVERS}:Pairs", f"{SOLVERS}:Sampler"
    with Database(new_location(), create=True) as source:
        run_suite(source, small_suite(*solvers, form="frontier", cardinality=2, seeds=1))
        assert false_results(source) == [] and count_unsupported_references(source) == 0
        true = gaps(source)

        def write(trial_id, column, value):
            with source.writing() as connection:
                own = update(schema.fronts).where(schema.fronts.c.trial_id == trial_id)
                connection.execute(own.values({column: value}))

        with source.reading() as connection:
            (row,) = [each for each in connection.execute(select(schema.fronts)) if each.curve]
        for column, altered in ALTERATIONS.items():
            write(row.trial_id, column, altered(getattr(row, column)))
            assert len(false_results(source)) == 1, column
            write(row.trial_id, column, getattr(row, column))
        for column, altered in ALTERATIONS.items():
            write(row.trial_id, column, altered(getattr(row, column)))
        with Database(new_location(), create=True) as target:
            list(merge_runs(source, target))
            assert gaps(target) == pytest.approx(true, rel=1e-6)
            assert false_results(target) == [] and count_unsupported_references(target) == 0
        write(row.trial_id, "portfolios", [{"assets": "nonsense"}])
        assert "cannot be read" in false_results(source)[0]
