"""The tables, as docs/reference/database.md describes them.

Every name starts with `fb_`, so that Optuna's tables can share the database.
"""

from enum import StrEnum
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Double,
    ForeignKey,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

VERSION_TABLE = "fb_version"
REVISION = "0003"  # the newest in migrations/versions, repeated here to avoid importing Alembic

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
    }
)


class RunState(StrEnum):
    RUNNING = "running"
    COMPLETE = "complete"
    INTERRUPTED = "interrupted"


class Verdict(StrEnum):
    PASSED = "passed"
    ACCEPTED = "accepted"
    REGRESSED = "regressed"
    INCONCLUSIVE = "inconclusive"


def _required(name: str, kind: Any, **options: Any) -> Column[Any]:
    return Column(name, kind, nullable=False, **options)


def _id() -> Column[int]:
    return Column("id", Integer, primary_key=True)


def _foreign_key(
    name: str, table: Table, ondelete: str | None = None, **options: Any
) -> Column[int]:
    return Column(name, ForeignKey(table.c.id, ondelete=ondelete), nullable=False, **options)


runs = Table(
    "fb_runs",
    metadata,
    _id(),
    _required("uid", Text, unique=True),
    Column("label", Text),
    Column("study", Text),
    _required("state", Text),
    _required("owner", Text),
    _required("suite", JSON),
    _required("request", JSON),
    _required("digests", JSON),
    _required("signature", Text),
    Column("verdict", Text),
    Column("baseline_uid", Text),
    _required("pinned", Boolean),
    _required("planned_trials", Integer),
    _required("jobs", Integer),
    _required("grace", Double),
    _required("started_at", DateTime),
    Column("ended_at", DateTime),
    Column("git_commit", Text),
    Column("git_dirty", Boolean),
    _required("packages", JSON),
    _required("cpu", Text),
    _required("host", Text),
    _required("platform", Text),
    sqlite_autoincrement=True,
)

markets = Table(
    "fb_markets",
    metadata,
    _id(),
    _required("fingerprint", Text, unique=True),
    _required("name", Text),
    _required("title", Text),
    _required("digest", Text),
    _required("is_orlib", Boolean),
    _required("assets", JSON),
    _required("frontier", LargeBinary),
    Column("benchmark", Text),
    Column("risk", Text),  # null for the variance
    Column("held_out", Text),  # the digest of the held-out dates' means and covariance
    Column("cash", LargeBinary),  # null unless cash is allowed and lags a benchmark
    Column("held_out_cash", LargeBinary),
)

market_numbers = Table(
    "fb_market_numbers",
    metadata,
    _required("digest", Text, primary_key=True),
    _required("numbers", LargeBinary),
)

problems = Table(
    "fb_problems",
    metadata,
    _id(),
    _required("fingerprint", Text, unique=True),
    _required("market_digest", Text),
    Column("cardinality", Integer),
    _required("at_most", Boolean),
    _required("min_weight", JSON),
    _required("max_weight", JSON),
    _required("form", Text),
    Column("level", Double),
    _required("variance_scale", Double),
    _required("return_scale", Double),
    Column("reachable", Boolean),
    Column("mandate", JSON(none_as_null=True)),
    Column("lots", JSON(none_as_null=True)),
    Column("max_cash", Double),
)

configurations = Table(
    "fb_configurations",
    metadata,
    _id(),
    _required("fingerprint", Text, unique=True),
    _required("solver", Text),
    _required("label", Text),
    _required("params", JSON),
    _required("deterministic", Boolean),
    _required("built_in", Boolean),
    _required("source_digest", Text),
)

machines = Table(
    "fb_machines",
    metadata,
    _id(),
    _required("fingerprint", Text, unique=True),
    _required("host", Text),
    _required("cpu", Text),
)

NO_OPTUNA_TRIAL = -1  # not null, which a unique constraint would never find equal

trials = Table(
    "fb_trials",
    metadata,
    _id(),
    _foreign_key("run_id", runs, "CASCADE"),
    _foreign_key("market_id", markets),
    _foreign_key("problem_id", problems),
    _foreign_key("configuration_id", configurations),
    Column("machine_id", ForeignKey(machines.c.id)),
    _required("optuna_trial", Integer),
    _required("point", Integer),
    _required("seed", Integer),
    _required("status", Text),
    _required("killed", Boolean),
    _required("seconds", Double),
    Column("cpu_seconds", Double),
    Column("queued_seconds", Double),
    Column("pace", Double),
    Column("evaluations", BigInteger),
    Column("objective", Double),
    Column("variance", Double),
    Column("mean_return", Double),
    Column("bound", Double),
    Column("found_at", Double),
    Column("message", Text),
    Column("cost", Double),
    Column("turnover", Double),
    Column("test_risk", Double),
    Column("test_return", Double),
    UniqueConstraint("run_id", "market_id", "point", "configuration_id", "seed", "optuna_trial"),
)


def _detail_table(name: str, *columns: Column[Any]) -> Table:
    owner = _foreign_key("trial_id", trials, "CASCADE", primary_key=True)
    return Table(name, metadata, owner, *columns, sqlite_with_rowid=False)


weights = _detail_table(
    "fb_weights",
    _required("place", Integer, primary_key=True),
    _required("asset", Text, primary_key=True),
    _required("weight", Double),
)

alternatives = _detail_table(
    "fb_alternatives",
    _required("place", Integer, primary_key=True),
    _required("variance", Double),
    _required("mean_return", Double),
    Column("cost", Double),
    Column("turnover", Double),
)

incumbents = _detail_table(
    "fb_incumbents",
    _required("step", Integer, primary_key=True),
    _required("seconds", Double),
    _required("objective", Double),
    Column("evaluations", BigInteger),
)

series = _detail_table(
    "fb_series",
    _required("name", Text, primary_key=True),
    _required("numbers", JSON),
)

# With a rowid, unlike the other details: SQLite is slow to search long rows without one.
fronts = Table(
    "fb_fronts",
    metadata,
    _foreign_key("trial_id", trials, "CASCADE", primary_key=True),
    _required("attained", Double),
    _required("points", JSON),
    _required("curve", JSON),
    _required("portfolios", JSON),
    _required("segments", JSON),
)

DETAILS = (weights, alternatives, incumbents, series, fronts)

studies = Table(
    "fb_studies",
    metadata,
    _required("name", Text, primary_key=True),
    _required("solver", Text),
    _required("settings", JSON),
    _required("definition", JSON),
    Column("winner", JSON(none_as_null=True)),
    Column("verdict", JSON(none_as_null=True)),
)

# Each solver's best portfolio and best bound on each problem, over all runs.
evidence = Table(
    "fb_evidence",
    metadata,
    _foreign_key("problem_id", problems, primary_key=True),
    _required("witness", Text, primary_key=True),
    _required("built_in", Boolean),
    Column("trial_id", Integer),
    Column("objective", Double),
    Column("variance", Double),
    Column("bound", Double),
    _required("infeasible", Boolean),
)
