"""Inserts that tolerate a row which another process has just added."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, Table, select
from sqlalchemy.dialects import postgresql, sqlite

from foliobench.store.batches import in_batches


def fingerprint_of(facts: Mapping[str, Any]) -> str:
    text = json.dumps(facts, sort_keys=True, default=bytes.hex)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def with_fingerprint(row: Mapping[str, Any]) -> dict[str, Any]:
    """Add a digest of its contents to the row of a market, a solver or a machine."""
    facts = {key: value for key, value in row.items() if key != "fingerprint"}
    for key in ("benchmark", "risk", "held_out", "cash", "held_out_cash"):
        if facts.get(key) is None:  # so that a market from an older schema keeps its fingerprint
            facts.pop(key, None)
    return {**row, "fingerprint": fingerprint_of(facts)}


def upsert_into(table: Table, connection: Connection) -> sqlite.Insert | postgresql.Insert:
    return (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(table)  # type: ignore[no-any-return]


def insert_missing(
    connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]
) -> dict[str, int]:
    """Add the rows whose fingerprint is new, and return the id of each fingerprint."""
    distinct = {row["fingerprint"]: row for row in rows}
    fingerprints = sorted(distinct)  # one order for all writers, or two could deadlock
    ids: dict[str, int] = {}
    for batch in in_batches(fingerprints):
        insert = upsert_into(table, connection).on_conflict_do_nothing()
        connection.execute(insert, [distinct[fingerprint] for fingerprint in batch])
        found = select(table.c.fingerprint, table.c.id).where(table.c.fingerprint.in_(batch))
        ids.update({row.fingerprint: row.id for row in connection.execute(found)})
    return ids
