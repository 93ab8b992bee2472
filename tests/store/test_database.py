import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from support.driving import run_suite, small_suite
from support.made_up import holding, store_run

from foliobench.errors import InputError
from foliobench.migrations.upgrade import known_revisions
from foliobench.store import schema
from foliobench.store.database import Database
from foliobench.store.reader import find_run

MANUAL = (Path(__file__).parents[2] / "docs/reference/database.md").read_text()


def test_models_and_migrations_agree(database):
    assert known_revisions()[0] == schema.REVISION
    with database.reading() as connection:
        options = {"version_table": schema.VERSION_TABLE}
        context = MigrationContext.configure(connection, opts=options)
        assert compare_metadata(context, schema.metadata) == []


def test_a_newer_schema_is_refused_and_left_alone(database):
    with database.writing() as connection:
        connection.exec_driver_sql("UPDATE fb_version SET version_num = '9999'")
    database.close()
    before = Path(database.name).read_bytes()
    with pytest.raises(InputError, match=r"newer foliobench.*9999"):
        Database(database.name)
    assert Path(database.name).read_bytes() == before


def test_runs_are_found_by_id_label_or_recency(database):
    label = "x'; DROP TABLE fb_runs; --"
    for each in (label, label, None):
        store_run(database, ["a"], lambda _, task: holding(task, 1e-3), each, points=1)
    assert [find_run(database, wanted).id for wanted in (None, "1", label)] == [3, 1, 2]
    with pytest.raises(InputError, match="no run '9'"):
        find_run(database, "9")


def test_the_manual_names_every_column_and_its_sql_runs(database):
    for table in schema.metadata.tables.values():
        (row,) = [line for line in MANUAL.splitlines() if line.startswith(f"| `{table.name}`")]
        assert [column.name for column in table.columns if f"`{column.name}`" not in row] == []
    run_suite(database, small_suite("pbil-qp"))
    queries = re.findall(r"```sql\n(.*?)```", MANUAL, re.DOTALL)
    with closing(sqlite3.connect(database.name)) as connection:
        assert queries and all(connection.execute(query).fetchall() for query in queries)
