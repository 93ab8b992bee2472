"""Deleting runs, and merging them from one database into another. Each run is one transaction."""

from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import Connection, Table, delete, insert, select

from foliobench.errors import InputError
from foliobench.store import schema
from foliobench.store.database import Database
from foliobench.store.evidence import rebuild_evidence
from foliobench.store.inserts import ensure
from foliobench.store.owners import refuse_if_running
from foliobench.store.reader import NOT_TUNING, count_trials, latest_run, list_runs
from foliobench.store.records import RunRecord

_LINKS = {
    "market_id": schema.markets,
    "problem_id": schema.problems,
    "configuration_id": schema.configurations,
    "machine_id": schema.machines,
}


def delete_runs(database: Database, runs: Sequence[RunRecord]) -> None:
    """With all that they showed: their portfolios and proofs no longer count in any score."""
    for run in runs:
        refuse_if_running(run)
        if run.pinned:
            raise InputError(f"{run.title} is a pinned baseline: `foliobench baseline clear` first")
    with database.writing() as connection:
        rebuild_evidence(connection, _remove(connection, [run.id for run in runs]))


def merge_runs(source: Database, target: Database) -> Iterator[tuple[RunRecord, int]]:
    """Copy each benchmark that `target` lacks, or has less of; yields it with its id there."""
    for run in reversed(list_runs(source, NOT_TUNING)):
        known = latest_run(target, schema.runs.c.uid == run.uid)
        if known is not None and count_trials(target, known.id) >= count_trials(source, run.id):
            continue
        with source.reading() as reading, target.writing() as writing:
            problems = set(_remove(writing, [known.id] if known else []))
            # To have passed against another database's baseline says nothing about this one's.
            passed = run.verdict in (schema.Verdict.PASSED, schema.Verdict.ACCEPTED)
            row = {**vars(run), "pinned": False, "verdict": None if passed else run.verdict}
            del row["id"]
            run_id = writing.execute(
                insert(schema.runs).returning(schema.runs.c.id), row
            ).scalar_one()
            problems |= _copy_trials(reading, writing, run.id, run_id)
            rebuild_evidence(writing, sorted(problems), only_run=None if known else run_id)
        yield run, run_id


def _remove(connection: Connection, run_ids: list[int]) -> list[int]:
    """Returns the problems that the runs posed."""
    posed = select(schema.trials.c.problem_id).where(schema.trials.c.run_id.in_(run_ids))
    problems = list(connection.scalars(posed.distinct()))
    connection.execute(delete(schema.runs).where(schema.runs.c.id.in_(run_ids)))
    return problems


def _copy_trials(reading: Connection, writing: Connection, old_run: int, new_run: int) -> set[int]:
    trials, of_run = schema.trials, schema.trials.c.run_id == old_run
    rows = _rows(reading, trials, of_run)
    if not rows:
        return set()
    for link, table in _LINKS.items():
        shared = _rows(reading, table, table.c.id.in_(select(trials.c[link]).where(of_run)))
        fingerprints = {row.pop("id"): row["fingerprint"] for row in shared}
        ids = ensure(writing, table, shared)
        for row in rows:
            row[link] = row[link] and ids[fingerprints[row[link]]]
    old_ids = [row.pop("id") for row in rows]
    adding = insert(trials).returning(trials.c.id, sort_by_parameter_order=True)
    added = writing.scalars(adding, [{**row, "run_id": new_run} for row in rows])
    new_ids = dict(zip(old_ids, added, strict=True))
    for table in schema.DETAILS:
        details = _rows(reading, table, table.c.trial_id.in_(select(trials.c.id).where(of_run)))
        if details:
            writing.execute(
                insert(table), [{**r, "trial_id": new_ids[r["trial_id"]]} for r in details]
            )
    return {row["problem_id"] for row in rows}


def _rows(connection: Connection, table: Table, condition: Any) -> list[dict[str, Any]]:
    return [dict(row) for row in connection.execute(select(table).where(condition)).mappings()]
