"""Which run a new one is held against."""

from sqlalchemy import update

from foliobench.errors import InputError
from foliobench.regressions.comparison import broken_solvers, run_obstacles
from foliobench.scoring.trials import ScoredRun
from foliobench.store.database import Database
from foliobench.store.reader import NOT_TUNING, latest_run, list_runs
from foliobench.store.records import RunRecord
from foliobench.store.schema import RunState, Verdict, runs

_GOOD = (Verdict.PASSED, Verdict.ACCEPTED)


def baseline_for(database: Database, run: RunRecord) -> RunRecord | None:
    """The run pinned for its suite and clock; else the last comparable one that passed."""
    for pinned in pinned_runs(database):
        is_alike = (pinned.suite["name"], pinned.clock) == (run.suite["name"], run.clock)
        if is_alike and pinned.id != run.id:
            return pinned
    return latest_run(
        database,
        NOT_TUNING,
        runs.c.signature == run.signature,
        runs.c.state == RunState.COMPLETE,
        runs.c.verdict.in_(_GOOD),
        runs.c.started_at <= run.started_at,
        runs.c.id != run.id,
    )


def why_no_baseline(database: Database, run: RunRecord) -> str:
    """Changed data is named, since it ends a line of baselines without any flag having changed."""
    for earlier in list_runs(database, NOT_TUNING, runs.c.verdict.in_(_GOOD), runs.c.id != run.id):
        before, now = earlier.digests["market"], run.digests["market"]
        if earlier.suite["name"] == run.suite["name"] and before.keys() == now.keys():
            if changed := [name for name in now if before[name] != now[name]]:
                return f"the numbers of {', '.join(changed)} differ from those in {earlier.title}"
            if earlier.digests.get("held_out", {}) != run.digests.get("held_out", {}):
                return f"its held-out data differ from those in {earlier.title}"
            if earlier.clock != run.clock:
                return f"{earlier.title} has --clock {earlier.clock}, and no run like this passed"
            break
    return "no comparable run has passed before"


def pinned_runs(database: Database) -> list[RunRecord]:
    return list_runs(database, runs.c.pinned)


def record_verdict(
    database: Database, run: RunRecord, verdict: Verdict, baseline: RunRecord | None
) -> None:
    _set(database, [run], verdict=verdict, baseline_uid=baseline and baseline.uid)


def pin(database: Database, run: ScoredRun) -> None:
    """In place of any other run of the same suite on the same clock."""
    _check_fit(run)
    record = run.stored.run
    unpin(database, record.suite["name"], record.clock)
    _set(database, [record], pinned=True)


def unpin(
    database: Database, suite: str | None = None, clock: str | None = None
) -> list[RunRecord]:
    pinned = [
        each
        for each in pinned_runs(database)
        if suite in (None, each.suite["name"]) and clock in (None, each.clock)
    ]
    _set(database, pinned, pinned=False)
    return pinned


def accept(database: Database, run: ScoredRun) -> None:
    """Let a run that failed be the next baseline."""
    _check_fit(run)
    _set(database, [run.stored.run], verdict=Verdict.ACCEPTED)


def _check_fit(run: ScoredRun) -> None:
    record = run.stored.run
    reasons = (
        [f"{record.title} is part of a study"]
        if record.study
        else run_obstacles(run) or broken_solvers(run)
    )
    if reasons:
        raise InputError(f"{reasons[0]}, so that it cannot be a baseline")


def _set(database: Database, records: list[RunRecord], **values: object) -> None:
    with database.writing() as connection:
        connection.execute(
            update(runs).where(runs.c.id.in_([r.id for r in records])).values(values)
        )
