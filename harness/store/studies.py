"""What foliobench keeps about a study beside Optuna's own tables."""

from dataclasses import asdict, dataclass
from typing import Any

from sqlalchemy import select

from foliobench.errors import InputError
from foliobench.store import schema
from foliobench.store.database import Database
from foliobench.store.inserts import upsert_into


@dataclass(frozen=True)
class StudyRecord:
    """A study. `settings` are what the user gave, and `definition` is what follows from them."""

    name: str
    solver: str
    settings: dict[str, Any]
    definition: dict[str, Any]
    winner: dict[str, Any] | None = None
    verdict: dict[str, Any] | None = None


def read_studies(database: Database) -> dict[str, StudyRecord]:
    with database.reading() as connection:
        return {row.name: StudyRecord(*row) for row in connection.execute(select(schema.studies))}


def find_study(database: Database, name: str) -> StudyRecord:
    studies = read_studies(database)
    if name not in studies:
        others = f"It has {', '.join(studies)}" if studies else "Run `foliobench tune` to start one"
        raise InputError(f"{database.name} holds no study {name!r}. {others}")
    return studies[name]


def save_study(database: Database, study: StudyRecord) -> None:
    row = asdict(study)
    with database.writing() as connection:
        insert = upsert_into(schema.studies, connection).values(row)
        connection.execute(insert.on_conflict_do_update(index_elements=["name"], set_=row))
