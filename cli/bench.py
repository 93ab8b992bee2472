"""`foliobench bench`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from foliobench.cli import options
from foliobench.errors import RunError

if TYPE_CHECKING:
    from foliobench.running.plan import Plan
    from foliobench.running.pool import LocalPool
    from foliobench.store.database import Database


def bench(
    suite: Annotated[
        str,
        Option(metavar="NAME|FILE", help="default, smoke, paper, literature, chang, or a file."),
    ] = "default",
    instance: options.Instances = None,
    solver: Annotated[
        list[str] | None, Option(metavar="NAME[:key=value,...]", help="A solver; may be repeated.")
    ] = None,
    form: options.Form = None,
    points: options.Points = None,
    seeds: options.Seeds = None,
    time_limit: options.TimeLimit = None,
    jobs: options.Jobs = None,
    label: Annotated[str | None, Option(metavar="TEXT", help="A name for the run.")] = None,
    cardinality: options.Cardinality = None,
    at_most: options.AtMost = None,
    min_weight: options.MinWeight = None,
    max_weight: options.MaxWeight = None,
    db: options.Db = None,
    data_dir: options.DataDir = None,
) -> None:
    """Run a suite, store every trial, and print the leaderboard. Flags override the suite."""
    from foliobench.cli.output import show
    from foliobench.reports.leaderboard import leaderboard
    from foliobench.running.plan import make_plan
    from foliobench.running.pool import LocalPool
    from foliobench.running.suite import load_suite
    from foliobench.scoring.trials import score_trials
    from foliobench.store.database import Database
    from foliobench.store.reader import read_run

    chosen = load_suite(suite).overridden(
        instances=instance or None,
        solvers=solver or None,
        form=form,
        points=points,
        seeds=seeds,
        time_limit=time_limit,
        cardinality=cardinality,
        at_most=at_most,
        min_weight=min_weight,
        max_weight=max_weight,
    )
    pool = LocalPool(jobs)
    plan = make_plan(chosen, data_dir)
    with Database(db, create=True) as database:
        with pool:
            run_id = run_with_progress(plan, database, pool, label)
        run = score_trials(read_run(database, run_id))
    show(leaderboard(run))
    if not any(each.answered for each in run.trials):
        raise RunError(f"run {run_id} measured nothing: no trial gave a verified answer")


def run_with_progress(
    plan: "Plan", database: "Database", pool: "LocalPool", label: str | None
) -> int:
    from foliobench.cli.output import notice
    from foliobench.cli.progress import TrialProgress
    from foliobench.reports.remarks import counted
    from foliobench.running.benchmark import run_plan

    notice(
        f"Running {label or plan.suite.name}: {counted(len(plan.tasks), 'trial')} of "
        f"{counted(len(plan.configurations), 'solver')} on "
        f"{counted(len(plan.instances), 'market')}, {pool.jobs} at a time, into {database.name}"
    )
    with TrialProgress(plan.tasks, pool.jobs) as progress:
        return run_plan(plan, database, pool, label, progress)
