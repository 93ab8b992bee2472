"""`foliobench delete` and `merge`."""

from typing import Annotated

from typer import Argument

from foliobench.cli import options


def delete(
    runs: Annotated[list[str], Argument(metavar="RUN...", help="Ids or labels.")],
    db: options.Db = None,
) -> None:
    """Delete runs with all their trials. This cannot be undone."""
    from foliobench.cli.output import notice
    from foliobench.store.database import Database
    from foliobench.store.reader import find_run
    from foliobench.store.upkeep import delete_runs

    with Database(db) as database:
        found = [find_run(database, run) for run in runs]
        delete_runs(database, found)
    notice(f"Deleted {', '.join(run.title for run in found)}.")


def merge(
    source: Annotated[str, Argument(metavar="SOURCE", help="The database to copy runs from.")],
    db: options.Db = None,
) -> None:
    """Copy in another database's benchmarks. Those already here are skipped, and so are studies."""
    from foliobench.cli.output import notice
    from foliobench.reports.remarks import counted
    from foliobench.store.database import Database
    from foliobench.store.upkeep import merge_runs

    with Database(source) as other, Database(db, create=True) as database:
        copied = 0
        for run, run_id in merge_runs(other, database):
            copied += 1
            notice(f"Copied {run.title} as run {run_id}.")
        notice(f"Merged {counted(copied, 'run')} from {other.name} into {database.name}.")
