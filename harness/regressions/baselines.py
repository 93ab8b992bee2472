"""Chooses the baseline that a new run is compared with, and pins or accepts baselines."""

from sqlalchemy import update

from foliobench.errors import InputError
from foliobench.regressions.comparison import broken_solvers, run_obstacles
from foliobench.scoring.trials import ScoredRun
from foliobench.store.database import Database
from foliobench.store.reader import NOT_TUNING, latest_run, list_runs
from foliobench.store.records import RunRecord
from foliobench.store.schema import RunState, Verdict, runs

_BASELINE_VERDICTS = (Verdict.PASSED, Verdict.ACCEPTED)
# The settings that most often make two runs of one suite differ in their problems.
_PROBLEM_KEYS = ("form", "points", "cardinality", "at_most", "min_weight", "max_weight")


def baseline_for(database: Database, run: RunRecord) -> RunRecord | None:
    """The run pinned for the same suite and clock, or else the last comparable run that passed."""
    for pinned in pinned_runs(database):
        is_alike = (pinned.suite["name"], pinned.clock) == (run.suite["name"], run.clock)
        if is_alike and pinned.id != run.id:
            return pinned
    return latest_run(
        database,
        NOT_TUNING,
        runs.c.signature == run.signature,
        runs.c.state == RunState.COMPLETE,
        runs.c.verdict.in_(_BASELINE_VERDICTS),
        runs.c.started_at <= run.started_at,
        runs.c.id != run.id,
    )


def why_no_baseline(database: Database, run: RunRecord) -> str:
    """Names changed data in particular, since that can happen without any change of flags."""
    could_serve = runs.c.verdict.in_(_BASELINE_VERDICTS)
    for earlier in list_runs(database, NOT_TUNING, could_serve, runs.c.id != run.id):
        before, now = earlier.digests["market"], run.digests["market"]
        if earlier.suite["name"] == run.suite["name"] and before.keys() == now.keys():
            if changed := [name for name in now if before[name] != now[name]]:
                return f"the data of {', '.join(changed)} have changed since {earlier.title}"
            if earlier.digests.get("held_out", {}) != run.digests.get("held_out", {}):
                return f"the held-out data differ from those of {earlier.title}"
            if earlier.clock != run.clock:
                return (
                    f"{earlier.title} used --clock {earlier.clock}, and no comparable run with "
                    f"--clock {run.clock} has passed"
                )
            for key in _PROBLEM_KEYS:
                if (old := earlier.suite.get(key)) != (new := run.suite.get(key)):
                    return f"{earlier.title} had {key} = {old}, and this run has {key} = {new}"
            break
    return "no earlier run with the same problems and settings has passed"


def pinned_runs(database: Database) -> list[RunRecord]:
    return list_runs(database, runs.c.pinned)


def record_verdict(
    database: Database, run: RunRecord, verdict: Verdict, baseline: RunRecord | None
) -> None:
    _set(database, [run], verdict=verdict, baseline_uid=baseline and baseline.uid)


def pin(database: Database, run: ScoredRun) -> None:
    """Pins the run, and unpins any other run of the same suite and clock."""
    _check_can_be_baseline(run)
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
    """Lets a run that failed become the next baseline."""
    _check_can_be_baseline(run)
    _set(database, [run.stored.run], verdict=Verdict.ACCEPTED)


def _check_can_be_baseline(run: ScoredRun) -> None:
    record = run.stored.run
    if record.study:
        raise InputError(f"{record.title} is part of a study, so it cannot be a baseline")
    if reasons := run_obstacles(run) or broken_solvers(run):
        raise InputError(f"{reasons[0]}, so it cannot be a baseline")


def _set(database: Database, records: list[RunRecord], **values: object) -> None:
    with database.writing() as connection:
        connection.execute(
            update(runs).where(runs.c.id.in_([r.id for r in records])).values(values)
        )
