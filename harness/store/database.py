"""Opening the results database, and bringing it to the current schema."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from sqlalchemy import (
    URL,
    Connection,
    Engine,
    MetaData,
    create_engine,
    event,
    inspect,
    make_url,
    text,
)
from sqlalchemy.exc import ArgumentError, DBAPIError

from foliobench.environment import user_path
from foliobench.errors import InputError, RunError
from foliobench.store.schema import REVISION, VERSION_TABLE

DEFAULT_FILE = "foliobench.db"
LOCK_SECONDS = 60  # to wait for another writer, which may be merging a large run
_CONNECT_SECONDS = 10  # enough for a busy network, and soon enough to report a wrong address
_WAL_ATTEMPTS, _WAL_RETRY_SECONDS = 100, 0.1  # two first runs may create the same file together
_MIGRATION_LOCK = 0xF0110  # any number will do as the id of PostgreSQL's advisory lock
_CHECKED_BYTES = 500_000_000  # a larger file would take too long to check at every start
_REVISION = text(f"SELECT version_num FROM {VERSION_TABLE}")
_OUT_OF_ROOM = (
    "If the disk is full, free some space. The stored trials are safe, and --resume continues "
    "the run."
)
_REFUSED = "read-?only|permission denied|must be owner"  # as SQLite and PostgreSQL say it
_COPY_BATCH_ROWS = 10_000  # so that a large table is never in memory all at once
_REMEDIES = {
    "full": _OUT_OF_ROOM,
    "I/O error": _OUT_OF_ROOM,
    "No space": _OUT_OF_ROOM,
    "malformed": "Restore a copy, or try the sqlite3 shell's .recover command.",
}


class Database:
    """The results database, given as a URL or as the path of an SQLite file.

    The default is FOLIOBENCH_DB, or else `foliobench.db`. A database with an older schema is
    migrated. If it is `read_only` or cannot be written, a temporary copy is migrated and read.
    """

    def __init__(
        self, location: str | Path | None = None, create: bool = False, read_only: bool = False
    ) -> None:
        self._read_only, self._copy_folder = read_only, ExitStack()
        self.url = _parse(str(location or os.environ.get("FOLIOBENCH_DB") or DEFAULT_FILE))
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.name = (self.url.database or "") if self.is_sqlite else _without_secrets(self.url)
        access = _access(Path(self.name), create, read_only) if self.is_sqlite else {}
        self._engine, self._checked = _engine_for(self.url, access), False
        try:
            self._make_current(create)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._engine.dispose()
        self._copy_folder.close()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with self.explained("read"), self._engine.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """A transaction. In SQLite it starts by waiting for the write lock."""
        if self._read_only:
            raise RunError(f"cannot write to the database {self.name}: it is read-only")
        self._check_integrity()
        with self.explained("write to"), self._engine.begin() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def _make_current(self, create: bool) -> None:
        with self.reading() as connection:
            tables = inspect(connection).get_table_names()
            revision = connection.scalar(_REVISION) if VERSION_TABLE in tables else None
        if revision is None and tables:
            raise InputError(
                f"{self.name} is not a foliobench database. It has other tables, such as "
                f"{tables[0]}, and was not changed. Choose another database with --db"
            )
        if revision is None and not create:
            raise InputError(f"{self.name} is empty. Run `foliobench bench`, or give --db")
        if create:
            self._check_integrity()
        if revision == REVISION:
            return
        self._check_revision(revision)
        try:
            self._migrate()
        except RunError as error:
            if create or revision is None or not re.search(_REFUSED, str(error)):
                raise
            self._read_a_copy(revision)

    def _check_integrity(self) -> None:
        """Check an SQLite file once before writing to it, since writing could spread any damage."""
        must_check, self._checked = self.is_sqlite and not self._checked, True
        if must_check and Path(self.name).stat().st_size < _CHECKED_BYTES:
            with self.reading() as connection:
                finding = connection.exec_driver_sql("PRAGMA quick_check(1)").scalar()
            if finding != "ok":
                raise InputError(f"the database {self.name} is corrupt. {_REMEDIES['malformed']}")

    def _check_revision(self, revision: str | None) -> None:
        from foliobench.migrations.upgrade import known_revisions

        if revision is not None and revision not in known_revisions():
            raise InputError(
                f"{self.name} was written by a newer foliobench. Its schema is {revision}, and "
                f"this version knows up to {REVISION}. Upgrade foliobench, or choose another "
                "database with --db"
            )

    def _migrate(self) -> None:
        from foliobench.migrations.upgrade import upgrade

        if self.is_sqlite and not self._read_only:
            self._enable_wal()
        with self.writing() as connection:
            if not self.is_sqlite:  # two first runs may start together
                connection.execute(text(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"))
            upgrade(connection)

    def _read_a_copy(self, revision: str) -> None:
        from foliobench.migrations.upgrade import upgrade

        path = Path(self._copy_folder.enter_context(TemporaryDirectory()), DEFAULT_FILE)
        copy = _engine_for(URL.create("sqlite", database=str(path)), {})
        self._copy_folder.callback(copy.dispose)
        with self.reading() as reading, copy.begin() as writing:
            writing.exec_driver_sql("BEGIN")
            upgrade(writing, revision)
            tables = MetaData()
            tables.reflect(writing, only=lambda name, _: name != VERSION_TABLE)
            for table in tables.sorted_tables:
                for rows in reading.execute(table.select()).mappings().partitions(_COPY_BATCH_ROWS):
                    writing.execute(table.insert(), [dict(row) for row in rows])
            upgrade(writing)
        self._engine.dispose()
        self._engine, self.is_sqlite, self._read_only = copy, True, True

    def _enable_wal(self) -> None:
        """Let readers work beside a writer. SQLite does not wait for the lock here, so retry."""
        with self.explained("write to"), self._engine.connect() as connection:
            for attempts_left in reversed(range(_WAL_ATTEMPTS)):
                try:
                    connection.exec_driver_sql("PRAGMA journal_mode = WAL").all()
                    return
                except DBAPIError as error:
                    if not attempts_left or "locked" not in str(error.orig):
                        raise
                    time.sleep(_WAL_RETRY_SECONDS)

    @contextmanager
    def explained(self, action: str) -> Iterator[None]:
        """Turn a driver's error into one of ours, with a remedy where one is known."""
        try:
            yield
        except DBAPIError as error:
            cause = str(error.orig).strip().partition("\n")[0]
            remedy = next((text for sign, text in _REMEDIES.items() if sign in cause), "")
            kind = InputError if "not a database" in cause or "malformed" in cause else RunError
            raise kind(
                f"cannot {action} the database {self.name}: {cause}. {remedy}".strip()
            ) from None


def _parse(location: str) -> URL:
    if "://" not in location and not re.search(r"^postgres.*:.*@|\b(?:host|password)=", location):
        return URL.create("sqlite", database=str(user_path(location)))
    try:
        url = make_url(location)
        if url.get_backend_name() != "sqlite" and "@" in f"{url.host}{url.database}":
            raise ValueError("part of the password would be shown as the host")
    except (ArgumentError, ValueError):
        raise InputError(
            "the database must be a file's path, sqlite:///path or postgresql://user@host/name, "
            "with any @ or / in a password written as %40 or %2F"
        ) from None
    if url.drivername not in ("sqlite", "postgres", "postgresql", "postgresql+psycopg"):
        raise InputError(
            f"the database must be sqlite:// or postgresql://, not {url.drivername}://"
        )
    if url.get_backend_name() == "sqlite" and url.database in (None, "", ":memory:"):
        raise InputError("an SQLite database needs a file, as in sqlite:///results.db")
    return url if url.drivername == "sqlite" else url.set(drivername="postgresql+psycopg")


def _without_secrets(url: URL) -> str:
    """The URL without its password, and without its query, which may hold a password too."""
    return url.set(drivername="postgresql", query={}).render_as_string(hide_password=True)


def _access(path: Path, create: bool, read_only: bool) -> dict[str, str]:
    """SQLite's options for opening the file. Raises InputError if the file cannot be used."""
    if path.is_dir():
        raise InputError(f"the database {path} is a folder. Give the name of a file")
    if not path.exists() and not create:
        raise InputError(f"there is no database at {path}. Run `foliobench bench`, or give --db")
    if not path.parent.is_dir():
        raise InputError(f"cannot create the database {path}: there is no folder {path.parent}")
    targets = (path, path.parent) if path.exists() else (path.parent,)
    locked = [each for each in targets if not os.access(each, os.W_OK, effective_ids=True)]
    if locked and create:
        raise InputError(f"cannot write to the database {path}: {locked[0]} is read-only")
    if Path(f"{path}-wal").exists():  # a writable connection would move this log into the file
        return {"mode": "ro"} if read_only else {}
    # Unless the file is immutable, SQLite needs to create its WAL files even to read.
    return {"mode": "ro", "immutable": "1"} if locked else {}


def _engine_for(url: URL, access: dict[str, str]) -> Engine:
    if url.get_backend_name() != "sqlite":
        try:
            return create_engine(url, connect_args={"connect_timeout": _CONNECT_SECONDS})
        except (ArgumentError, ValueError):
            raise InputError("the database's URL has an option that cannot be used") from None
        except ImportError:
            raise InputError(
                "PostgreSQL needs psycopg. Install foliobench's `postgres` extra"
            ) from None
    if access:
        location = Path(url.database or "").absolute().as_uri()
        url = url.set(database=location, query={"uri": "true", **access})
    engine = create_engine(url, connect_args={"timeout": LOCK_SECONDS})

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.isolation_level = None  # `reading` and `writing` begin their own transactions
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute("PRAGMA synchronous = NORMAL")

    return engine
