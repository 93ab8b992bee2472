"""Reads and writes a whole run as table rows, so that it can be verified and merged."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, Double, Integer, Table, insert, or_, select

from foliobench.errors import RunError
from foliobench.model import Market
from foliobench.store import schema
from foliobench.store.best_results import ATTAINED, rebuild_best_results
from foliobench.store.database import Database
from foliobench.store.deleting import remove_runs
from foliobench.store.inserts import insert_missing, with_fingerprint
from foliobench.store.numbers import store_markets
from foliobench.store.records import UNVERIFIED, RunRecord

Row = dict[str, Any]
_LINKS = {
    "market_id": schema.markets,
    "problem_id": schema.problems,
    "configuration_id": schema.configurations,
    "machine_id": schema.machines,
}


@dataclass(frozen=True)
class RunRows:
    """All the rows of one run.

    `shared` has the rows that its trials refer to, by table and id. `details` has the rows that
    belong to its trials, by table and trial id.
    """

    run: RunRecord
    trials: list[Row]
    shared: dict[Table, dict[int, Row]]
    details: dict[Table, dict[int, list[Row]]]


def read_rows(database: Database, run: RunRecord) -> RunRows:
    trials, of_run = schema.trials, schema.trials.c.run_id == run.id
    with database.reading() as connection:
        shared = {
            table: {
                row.pop("id"): row
                for row in _rows(
                    connection, table, table.c.id.in_(select(trials.c[link]).where(of_run))
                )
            }
            for link, table in _LINKS.items()
        }
        details: dict[Table, dict[int, list[Row]]] = {}
        for table in schema.DETAILS:
            details[table] = defaultdict(list)
            for row in _rows(
                connection, table, table.c.trial_id.in_(select(trials.c.id).where(of_run))
            ):
                details[table][row["trial_id"]].append(row)
        return RunRows(run, _rows(connection, trials, of_run), shared, details)


def write_rows(
    database: Database, rows: RunRows, markets: Iterable[Market], replacing: RunRecord | None
) -> int:
    """Write a verified run in one transaction, and return its new id."""
    # A run that passed against another database's baseline may not pass against this one's.
    passed = rows.run.verdict in (schema.Verdict.PASSED, schema.Verdict.ACCEPTED)
    run_row = {**vars(rows.run), "pinned": False, "verdict": None if passed else rows.run.verdict}
    del run_row["id"]
    with database.writing() as connection:
        problems = set(remove_runs(connection, [replacing.id] if replacing else []))
        adding = insert(schema.runs).returning(schema.runs.c.id)
        run_id: int = connection.execute(adding, run_row).scalar_one()
        store_markets(connection, markets)
        problems |= _write_trials(connection, rows, run_id)
        rebuild_best_results(connection, sorted(problems), only_run=None if replacing else run_id)
    return run_id


def has_unverified_trials(database: Database, run: RunRecord) -> bool:
    trials, is_unverified = schema.trials, schema.problems.c.fingerprint.startswith(UNVERIFIED)
    query = (
        select(trials.c.id).join(schema.problems).where(trials.c.run_id == run.id, is_unverified)
    )
    with database.reading() as connection:
        return connection.scalar(query.limit(1)) is not None


def count_unsupported_references(database: Database) -> int:
    """Count the stored best portfolios and bounds that no stored trial supports."""
    evidence, trials = schema.evidence, schema.trials
    on_problem = select(trials.c.id).where(trials.c.problem_id == evidence.c.problem_id)
    as_good = on_problem.outerjoin(schema.fronts).where(
        trials.c.id == evidence.c.trial_id,
        evidence.c.objective == ATTAINED,
        trials.c.variance.is_not_distinct_from(evidence.c.variance),
    )
    with database.reading() as connection:
        unfounded = evidence.c.objective.is_not(None) & ~as_good.exists()
        bounded = select(trials.c.problem_id, trials.c.bound).where(trials.c.bound.is_not(None))
        bounds = set(map(tuple, connection.execute(bounded)))
        rows = connection.execute(
            select(evidence.c.problem_id, evidence.c.bound, unfounded).where(
                or_(unfounded, evidence.c.bound.is_not(None))
            )
        )
        return sum(
            is_unfounded or (problem, bound) not in bounds for problem, bound, is_unfounded in rows
        )


def _write_trials(connection: Connection, rows: RunRows, run_id: int) -> set[int]:
    if not rows.trials:
        return set()
    trials = [{**row, "run_id": run_id} for row in rows.trials]
    for link, table in _LINKS.items():
        # Recompute the fingerprints, or an altered row could be mistaken for one stored later.
        shared = {
            old: row if table is schema.problems else with_fingerprint(row)
            for old, row in rows.shared[table].items()
        }
        ids = insert_missing(connection, table, list(shared.values()))
        for trial in trials:
            trial[link] = trial[link] and ids[shared[trial[link]]["fingerprint"]]
    old_ids = [trial.pop("id") for trial in trials]
    adding = insert(schema.trials).returning(schema.trials.c.id, sort_by_parameter_order=True)
    new_ids = dict(zip(old_ids, connection.scalars(adding, trials), strict=True))
    for table, by_trial in rows.details.items():
        details = [
            {**row, "trial_id": new_ids[old]} for old, own in by_trial.items() for row in own
        ]
        if details:
            connection.execute(insert(table), details)
    return {trial["problem_id"] for trial in trials}


def _rows(connection: Connection, table: Table, condition: ColumnElement[bool]) -> list[Row]:
    query = select(table).where(condition).order_by(*table.primary_key)
    rows = [dict(row) for row in connection.execute(query).mappings()]
    # SQLite keeps any text that is typed into a column of numbers, such as 0,5.
    for name in (each.name for each in table.c if isinstance(each.type, Double | Integer)):
        if texts := [row[name] for row in rows if isinstance(row[name], str | bytes)]:
            raise RunError(
                f"the database has been altered: {table.name}.{name} holds {texts[0]!r:.40}, "
                "which is not a number"
            )
    return rows
