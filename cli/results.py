"""`foliobench leaderboard` and `foliobench export`."""

from enum import StrEnum
from typing import Annotated

from typer import Option

from foliobench.cli import options
from foliobench.cli.options import TableFormat
from foliobench.errors import RunError


class ExportFormat(StrEnum):
    JSON = "json"
    CSV = "csv"


def leaderboard(
    run: options.Run = None,
    table: Annotated[
        int, Option(min=2, max=3, help="2: the leaderboard. 3: beside published figures.")
    ] = 2,
    format: options.Format = TableFormat.TABLE,
    db: options.Db = None,
) -> None:
    """Print a run's results as a table."""
    from foliobench.cli.output import show
    from foliobench.reports.leaderboard import leaderboard
    from foliobench.reports.published import beside_published
    from foliobench.scoring.trials import score_trials
    from foliobench.store.database import Database
    from foliobench.store.reader import read_run

    with Database(db) as database:
        scored = score_trials(read_run(database, run))
    if not scored.trials:
        raise RunError(f"{scored.stored.run.title} has no finished trial")
    show({2: leaderboard, 3: beside_published}[table](scored), format)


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
