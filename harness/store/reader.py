"""Reading runs. Every query goes by an index, so that old runs do not slow the latest."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, Row, Select, Table, func, select

from foliobench.errors import InputError
from foliobench.model import Form, Frontier
from foliobench.model.outcome import Machine
from foliobench.store import schema
from foliobench.store.database import Database
from foliobench.store.evidence import read_evidence
from foliobench.store.fronts import read_fronts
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
    """Those that meet the conditions, newest first."""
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
    """By id, else the latest with that label; by default, the latest that is not tuning."""
    runs = schema.runs
    condition = NOT_TUNING if wanted is None else runs.c.label == wanted
    if wanted is not None and re.fullmatch(r"[0-9]{1,9}", str(wanted)):
        condition = runs.c.id == int(wanted)
    if found := latest_run(database, condition):
        return found
    if wanted is None:
        raise InputError(f"{database.name} holds no benchmark yet: run `foliobench bench`")
    raise InputError(f"{database.name} holds no run {wanted!r}: `foliobench runs` lists them")


def read_run(database: Database, wanted: str | int | None = None) -> StoredRun:
    run, trials = find_run(database, wanted), schema.trials
    links = [trials.c[f"{name}_id"] for name in TrialRecord._fields[1:5]]
    query = select(trials.c.id, *links, *(trials.c[name] for name in TrialRecord._fields[5:-1]))
    with database.reading() as connection:
        rows = connection.execute(query.where(trials.c.run_id == run.id)).all()
        markets = {
            row.id: MarketRecord(**{**_values(MarketRecord, row), "frontier": _frontier(row)})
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
        evidence = read_evidence(connection, run.id, fronts)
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
    return StoredRun(run, records, evidence)


def read_histories(
    database: Database, run_id: int | Sequence[int]
) -> dict[int, list[tuple[float, float]]]:
    """Each trial's (seconds, objective), as it improved."""
    by_trial = read_details(database, schema.incumbents, run_id).items()
    return {trial: [(row.seconds, row.objective) for row in rows] for trial, rows in by_trial}


def read_details(
    database: Database, table: Table, run_id: int | Sequence[int], only: list[int] | None = None
) -> dict[int, list[Row[Any]]]:
    """A run's weights, alternatives, or other details, by trial; or `only` some trials'."""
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
    """By start and not by id, since a merge brings old runs in under new ids."""
    runs = schema.runs
    return select(runs).where(*conditions).order_by(runs.c.started_at.desc(), runs.c.id.desc())


def _by_id(connection: Connection, table: Table, ids: Iterable[int]) -> Iterator[Row[Any]]:
    wanted = sorted(set(ids))
    for start in range(0, len(wanted), 500):
        yield from connection.execute(select(table).where(table.c.id.in_(wanted[start:][:500])))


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


def _frontier(row: Row[Any]) -> Frontier:
    returns, variances = np.frombuffer(row.frontier, dtype="<f8").reshape(2, -1)
    return Frontier(returns, variances)


def _natural(name: str) -> str:
    """So that synthetic-98 sorts before synthetic-225."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(12), name)
