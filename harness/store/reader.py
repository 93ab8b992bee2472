"""Reads runs. Every query uses an index, so that old runs do not slow down reading a new one."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, Select, Table, func, select

from foliobench.errors import InputError
from foliobench.model import Form
from foliobench.model.outcome import Machine
from foliobench.store import schema
from foliobench.store.batches import in_batches
from foliobench.store.best_results import read_best_results
from foliobench.store.database import Database
from foliobench.store.fronts import frontier_from_bytes, read_fronts
from foliobench.store.records import (
    ConfigurationRecord,
    MarketRecord,
    ProblemRecord,
    RunRecord,
    StoredRun,
    TrialRecord,
)

NOT_TUNING: ColumnElement[bool] = schema.runs.c.study.is_(None)


def list_runs(database: Database, *conditions: ColumnElement[bool]) -> list[RunRecord]:
    """The runs that meet the conditions, newest first."""
    with database.reading() as connection:
        rows = connection.execute(_newest(*conditions))
        return [RunRecord(**_values(RunRecord, row)) for row in rows]


def latest_run(database: Database, *conditions: ColumnElement[bool]) -> RunRecord | None:
    with database.reading() as connection:
        row = connection.execute(_newest(*conditions).limit(1)).first()
    return None if row is None else RunRecord(**_values(RunRecord, row))


def count_trials(database: Database, run_id: int) -> int:
    with database.reading() as connection:
        return connection.scalar(select(func.count()).where(schema.trials.c.run_id == run_id)) or 0


def find_run(database: Database, wanted: str | int | None = None) -> RunRecord:
    """The run with that id, or the latest with that label. The default is the latest benchmark."""
    runs = schema.runs
    condition = NOT_TUNING if wanted is None else runs.c.label == wanted
    if wanted is not None and re.fullmatch(r"[0-9]{1,9}", str(wanted)):
        condition = runs.c.id == int(wanted)
    if found := latest_run(database, condition):
        return found
    if wanted is None:
        raise InputError(f"{database.name} holds no benchmark yet. Run `foliobench bench`")
    raise InputError(f"{database.name} holds no run {wanted!r}. `foliobench runs` lists its runs")


def read_run(database: Database, wanted: str | int | None = None) -> StoredRun:
    run, trials = find_run(database, wanted), schema.trials
    # The columns are selected in the order of TrialRecord's fields, which is the fastest to build.
    links = [trials.c[f"{name}_id"] for name in TrialRecord._fields[1:5]]
    query = select(trials.c.id, *links, *(trials.c[name] for name in TrialRecord._fields[5:-1]))
    with database.reading() as connection:
        rows = connection.execute(query.where(trials.c.run_id == run.id)).all()
        markets = {
            row.id: MarketRecord(
                **{**_values(MarketRecord, row), "frontier": frontier_from_bytes(row.frontier)}
            )
            for row in _by_id(connection, schema.markets, (row[1] for row in rows))
        }
        problems = {
            row.id: _problem(row)
            for row in _by_id(connection, schema.problems, (row[2] for row in rows))
        }
        solvers = {
            row.id: ConfigurationRecord(**_values(ConfigurationRecord, row))
            for row in _by_id(connection, schema.configurations, (row[3] for row in rows))
        }
        machines = {
            row.id: Machine(row.host, row.cpu)
            for row in _by_id(connection, schema.machines, (row[4] or 0 for row in rows))
        }
        fronts = read_fronts(connection, run.id) if run.form is Form.FRONTIER else {}
        best_results = read_best_results(connection, run.id, fronts)
    records = [
        TrialRecord(
            trial, markets[market], problems[problem], solvers[solver], machines.get(on), *rest
        )
        for trial, market, problem, solver, on, *rest in rows
    ]
    if fronts:
        records = [each._replace(front=fronts.get(each.id)) for each in records]
    order = {market: _natural(f"{market.name} {market.title}") for market in markets.values()}
    records.sort(key=lambda t: (order[t.market], t.point, t.configuration.label, t.seed))
    return StoredRun(run, records, best_results)


def read_histories(
    database: Database, run_id: int | Sequence[int]
) -> dict[int, list[tuple[float, float]]]:
    """The (seconds, objective) of each improvement, by trial id."""
    by_trial = read_details(database, schema.incumbents, run_id).items()
    return {trial: [(row.seconds, row.objective) for row in rows] for trial, rows in by_trial}


def read_details(
    database: Database, table: Table, run_id: int | Sequence[int], only: list[int] | None = None
) -> dict[int, list[Row[Any]]]:
    """The rows of a table of details, such as weights, by trial id. `only` picks some trials."""
    run_ids = [run_id] if isinstance(run_id, int) else run_id
    of_run = select(schema.trials.c.id).where(schema.trials.c.run_id.in_(run_ids))
    query = (
        select(table)
        .where(table.c.trial_id.in_(of_run if only is None else only))
        .order_by(*table.primary_key)
    )
    details = defaultdict(list)
    with database.reading() as connection:
        for row in connection.execute(query):
            details[row[0]].append(row)
    return details


def _newest(*conditions: ColumnElement[bool]) -> Select[Any]:
    """Select runs by their start, latest first. A merge gives old runs new ids."""
    runs = schema.runs
    return select(runs).where(*conditions).order_by(runs.c.started_at.desc(), runs.c.id.desc())


def _by_id(connection: Connection, table: Table, ids: Iterable[int]) -> Iterator[Row[Any]]:
    for batch in in_batches(sorted(set(ids))):
        yield from connection.execute(select(table).where(table.c.id.in_(batch)))


def _values(record: type, row: Row[Any]) -> dict[str, Any]:
    mapping = row._mapping
    return {field.name: mapping[field.name] for field in fields(record) if field.name in mapping}


def _problem(row: Row[Any]) -> ProblemRecord:
    derived = {
        "form": Form(row.form),
        "lot_weight": row.lots and row.lots["weight"],
        "horizon": (row.mandate or {}).get("horizon", 1.0),
    }
    return ProblemRecord(**_values(ProblemRecord, row) | derived)


def _natural(name: str) -> str:
    """A key for natural sorting, so that synthetic-98 comes before synthetic-225."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(12), name)
