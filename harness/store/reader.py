"""Reading runs. Every query goes by an index, so that old runs do not slow the latest."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, Table, func, select

from foliobench.errors import InputError
from foliobench.model import Form, Frontier
from foliobench.store import schema
from foliobench.store.database import Database
from foliobench.store.evidence import read_evidence
from foliobench.store.records import (
    ConfigurationRecord,
    MarketRecord,
    ProblemRecord,
    RunRecord,
    StoredRun,
    TrialRecord,
)


def list_runs(database: Database) -> list[tuple[RunRecord, int]]:
    """Every run, oldest first, with its number of stored trials."""
    runs = schema.runs
    stored = select(func.count()).where(schema.trials.c.run_id == runs.c.id).scalar_subquery()
    with database.reading() as connection:
        rows = connection.execute(select(runs, stored.label("stored")).order_by(runs.c.id))
        return [(RunRecord(**_values(RunRecord, row)), row.stored) for row in rows]


def find_run(database: Database, wanted: str | int | None = None) -> RunRecord:
    """By id, else the latest with that label; by default, the latest."""
    runs = schema.runs
    query = select(runs).order_by(runs.c.id.desc()).limit(1)
    if wanted is not None:
        is_id = re.fullmatch(r"[0-9]{1,9}", str(wanted))
        query = query.where(runs.c.id == int(wanted) if is_id else runs.c.label == wanted)
    with database.reading() as connection:
        row = connection.execute(query).first()
    if row is not None:
        return RunRecord(**_values(RunRecord, row))
    if wanted is None:
        raise InputError(f"{database.name} holds no run yet: start one with `foliobench bench`")
    raise InputError(f"{database.name} holds no run {wanted!r}: `foliobench runs` lists them")


def read_run(database: Database, wanted: str | int | None = None) -> StoredRun:
    run, trials = find_run(database, wanted), schema.trials
    columns = [trials.c[name] for name in TrialRecord._fields[4:]]
    query = select(trials.c.id, trials.c.market_id, trials.c.problem_id, trials.c.configuration_id)
    with database.reading() as connection:
        rows = connection.execute(
            query.add_columns(*columns).where(trials.c.run_id == run.id)
        ).all()
        markets = {
            row.id: MarketRecord(**{**_values(MarketRecord, row), "frontier": _frontier(row)})
            for row in _by_id(connection, schema.markets, (row[1] for row in rows))
        }
        problems = {
            row.id: ProblemRecord(**{**_values(ProblemRecord, row), "form": Form(row.form)})
            for row in _by_id(connection, schema.problems, (row[2] for row in rows))
        }
        configurations = {
            row.id: ConfigurationRecord(**_values(ConfigurationRecord, row))
            for row in _by_id(connection, schema.configurations, (row[3] for row in rows))
        }
        evidence = read_evidence(connection, run.id)
    records = [
        TrialRecord(row[0], markets[row[1]], problems[row[2]], configurations[row[3]], *row[4:])
        for row in rows
    ]
    order = {market: _natural(market.name) for market in markets.values()}
    records.sort(
        key=lambda each: (order[each.market], each.point, each.configuration.label, each.seed)
    )
    return StoredRun(run, records, evidence)


def read_details(
    database: Database, table: Table, run_id: int, only: list[int] | None = None
) -> dict[int, list[Row[Any]]]:
    """A run's weights, alternatives, incumbents or series, by trial; or `only` some trials'."""
    of_run = select(schema.trials.c.id).where(schema.trials.c.run_id == run_id)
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


def _by_id(connection: Connection, table: Table, ids: Iterable[int]) -> Iterator[Row[Any]]:
    wanted = sorted(set(ids))
    for start in range(0, len(wanted), 500):
        yield from connection.execute(select(table).where(table.c.id.in_(wanted[start:][:500])))


def _values(record: type, row: Row[Any]) -> dict[str, Any]:
    mapping = row._mapping
    return {field.name: mapping[field.name] for field in fields(record)}


def _frontier(row: Row[Any]) -> Frontier:
    returns, variances = np.frombuffer(row.frontier, dtype="<f8").reshape(2, -1)
    return Frontier(returns, variances)


def _natural(name: str) -> str:
    """So that synthetic-98 sorts before synthetic-225."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(12), name)
