"""Finds the run that `--resume` refers to, and checks that nothing in it has changed."""

import os
from collections.abc import Mapping, Sequence
from contextlib import chdir
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from foliobench.errors import InputError
from foliobench.markets.catalog import GROUPS, is_built_in
from foliobench.markets.files.asset_table import MADE_UP
from foliobench.model import Market
from foliobench.plans.plan import Plan, make_plan
from foliobench.plans.suite import Suite, load_suite
from foliobench.plugins.registry import Configuration, is_path, show_value
from foliobench.running.tuned import with_tuned_params
from foliobench.store.database import Database
from foliobench.store.reader import NOT_TUNING, list_runs
from foliobench.store.records import RunRecord
from foliobench.store.schema import RunState, runs


@dataclass(frozen=True)
class Request:
    """A suite's name or path and the flags that override it, as they were given in `folder`."""

    suite: str | None = None
    changes: dict[str, Any] = field(default_factory=dict)
    folder: str | None = None
    data_dir: str | None = None

    @property
    def is_empty(self) -> bool:
        return self.suite is None and not self.changes

    def settings(self) -> Suite:
        return load_suite(self.suite or "default").overridden(**self.changes)

    def plan(self, db: str | None, given: Mapping[str, Market] | None = None) -> Plan:
        """`db` is where studies are looked up, and `given` has markets that are already loaded."""
        return self.plan_for(with_tuned_params(self.settings(), db), given)

    def plan_for(
        self,
        settings: Suite,
        given: Mapping[str, Market] | None,
        solvers: tuple[Configuration, ...] = (),
    ) -> Plan:
        data_dir = Path(self.data_dir) if self.data_dir else None
        has_cardinality = bool(self.suite) or "cardinality" in self.changes
        return make_plan(settings, data_dir, given, has_cardinality, solvers)

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


def run_to_resume(database: Database, label: str | None) -> RunRecord | None:
    """The latest incomplete run, or else the latest run, which may have ended before the kill."""
    named = (NOT_TUNING,) if label is None else (NOT_TUNING, runs.c.label == label)
    benches = [run for run in list_runs(database, *named) if not run.made_by_import]
    return min(benches, key=lambda run: run.state == RunState.COMPLETE, default=None)


def changed_settings(run: RunRecord, request: Request, db: str | None) -> list[str]:
    """Describe how the flags given with `--resume` differ from those that began the run.

    The order of solvers and markets does not matter, and nor does the way a path is written.
    """
    began = Suite.model_validate(run.suite).with_paths_from(_folder_of(run))
    asked = began
    if request.suite is not None:
        asked = load_suite(request.suite).overridden(**run.request.get("changes", {}))
    asked = with_tuned_params(asked.overridden(**request.changes), db).with_paths_from(Path.cwd())
    if request.suite is not None:  # paths in the earlier flags start from the earlier folder
        kept = run.request.get("changes", {}).keys() - request.changes.keys()
        asked = asked.model_copy(update={key: getattr(began, key) for key in kept})
    before, now = _normalised(began), _normalised(asked)
    if before["instances"] == _markets(asked.fallback):
        now["instances"] = before["instances"]
    return [
        f"{key} was {before[key]} and is now {now[key]}" for key in now if before[key] != now[key]
    ]


def plan_of(run: RunRecord, data_dir: str | None) -> Plan:
    """Rebuild a run's plan from its stored suite, so that the suite's file is not needed."""
    earlier = run.request.get("data_dir")
    data_dir = data_dir or (earlier if earlier and Path(earlier).is_dir() else None)
    try:
        with chdir(_folder_of(run)):
            return make_plan(Suite.model_validate(run.suite), Path(data_dir) if data_dir else None)
    except InputError as error:
        where = run.request.get("folder") or "the folder in which it began"
        raise InputError(
            f"cannot resume {run.title}: {error}. Its paths are relative to {where}"
        ) from None


def changed_contents(run: RunRecord, plan: Plan) -> list[str]:
    """Describe the data and the solvers' code that have changed since the run began."""
    return [
        f"the {what} of {name} has changed"
        for kind, what in (
            ("market", "data"),
            ("held_out", "held-out data"),
            ("terms", "target or a limit"),
            ("assets", "table of assets"),
            ("solver", "code"),
        )
        for name, digest in plan.digests[kind].items()
        if run.digests.get(kind, {}).get(name, digest) != digest
    ]


def _folder_of(run: RunRecord) -> Path:
    """The folder in which the run began, or the current one if that no longer exists."""
    folder = Path(run.request.get("folder") or "")
    return folder.absolute() if folder.is_dir() else Path.cwd()


def _normalised(suite: Suite) -> dict[str, Any]:
    """The settings in a form that can be compared, with real paths and sorted lists."""
    values = suite.model_dump(mode="json", exclude={"description", "fallback"})
    solvers = []
    for entry in suite.solvers:
        name = os.path.realpath(entry.name) if is_path(entry.name) else entry.name
        params = ",".join(f"{key}={show_value(entry.params[key])}" for key in sorted(entry.params))
        solvers.append(
            f"{name}:{params}".rstrip(":") + (f" as {entry.label}" if entry.label else "")
        )
    if isinstance(suite.assets, str) and suite.assets != MADE_UP:
        values["assets"] = os.path.realpath(suite.assets)
    values["covariance"] = suite.covariance and os.path.realpath(suite.covariance)
    return {**values, "instances": _markets(suite.instances), "solvers": ", ".join(sorted(solvers))}


def _markets(names: Sequence[str]) -> str:
    members = (member for name in names for member in GROUPS.get(name, (name,)))
    return ", ".join(
        sorted({each if is_built_in(each) else os.path.realpath(each) for each in members})
    )
