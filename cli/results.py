"""`foliobench leaderboard` and `foliobench export`."""

from dataclasses import replace
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

from typer import Option

from foliobench.cli import options
from foliobench.cli.options import TableFormat
from foliobench.errors import InputError, RunError

if TYPE_CHECKING:
    from foliobench.scoring.trials import ScoredRun
    from foliobench.store.database import Database


class ExportFormat(StrEnum):
    JSON = "json"
    CSV = "csv"


def leaderboard(
    run: options.Runs = None,
    table: Annotated[
        int,
        Option(
            min=1,
            max=3,
            help="1: exact solvers' times. 2: the leaderboard. 3: beside published figures.",
        ),
    ] = 2,
    full: Annotated[
        bool, Option("--full", help="Every market's table and every note, not the summary.")
    ] = False,
    columns: Annotated[
        str | None,
        Option("--show", metavar="NAME,...", help="The columns to show, such as gap,ert,ape."),
    ] = None,
    pairs: Annotated[
        bool, Option("--pairs", help="Instead, compare each pair of solvers with a test.")
    ] = False,
    versus: options.Versus = None,
    ranks: Annotated[bool, Option("--ranks", help="Instead, Friedman's mean ranks.")] = False,
    spread: Annotated[
        bool, Option("--spread", help="Instead, the best, median and worst seed.")
    ] = False,
    targets: Annotated[
        bool, Option("--targets", help="Instead, gap targets reached over time.")
    ] = False,
    by_k: Annotated[
        bool, Option("--by-k", help="A section for each K, not for each market.")
    ] = False,
    by: options.By = options.Clock.SECONDS,
    budget: options.Budget = None,
    format: options.Format = TableFormat.TABLE,
    db: options.Db = None,
) -> None:
    """Print the results of one run, or of several, as a table."""
    from foliobench.cli.output import show, write
    from foliobench.reports import held_out, remarks, statistics
    from foliobench.reports.columns import chosen
    from foliobench.reports.exact_times import exact_times, variants_of
    from foliobench.reports.labels import for_readers, short_names, with_imported_key
    from foliobench.reports.leaderboard import leaderboard
    from foliobench.reports.published import beside_published, published_summary
    from foliobench.reports.summary import summary, summary_for_print
    from foliobench.reports.verdict import verdict
    from foliobench.scoring.evaluations import histories_of
    from foliobench.store.database import Database

    if sum([pairs or table != 2, versus is not None, ranks, spread, targets, by_k]) > 1:
        raise InputError(
            "give only one of --table, --pairs, --versus, --ranks, --spread, --targets and --by-k"
        )
    is_leaderboard = not any([table != 2, pairs, versus is not None, ranks, spread, targets])
    if columns is not None and not is_leaderboard:
        raise InputError("--show chooses the leaderboard's columns, and no other table's")
    is_data = format in (TableFormat.CSV, TableFormat.JSON)
    is_long, for_print = full or is_data, format is TableFormat.LATEX
    with Database(db) as database:
        scored = on_clock(database, scored_run(database, *run or ()), by, budget)
        wanted = None if columns is None else chosen(scored, columns)
        if pairs:
            result = statistics.pairs_table(scored)
        elif versus is not None:
            result = statistics.versus_table(scored, versus)
        elif ranks or spread:
            result = statistics.ranks_table(scored) if ranks else statistics.seeds_table(scored)
        elif targets:
            result = statistics.targets_table(scored, histories_of(database, scored))
        elif table == 2 and (is_long or by_k):
            result = leaderboard(scored, by_k, wanted)
        elif table == 2:
            result = (summary_for_print if for_print else summary)(scored, wanted)
        elif scored.budget:
            raise InputError(f"--table {table} cannot go by evaluations")
        elif scored.is_of_frontiers:
            raise InputError(f"--table {table} is for single points, not for whole frontiers")
        elif table == 1:
            result = exact_times(variants_of(database, scored))
        else:
            result = beside_published(scored) if is_long else published_summary(scored, for_print)
    if full and is_leaderboard and not is_data:
        result = replace(result, verdict=verdict(scored))
    if is_data:
        result = with_imported_key(result, scored.stored)
    else:
        result = for_readers(result, scored.stored, for_print, with_settings=for_print or full)
    show(result, format)
    if is_leaderboard and (full or for_print) and not (is_data or wanted):
        names = short_names(scored.stored)
        for each in held_out.tables_by_count(scored, names, remarks.setting(scored)):
            write("\n")
            show(each, format)


def on_clock(
    database: "Database", run: "ScoredRun", by: options.Clock, budget: int | None
) -> "ScoredRun":
    from foliobench.scoring.evaluations import by_evaluations

    return (
        by_evaluations(database, run, budget) if budget or by is options.Clock.EVALUATIONS else run
    )


def export(
    run: options.OneRun = None,
    format: Annotated[
        ExportFormat, Option("--format", help="How to print them.")
    ] = ExportFormat.JSON,
    db: options.Db = None,
) -> None:
    """Print every trial of a run, with its weights."""
    from foliobench.cli.output import notice, write
    from foliobench.reports.export import export_run
    from foliobench.reports.formats import to_csv, to_json
    from foliobench.scoring.trials import score_trials
    from foliobench.store.database import Database
    from foliobench.store.reader import read_run

    with Database(db) as database:
        stored = read_run(database, options.only_run(run))
        records = export_run(database, score_trials(stored))
    for warning in stored.unverified_warnings:
        notice(warning, "yellow")
    if format is ExportFormat.JSON:
        write(to_json(records))
    elif records:
        write(to_csv(list(records[0]), records))


def scored_run(database: "Database", *wanted: str | int | None) -> "ScoredRun":
    """Several are joined."""
    from foliobench.scoring.joining import read_joined
    from foliobench.scoring.trials import score_trials

    scored = score_trials(read_joined(database, wanted))
    if not scored.trials:
        raise RunError(f"{scored.stored.run.title} has no finished trial")
    return scored
