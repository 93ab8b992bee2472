"""`foliobench delete`, `verify` and `merge`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument

from foliobench.cli import options
from foliobench.cli.options import flag
from foliobench.errors import RunError
from foliobench.options import Topic

if TYPE_CHECKING:
    from foliobench.running.recomputing import Findings

_MOST_LISTED = 20  # false results listed for one run, so that the list fits a screen
MarketFiles = Annotated[
    list[str] | None,
    flag(
        Topic.STORAGE,
        "Read a market from this file. This is needed only if the database does not hold its "
        "numbers, as for a market of over 1,000 assets. You can repeat this flag.",
        "FILE",
        "--instance",
    ),
]


def delete(
    runs: Annotated[
        list[str],
        Argument(metavar="RUN", help="Give each run's id or label, from `foliobench runs`."),
    ],
    db: options.Db = None,
) -> None:
    """Delete runs and all their trials.

    This cannot be undone.

    Examples:
        foliobench delete 2
    """
    from foliobench.cli.output import notice
    from foliobench.store.database import Database
    from foliobench.store.deleting import delete_runs
    from foliobench.store.reader import find_run

    with Database(db) as database:
        found = [find_run(database, run) for run in runs]
        delete_runs(database, found)
    notice(f"Deleted {', '.join(run.title for run in found)}.")


def verify(
    run: Annotated[
        list[str] | None,
        flag(
            Topic.RUNS,
            "Check only this run. You can repeat this flag. By default all runs are checked.",
            "ID|LABEL",
            "--run",
        ),
    ] = None,
    instance: MarketFiles = None,
    db: options.Db = None,
    data_dir: options.DataDir = None,
) -> None:
    """Check that the results in a database are true.

    This recomputes each portfolio's risk and return from its weights, and checks its constraints.
    It cannot check times. The exit status is 3 if any result is false. The database is not changed.

    Examples:
        foliobench verify --db theirs.db
    """
    from foliobench.cli.output import write
    from foliobench.prose import counted
    from foliobench.reports.table import printable
    from foliobench.running.verifying import MarketFinder, verify_runs
    from foliobench.store.database import Database
    from foliobench.store.reader import find_run, list_runs
    from foliobench.store.transfer import count_unsupported_references

    with Database(db, read_only=True) as database:
        runs = [find_run(database, each) for each in run] if run else list_runs(database)[::-1]
        found = verify_runs(database, runs, MarketFinder([database], instance or (), data_dir))
        unfounded = count_unsupported_references(database)
    lines = []
    for each in found:
        lines.append(
            f"In {each.run.title}, {_recomputed(each)} recomputed and "
            f"{counted(len(each.false), 'false result')} found."
        )
        lines += [f"  {line}" for line in _details(each)]
    if unfounded:
        lines.append(
            f"False: the database records {counted(unfounded, 'best result')} that none of its "
            "trials produced."
        )
    lines.append(
        "Times and counts of evaluations cannot be checked. Bounds and proofs "
        f"({sum(len(each.claims) for each in found):,} here) are checked only against the stored "
        "portfolios."
    )
    write("".join(f"{printable(line)}\n" for line in lines))
    if count := unfounded + sum(len(each.false) for each in found):
        raise RunError(f"{database.name} holds {counted(count, 'false result')}")
    if all(each.unchecked and not each.portfolios for each in found):
        raise RunError(f"nothing in {database.name} could be checked")


def merge(
    source: Annotated[
        str,
        Argument(
            metavar="SOURCE", help="Give the database to copy from, as an SQLite file or a URL."
        ),
    ],
    instance: MarketFiles = None,
    db: options.Db = None,
    data_dir: options.DataDir = None,
) -> None:
    """Copy the runs of another database into yours.

    Each result is recomputed from its weights, as `verify` does. Runs that you already have are
    skipped, and tuning studies are not copied.

    Examples:
        foliobench merge theirs.db
    """
    from foliobench.cli.output import notice, warn
    from foliobench.prose import counted
    from foliobench.running.verifying import MarketFinder, merge_runs
    from foliobench.store.database import Database

    with Database(source, read_only=True) as other, Database(db, create=True) as database:
        copied, markets = 0, MarketFinder([database, other], instance or (), data_dir)
        for found, run_id in merge_runs(other, database, markets):
            copied += 1
            text = f"Copied {found.run.title} as run {run_id}, with "
            text += f"{_recomputed(found)} recomputed."
            if found.false:
                text += (
                    f" The {counted(len(found.false), 'false result')} below will not be trusted."
                )
            notice(text)
            warn(*(f"  {line}" for line in _details(found)))
        notice(f"Merged {counted(copied, 'run')} from {other.name} into {database.name}.")


def _recomputed(found: "Findings") -> str:
    from foliobench.model import Form
    from foliobench.prose import counted

    return counted(found.portfolios, "front" if found.run.form is Form.FRONTIER else "portfolio")


def _details(found: "Findings") -> list[str]:
    lines = [f"False: {each}." for each in found.false[:_MOST_LISTED]]
    if more := found.false[_MOST_LISTED:]:
        lines.append(f"{len(more):,} more are not listed.")
    lines += [
        f"Not checked: the trials on {name} ({count:,}), because the database does not hold that "
        "market's data. Give its file as --instance FILE."
        for name, count in found.unchecked.items()
    ]
    return lines
