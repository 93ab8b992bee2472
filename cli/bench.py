"""`foliobench bench`."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from foliobench.cli import options
from foliobench.errors import InputError, RunError
from foliobench.options import ConstraintOptions, GridOptions, ReadOptions

if TYPE_CHECKING:
    from foliobench.plans.plan import Plan
    from foliobench.running.resuming import Request
    from foliobench.store.database import Database
    from foliobench.store.records import RunRecord
    from foliobench.store.writer import Heading
    from foliobench.workers.pool import Pool


@options.with_flags(GridOptions, ConstraintOptions, ReadOptions)
def bench(
    suite: options.Suite = None,
    solver: Annotated[
        list[str] | None, Option(metavar="NAME[:key=value,...]", help="A solver; may be repeated.")
    ] = None,
    seeds: options.Seeds = None,
    jobs: options.Jobs = None,
    label: Annotated[str | None, Option(metavar="TEXT", help="A name for the run.")] = None,
    resume: Annotated[
        bool, Option("--resume", help="Complete the latest interrupted run (with that --label).")
    ] = False,
    compare: Annotated[bool, Option(help="End by comparing the run with its baseline.")] = True,
    scheduler: options.Scheduler = None,
    *,
    changes: options.Changes,
    db: options.Db = None,
    data_dir: options.DataDir = None,
) -> None:
    """Run a suite, store every trial, and print the leaderboard. Flags override the suite."""
    from foliobench.cli.nightly import hold_against_baseline
    from foliobench.cli.output import show
    from foliobench.cli.results import scored_run
    from foliobench.regressions.comparison import run_obstacles
    from foliobench.reports.leaderboard import leaderboard
    from foliobench.running.resuming import Request
    from foliobench.store.database import Database
    from foliobench.store.schema import Verdict
    from foliobench.store.writer import Heading
    from foliobench.workers.pool import open_pool

    request = Request(suite, changes | ({"solvers": solver} if solver else {}))
    if resume:
        plan, earlier = _plan_to_resume(request, label, db, data_dir)
    else:
        plan, earlier = _plan(request, db, data_dir), None
    with open_pool(jobs, scheduler) as pool, Database(db, create=True) as database:
        heading = Heading(pool.jobs, label, request=request.as_json())
        run_id = run_with_progress(plan, database, pool, heading, earlier)
        run = scored_run(database, run_id)
        show(leaderboard(run))
        if compare and run.stored.run.verdict != Verdict.ACCEPTED:
            hold_against_baseline(database, run)
        elif obstacles := run_obstacles(run):
            raise RunError(obstacles[0])


def run_with_progress(
    plan: "Plan",
    database: "Database",
    pool: "Pool",
    heading: "Heading",
    earlier: "RunRecord | None" = None,
) -> int:
    from foliobench.cli.output import notice
    from foliobench.cli.progress import TrialProgress
    from foliobench.reports.remarks import counted
    from foliobench.running.benchmark import Stopped, resume_plan, run_plan
    from foliobench.store.schema import RunState

    if earlier is not None and earlier.state == RunState.COMPLETE:
        notice(
            f"Nothing to resume: {earlier.title} of {earlier.started_at:%Y-%m-%d} is complete.",
            "yellow",
        )
        return earlier.id
    what = f"Resuming {earlier.title}" if earlier else f"Running {heading.label or plan.suite.name}"
    notice(
        f"{what}: {counted(len(plan.tasks), 'trial')} of "
        f"{counted(len(plan.configurations), 'solver')} on "
        f"{counted(len(plan.instances), 'market')}, {pool.jobs} at a time, into {database.name}"
    )
    progress = partial(TrialProgress, jobs=pool.jobs)
    try:
        if earlier is None:
            return run_plan(plan, database, pool, heading, progress)
        return resume_plan(plan, database, pool, earlier, progress)
    except Stopped as stopped:
        raise Stopped(f"{stopped}; `foliobench bench --resume` completes it") from None


def _plan(request: "Request", db: str | None, data_dir: Path | None) -> "Plan":
    from foliobench.plans.plan import make_plan
    from foliobench.running.winners import with_winners

    return make_plan(with_winners(request.load(), db), data_dir)


def _plan_to_resume(
    request: "Request", label: str | None, db: str | None, data_dir: Path | None
) -> tuple["Plan", "RunRecord | None"]:
    """A command that was killed before its run began starts that run, if it is given again."""
    from foliobench.cli.output import notice
    from foliobench.running.resuming import Request, differences, refuse_if_changed, run_to_resume
    from foliobench.store.database import Database
    from foliobench.store.schema import RunState

    earlier = None
    with suppress(InputError), Database(db) as database:  # there may be none yet
        earlier = run_to_resume(database, label)
    if earlier is not None:
        plan = _plan(request.over(earlier), db, data_dir)
        if earlier.state != RunState.COMPLETE or request == Request():
            refuse_if_changed(earlier, plan)
        if not differences(earlier, plan):
            return plan, earlier
    if request == Request():
        Database(db).close()
        raise InputError("there is no run to resume")
    notice("No interrupted run was found, so that a new one starts.", "yellow")
    return _plan(request, db, data_dir), None
