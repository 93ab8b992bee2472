"""Runs the trials of a plan, and stores each one as it ends."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace

from foliobench.errors import InputError, RunError
from foliobench.model.outcome import Outcome
from foliobench.plans.plan import Plan
from foliobench.plans.task import Task
from foliobench.running.interrupts import stop_requests
from foliobench.running.provenance import current_provenance
from foliobench.store.database import Database
from foliobench.store.reader import read_run
from foliobench.store.records import RunRecord, TrialRecord
from foliobench.store.schema import NO_OPTUNA_TRIAL, RunState
from foliobench.store.transfer import has_unverified_trials
from foliobench.store.writer import RunMetadata, RunWriter
from foliobench.workers.pool import Pool

Listener = Callable[[Task, Outcome], None]
ProgressDisplay = Callable[[Sequence[Task]], AbstractContextManager[Listener]]


class Stopped(RunError):
    """The user asked a run to stop."""


def no_progress(_: Sequence[Task]) -> AbstractContextManager[Listener]:
    return nullcontext(lambda *_: None)


def run_plan(
    plan: Plan,
    database: Database,
    pool: Pool,
    metadata: RunMetadata,
    progress: ProgressDisplay = no_progress,
) -> int:
    """Store each trial as it ends, and return the run's id."""
    with stop_requests() as stop:
        writer = RunWriter.begin(database, plan, current_provenance(), metadata)
        return _complete(writer, plan, plan.tasks, pool, stop, progress)


def resume_plan(
    plan: Plan,
    database: Database,
    pool: Pool,
    run: RunRecord,
    progress: ProgressDisplay = no_progress,
) -> int:
    """Run the trials that `run` does not have yet, and return its id."""
    if has_unverified_trials(database, run):
        raise InputError(
            f"cannot resume {run.title}: it was merged without being verified. "
            "Run `foliobench merge SOURCE --instance FILE` to verify it"
        )
    with stop_requests() as stop:
        writer = RunWriter.take_over(database, run, plan)
        earlier = read_run(database, run.id)
        # A merged run's solvers count as plug-ins. They must stay so, or each would show twice.
        merged = {each.label for each in earlier.configurations if not each.built_in}
        solvers = (
            replace(each, built_in=False) if each.label in merged else each
            for each in plan.configurations
        )
        plan = replace(plan, configurations=tuple(solvers))
        stored = set(map(_trial_key, earlier.trials))
        missing = [task for task in plan.tasks if _task_key(task) not in stored]
        return _complete(writer, plan, missing, pool, stop, progress)


def stored_outcomes(
    writer: RunWriter,
    tasks: Sequence[Task],
    pool: Pool,
    stop: threading.Event,
    optuna_trial: int = NO_OPTUNA_TRIAL,
) -> Iterator[tuple[Task, Outcome]]:
    """Run the tasks, and yield each outcome after it has been stored."""
    for task, outcome in pool.run(tasks, stop):
        writer.add(task, outcome, optuna_trial)
        yield task, outcome


@contextmanager
def ending(writer: RunWriter) -> Iterator[None]:
    """When the block ends, mark the run as complete, or as interrupted if the user stopped it."""
    try:
        yield
    except Stopped:
        writer.end(RunState.INTERRUPTED)
        raise
    writer.end(RunState.COMPLETE)


def _complete(
    writer: RunWriter,
    plan: Plan,
    tasks: Sequence[Task],
    pool: Pool,
    stop: threading.Event,
    progress: ProgressDisplay,
) -> int:
    done = len(plan.tasks) - len(tasks)
    with ending(writer), progress(tasks) as listener:
        for task, outcome in stored_outcomes(writer, tasks, pool, stop):
            done += 1
            listener(task, outcome)
        if done < len(plan.tasks):
            raise Stopped(
                f"run {writer.run_id} was interrupted with {done} of {len(plan.tasks)} trials "
                "stored"
            )
    return writer.run_id


def _task_key(task: Task) -> tuple[str, str, int, str, int]:
    problem = task.problem
    return problem.market.name, problem.key, task.point, task.configuration.label, task.seed


def _trial_key(trial: TrialRecord) -> tuple[str, str, int, str, int]:
    solver = trial.configuration
    return trial.market.name, trial.problem.fingerprint, trial.point, solver.label, trial.seed
