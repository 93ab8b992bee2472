"""`foliobench runs`, `solvers` and `instances`."""

from foliobench.cli import options
from foliobench.cli.options import TableFormat


def runs(format: options.Format = TableFormat.TABLE, db: options.Db = None) -> None:
    """List the stored runs."""
    from foliobench.cli.output import show
    from foliobench.reports.listings import runs_table
    from foliobench.store.database import Database

    with Database(db) as database:
        show(runs_table(database), format)


def solvers(format: options.Format = TableFormat.TABLE) -> None:
    """List the installed solvers and their parameters."""
    from foliobench.cli.output import show
    from foliobench.reports.listings import solvers_table

    show(solvers_table(), format)


def instances(format: options.Format = TableFormat.TABLE, data_dir: options.DataDir = None) -> None:
    """List the built-in markets."""
    from foliobench.cli.output import show
    from foliobench.reports.listings import instances_table

    show(instances_table(data_dir), format)
