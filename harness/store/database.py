"""Opening the results database, and bringing it to the current schema."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from sqlalchemy import URL, Connection, Engine, create_engine, event, inspect, make_url, text
from sqlalchemy.exc import ArgumentError, DBAPIError

from foliobench.environment import user_path
from foliobench.errors import InputError, RunError
from foliobench.store.schema import REVISION, VERSION_TABLE

DEFAULT_FILE = "foliobench.db"
_LOCK_SECONDS = 60


class Database:
    """A URL or the path of an SQLite file; by default FOLIOBENCH_DB, else `foliobench.db`."""

    def __init__(self, location: str | Path | None = None, create: bool = False) -> None:
        self.url = _parse(str(location or os.environ.get("FOLIOBENCH_DB") or DEFAULT_FILE))
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.name = (self.url.database or "") if self.is_sqlite else self.url.render_as_string()
        if self.is_sqlite:
            _check_file(Path(self.name), create)
        self._engine = _engine_for(self.url)
        try:
            self._make_current()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with self._explained("read"), self._engine.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """One transaction. In SQLite it takes the write lock first, waiting its turn for it."""
        with self._explained("write to"), self._engine.begin() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def _make_current(self) -> None:
        with self.reading() as connection:
            revision = _revision(connection)
        if revision == REVISION:
            return
        from foliobench.migrations.upgrade import known_revisions, upgrade

        if revision is not None and revision not in known_revisions():
            raise InputError(
                f"{self.name} was written by a newer foliobench: its schema is {revision}, and "
                f"this version knows up to {REVISION}. Upgrade foliobench, or choose another "
                "database with --db"
            )
        if self.is_sqlite:
            with self._explained("write to"), self._engine.connect() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")
        with self.writing() as connection:
            upgrade(connection)

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except DBAPIError as error:
            cause = str(error.orig).strip().partition("\n")[0]
            kind = InputError if "not a database" in cause else RunError
            raise kind(f"cannot {action} the database {self.name}: {cause}") from error


def _parse(location: str) -> URL:
    if "://" not in location:
        return URL.create("sqlite", database=str(user_path(location)))
    try:
        url = make_url(location)
    except (ArgumentError, ValueError):
        raise InputError(
            "the database must be a file's path, sqlite:///path or postgresql://user@host/name"
        ) from None
    if url.drivername not in ("sqlite", "postgres", "postgresql", "postgresql+psycopg"):
        raise InputError(
            f"the database must be sqlite:// or postgresql://, not {url.drivername}://"
        )
    if url.get_backend_name() == "sqlite" and url.database in (None, "", ":memory:"):
        raise InputError("an SQLite database needs a file, as in sqlite:///results.db")
    return url


def _check_file(path: Path, create: bool) -> None:
    if path.is_dir():
        raise InputError(f"the database {path} is a folder: name a file")
    if not path.exists() and not create:
        raise InputError(f"there is no database at {path}: run `foliobench bench`, or give --db")
    if not path.parent.is_dir():
        raise InputError(f"cannot create the database {path}: there is no folder {path.parent}")


def _engine_for(url: URL) -> Engine:
    if url.get_backend_name() != "sqlite":
        try:
            return create_engine(url.set(drivername="postgresql+psycopg"))
        except ImportError:
            raise InputError("PostgreSQL needs foliobench's `postgres` extra (psycopg)") from None
    engine = create_engine(url, connect_args={"timeout": _LOCK_SECONDS})

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.isolation_level = None  # `reading` and `writing` begin their own transactions
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute("PRAGMA synchronous = NORMAL")

    return engine


def _revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table(VERSION_TABLE):
        return None
    revision: str | None = connection.scalar(text(f"SELECT version_num FROM {VERSION_TABLE}"))
    return revision
