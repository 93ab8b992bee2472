"""`foliobench delete`, `verify` and `merge`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from foliobench.cli import options
from foliobench.errors import RunError
from foliobench.reports.table import printable

if TYPE_CHECKING:
    from foliobench.running.recomputing import Findings

_MOST_LISTED = 20  # false results of one run
MarketFiles = Annotated[
    list[str] | None,
    Option(
        "--instance",
        metavar="FILE",
        help="A market whose numbers the database does not hold; may be repeated.",
    ),
]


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


def verify(
    run: Annotated[
        list[str] | None,
        Option("--run", metavar="ID|LABEL", help="Only this run; may be repeated."),
    ] = None,
    instance: MarketFiles = None,
    db: options.Db = None,
    data_dir: options.DataDir = None,
) -> None:
    """Recompute a database's results from their weights. Exit 3 if any is false."""
    from foliobench.cli.output import write
    from foliobench.reports.remarks import counted
    from foliobench.running.verifying import Markets, verify_runs
    from foliobench.store.database import Database
    from foliobench.store.reader import find_run, list_runs
    from foliobench.store.transfer import unfounded_references

    with Database(db, read_only=True) as database:
        runs = [find_run(database, each) for each in run] if run else list_runs(database)[::-1]
        found = verify_runs(database, runs, Markets([database], instance or (), data_dir))
        unfounded = unfounded_references(database)
    lines = []
    for each in found:
        lines.append(
            f"In {each.run.title}, {_recomputed(each)} recomputed and "
            f"{counted(len(each.false), 'false result')} found."
        )
        lines += [f"  {line}" for line in _details(each)]
    if unfounded:
        lines.append(f"False: {counted(unfounded, 'best result')} on record that no trial has.")
    lines.append(
        "Times and counts of evaluations cannot be checked. Nor can bounds and proofs "
        f"({sum(len(each.claims) for each in found):,}), unless a portfolio shows one to be false."
    )
    write("".join(f"{printable(line)}\n" for line in lines))
    if count := unfounded + sum(len(each.false) for each in found):
        raise RunError(f"{database.name} holds {counted(count, 'false result')}")
    if all(each.unchecked and not each.portfolios for each in found):
        raise RunError(f"nothing in {database.name} could be checked")


def merge(
    source: Annotated[str, Argument(metavar="SOURCE", help="The database to copy runs from.")],
    instance: MarketFiles = None,
    db: options.Db = None,
    data_dir: options.DataDir = None,
) -> None:
    """Copy in another database's benchmarks, and recompute their results on the way."""
    from foliobench.cli.output import notice
    from foliobench.reports.remarks import counted
    from foliobench.running.verifying import Markets, merge_runs
    from foliobench.store.database import Database

    with Database(source, read_only=True) as other, Database(db, create=True) as database:
        copied, markets = 0, Markets([database, other], instance or (), data_dir)
        for found, run_id in merge_runs(other, database, markets):
            copied += 1
            text = f"Copied {found.run.title} as run {run_id}, with "
            text += f"{_recomputed(found)} recomputed."
            if found.false:
                text += f" {counted(len(found.false), 'false result')} will not count as stored."
            notice(text)
            for line in _details(found):
                notice(f"  {line}", "yellow")
        notice(f"Merged {counted(copied, 'run')} from {other.name} into {database.name}.")


def _recomputed(found: "Findings") -> str:
    from foliobench.model import Form
    from foliobench.reports.remarks import counted

    return counted(found.portfolios, "front" if found.run.form is Form.FRONTIER else "portfolio")


def _details(found: "Findings") -> list[str]:
    lines = [f"False: {each}." for each in found.false[:_MOST_LISTED]]
    if more := found.false[_MOST_LISTED:]:
        lines.append(f"And {len(more):,} more.")
    lines += [
        f"Not checked: the trials on {name} ({count:,}). Give the file of that market, with the "
        "same numbers, as --instance FILE."
        for name, count in found.unchecked.items()
    ]
    return lines
