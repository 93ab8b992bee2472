"""`foliobench runs`, `solvers` and `instances`."""

from foliobench.cli import options
from foliobench.cli.options import TableFormat


def runs(format: options.Format = TableFormat.TABLE, db: options.Db = None) -> None:
    """List the runs in the database.

    Other commands take a run's id or its label from this list.

    Examples:
        foliobench runs
    """
    from foliobench.cli.output import show
    from foliobench.reports.listings import runs_table
    from foliobench.store.database import Database

    with Database(db) as database:
        show(runs_table(database), format)


def solvers(format: options.Format = TableFormat.TABLE) -> None:
    """List the installed solvers and their parameters.

    To set a parameter, write it after the solver's name, as in `--solver pbil-qp:lr=0.1`.

    Examples:
        foliobench solvers
    """
    from foliobench.cli.output import show
    from foliobench.reports.listings import solvers_table

    show(solvers_table(), format)


def instances(format: options.Format = TableFormat.TABLE, data_dir: options.DataDir = None) -> None:
    """List the built-in markets.

    A market is a set of assets with their mean returns and covariance. Give its name to `solve`,
    or to `bench` as --instance.

    Examples:
        foliobench instances
    """
    from foliobench.cli.output import show
    from foliobench.reports.listings import instances_table

    show(instances_table(data_dir), format)
