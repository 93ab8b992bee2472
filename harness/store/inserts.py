"""Inserts that tolerate a row which another process has just added."""

from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, Table, select
from sqlalchemy.dialects import postgresql, sqlite

_BATCH = 500


def upsert_into(table: Table, connection: Connection) -> sqlite.Insert | postgresql.Insert:
    return (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(table)  # type: ignore[no-any-return]


def ensure(
    connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]
) -> dict[str, int]:
    """Add the rows whose fingerprint is new, and return the id of each fingerprint."""
    distinct = {row["fingerprint"]: row for row in rows}
    fingerprints = sorted(distinct)  # one order for all writers, or two could deadlock
    ids: dict[str, int] = {}
    for start in range(0, len(fingerprints), _BATCH):
        batch = fingerprints[start : start + _BATCH]
        insert = upsert_into(table, connection).on_conflict_do_nothing()
        connection.execute(insert, [distinct[fingerprint] for fingerprint in batch])
        found = select(table.c.fingerprint, table.c.id).where(table.c.fingerprint.in_(batch))
        ids.update({row.fingerprint: row.id for row in connection.execute(found)})
    return ids
