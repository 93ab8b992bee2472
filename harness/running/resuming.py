"""Finding the run that `--resume` means, and checking that it is still the same run."""

from dataclasses import asdict, dataclass, field
from typing import Any

from foliobench.errors import InputError
from foliobench.plans.plan import Plan
from foliobench.plans.suite import Suite, load_suite
from foliobench.store.database import Database
from foliobench.store.reader import NOT_TUNING, latest_run
from foliobench.store.records import RunRecord
from foliobench.store.schema import RunState, runs


@dataclass(frozen=True)
class Request:
    """A suite's name or path, and the flags that override it, as they were given."""

    suite: str | None = None
    changes: dict[str, Any] = field(default_factory=dict)

    def load(self) -> Suite:
        return load_suite(self.suite or "default").overridden(**self.changes)

    def over(self, run: RunRecord) -> "Request":
        """What is not given again is as it was for `run`."""
        earlier = Request(**run.request)
        return Request(self.suite or earlier.suite, {**earlier.changes, **self.changes})

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


def run_to_resume(database: Database, label: str | None) -> RunRecord | None:
    """The latest that is not complete; else the latest, which a kill may have just missed."""
    named = (NOT_TUNING,) if label is None else (NOT_TUNING, runs.c.label == label)
    unfinished = latest_run(database, *named, runs.c.state != RunState.COMPLETE)
    return unfinished or latest_run(database, *named)


def differences(run: RunRecord, plan: Plan) -> list[str]:
    suite = plan.suite.model_dump(mode="json")
    found = [
        f"the suite's {key} was {run.suite.get(key)} and is {value}"
        for key, value in suite.items()
        if key != "description" and run.suite.get(key) != value
    ]
    for kind, what in (("market", "data"), ("solver", "code")):
        found += [
            f"the {what} of {name} has changed"
            for name, digest in plan.digests[kind].items()
            if run.digests[kind].get(name, digest) != digest
        ]
    return found


def refuse_if_changed(run: RunRecord, plan: Plan) -> None:
    if found := differences(run, plan):
        raise InputError(f"cannot resume {run.title}: {'; '.join(found)}. Start a new run instead")
