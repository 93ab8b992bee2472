"""Running a plan into the store."""

import logging
from collections.abc import Callable

from foliobench.errors import RunError
from foliobench.model.outcome import Outcome
from foliobench.running.interrupts import stop_requests
from foliobench.running.plan import Plan
from foliobench.running.pool import LocalPool, usable_cores
from foliobench.running.provenance import current_provenance
from foliobench.running.task import Task
from foliobench.store.database import Database
from foliobench.store.schema import RunState
from foliobench.store.writer import RunWriter

_log = logging.getLogger(__name__)

Listener = Callable[[Task, Outcome], None]


def run_plan(
    plan: Plan, database: Database, pool: LocalPool, label: str | None, listener: Listener
) -> int:
    """Store each trial as it ends, and return the run's id."""
    if pool.jobs > usable_cores():
        _log.warning(
            "%d jobs share %d cores, so that each trial gets less than its time limit's worth.",
            pool.jobs,
            usable_cores(),
        )
    with stop_requests() as stop:
        writer = RunWriter.begin(database, plan, current_provenance(), pool.jobs, label)
        done = 0
        for task, outcome in pool.run(plan.tasks, stop):
            writer.add(task, outcome)
            done += 1
            listener(task, outcome)
        complete = done == len(plan.tasks)
        writer.end(RunState.COMPLETE if complete else RunState.INTERRUPTED)
    if not complete:
        raise RunError(
            f"run {writer.run_id} was interrupted with {done} of {len(plan.tasks)} trials stored"
        )
    return writer.run_id
