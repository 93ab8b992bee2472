"""`foliobench bench`."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from foliobench.cli import options
from foliobench.cli.options import flag
from foliobench.errors import InputError, RunError
from foliobench.options import ConstraintOptions, GridOptions, MandateOptions, ReadOptions, Topic

if TYPE_CHECKING:
    from foliobench.plans.plan import Plan
    from foliobench.running.resuming import Request
    from foliobench.store.database import Database
    from foliobench.store.records import RunRecord
    from foliobench.store.writer import RunMetadata
    from foliobench.workers.pool import Pool


@options.with_flags(GridOptions, ConstraintOptions, MandateOptions, ReadOptions)
def bench(
    suite: options.Suite = None,
    solver: Annotated[
        list[str] | None,
        flag(
            Topic.SOLVERS,
            "Run this solver, with these parameters. NAME is a name from `foliobench solvers`, "
            "your own file.py:Name, or ./executable. You can repeat this flag. By default the "
            "suite's solvers run.",
            options.SOLVER_METAVAR,
        ),
    ] = None,
    seeds: options.Seeds = None,
    jobs: options.Jobs = None,
    label: options.Label = None,
    resume: Annotated[
        bool,
        flag(
            Topic.RUNS,
            "Finish the latest interrupted run, or the latest one with the given --label. No other "
            "flag is needed.",
            spelling="--resume",
        ),
    ] = False,
    compare: Annotated[
        bool,
        flag(
            Topic.RUNS,
            "Compare the run with its baseline at the end (the default), or skip that step.",
        ),
    ] = True,
    require_baseline: Annotated[
        bool,
        flag(
            Topic.RUNS,
            "Exit with status 3 if there is no baseline, so that a nightly job notices a lost "
            "database.",
            spelling="--require-baseline",
        ),
    ] = False,
    scheduler: options.Scheduler = None,
    *,
    changes: options.Changes,
    db: options.Db = None,
    data_dir: options.DataDir = None,
) -> None:
    r"""Run solvers on the same problems and print a leaderboard.

    A suite lists the markets, solvers and limits. A trial is one solver on one problem with one
    seed. Every trial is verified and stored in the database, and together they make up a run.

    The run is then compared with its baseline, which is normally the last run of the same suite
    that passed. The exit status is 1 if a solver got worse.

    Examples:
        # Check the installation in a few seconds.
        foliobench bench --suite smoke
        # Compare your own solver with a built-in one.
        foliobench bench --instance synthetic-31 --points 5 --solver pbil-ls \
            --solver examples/annealing.py:Annealing
    """
    from foliobench.cli.nightly import check_against_baseline
    from foliobench.cli.output import show
    from foliobench.cli.results import scored_run
    from foliobench.regressions.comparison import run_obstacles
    from foliobench.reports.summary import summary
    from foliobench.store.database import Database
    from foliobench.store.schema import Verdict
    from foliobench.store.writer import RunMetadata
    from foliobench.workers.pool import open_pool

    request = suite_request(suite, changes, data_dir, solvers=solver or None, seeds=seeds)
    if require_baseline and not compare:
        raise InputError("--require-baseline cannot be used with --no-compare. Give only one")
    plan, earlier = _plan_to_resume(request, label, db) if resume else (request.plan(db), None)
    with open_pool(jobs, scheduler) as pool, Database(db, create=True) as database:
        metadata = RunMetadata(pool.jobs, label, request=request.as_json())
        run_id = run_with_progress(plan, database, pool, metadata, earlier)
        run = scored_run(database, run_id)
        show(summary(run))
        if compare and run.stored.run.verdict != Verdict.ACCEPTED:
            check_against_baseline(database, run, require_baseline)
        elif obstacles := run_obstacles(run):
            raise RunError(obstacles[0])


def suite_request(
    suite: str | None, changes: options.Changes, data_dir: Path | None, **more_changes: object
) -> "Request":
    """The suite and the flags as they were given, which are stored with the run."""
    from foliobench.running.resuming import Request

    given = {key: value for key, value in more_changes.items() if value is not None}
    folder = None if data_dir is None else str(data_dir.absolute())
    return Request(suite, changes | given, str(Path.cwd()), folder)


def run_with_progress(
    plan: "Plan",
    database: "Database",
    pool: "Pool",
    metadata: "RunMetadata",
    earlier: "RunRecord | None" = None,
) -> int:
    from foliobench.cli.output import notice, warn
    from foliobench.cli.progress import TrialProgress
    from foliobench.prose import counted
    from foliobench.running.benchmark import Stopped, resume_plan, run_plan
    from foliobench.store.schema import RunState

    if earlier is not None and earlier.state == RunState.COMPLETE:
        warn(f"Nothing to resume: {earlier.title} of {earlier.started_at:%Y-%m-%d} is complete.")
        return earlier.id
    what = (
        f"Resuming {earlier.title}" if earlier else f"Running {metadata.label or plan.suite.name}"
    )
    notice(
        f"{what}: {counted(len(plan.tasks), 'trial')} of "
        f"{counted(len(plan.configurations), 'solver')} on "
        f"{counted(len(plan.digests['market']), 'market')}, {pool.jobs} at a time. "
        f"The results go to {database.name}."
    )
    try:
        if earlier is None:
            return run_plan(plan, database, pool, metadata, TrialProgress)
        return resume_plan(plan, database, pool, earlier, TrialProgress)
    except Stopped as stopped:
        raise Stopped(f"{stopped}. To finish it, run `foliobench bench --resume`") from None


def _plan_to_resume(
    request: "Request", label: str | None, db: str | None
) -> tuple["Plan", "RunRecord | None"]:
    """The plan, and the run that it continues.

    If the earlier command was killed before its run was stored, the same flags start a new run.
    """
    from importlib.metadata import version

    from foliobench.cli.output import warn
    from foliobench.running.resuming import (
        changed_contents,
        changed_settings,
        plan_of,
        run_to_resume,
    )
    from foliobench.store.database import Database
    from foliobench.store.schema import RunState

    earlier = None
    with suppress(InputError), Database(db) as database:  # there may be none yet
        earlier = run_to_resume(database, label)
    if earlier is None and request.is_empty:
        Database(db).close()  # if the database cannot be opened, report that instead
        raise InputError("there is no run to resume. Leave out --resume to start a new one")
    if earlier is not None:
        remedy = "To finish it with its original settings, give --resume alone"
        if not (found := changed_settings(earlier, request, db)):
            plan = plan_of(earlier, request.data_dir)
            if not (found := changed_contents(earlier, plan)):
                return plan, earlier
            remedy = "To finish it, undo that change"
            if earlier.git_commit:
                remedy += f" (the run began at commit {earlier.git_commit[:10]})"
            if (began := earlier.packages.get("foliobench")) != version("foliobench"):
                remedy = f"To finish it, use foliobench {began}, the version that began it"
        if earlier.state != RunState.COMPLETE:
            raise InputError(
                f"cannot resume {earlier.title}: {'; '.join(found)}. {remedy}. Its finished trials "
                f"are kept, and `foliobench leaderboard --run {earlier.id}` shows them"
            )
        if request.is_empty:
            raise InputError(f"there is no run to resume: {earlier.title} is complete")
    warn("No interrupted run was found, so a new run starts.")
    return request.plan(db), None
