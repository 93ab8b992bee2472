"""`foliobench leaderboard` and `foliobench export`."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

from typer import Option

from foliobench.cli import options
from foliobench.cli.options import TableFormat
from foliobench.errors import RunError

if TYPE_CHECKING:
    from foliobench.scoring.trials import ScoredRun
    from foliobench.store.database import Database


class ExportFormat(StrEnum):
    JSON = "json"
    CSV = "csv"


def leaderboard(
    run: options.Run = None,
    table: Annotated[
        int,
        Option(
            min=1,
            max=3,
            help="1: exact solvers' times. 2: the leaderboard. 3: beside published figures.",
        ),
    ] = 2,
    pairs: Annotated[
        bool, Option("--pairs", help="Instead, compare each pair of solvers with a test.")
    ] = False,
    format: options.Format = TableFormat.TABLE,
    db: options.Db = None,
) -> None:
    """Print a run's results as a table."""
    from foliobench.cli.output import show
    from foliobench.reports.exact_times import exact_times, variants_of
    from foliobench.reports.leaderboard import leaderboard
    from foliobench.reports.pairs import pairs_table
    from foliobench.reports.published import beside_published
    from foliobench.store.database import Database

    with Database(db) as database:
        scored = scored_run(database, run)
        if pairs:
            chosen = pairs_table(scored)
        elif table == 1:
            chosen = exact_times(variants_of(database, scored))
        else:
            chosen = leaderboard(scored) if table == 2 else beside_published(scored)
    show(chosen, format)


def export(
    run: options.Run = None,
    format: Annotated[
        ExportFormat, Option("--format", help="How to print them.")
    ] = ExportFormat.JSON,
    db: options.Db = None,
) -> None:
    """Print every trial of a run, with its weights."""
    from foliobench.cli.output import write
    from foliobench.reports.export import export_run
    from foliobench.reports.formats import to_csv, to_json
    from foliobench.scoring.trials import score_trials
    from foliobench.store.database import Database
    from foliobench.store.reader import read_run

    with Database(db) as database:
        records = export_run(database, score_trials(read_run(database, run)))
    if format is ExportFormat.JSON:
        write(to_json(records))
    elif records:
        write(to_csv(list(records[0]), records))


def scored_run(database: "Database", wanted: str | int | None) -> "ScoredRun":
    from foliobench.scoring.trials import score_trials
    from foliobench.store.reader import read_run

    scored = score_trials(read_run(database, wanted))
    if not scored.trials:
        raise RunError(f"{scored.stored.run.title} has no finished trial")
    return scored
