"""`foliobench leaderboard` and `foliobench export`."""

from dataclasses import replace
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

from foliobench.cli import options
from foliobench.cli.options import TableFormat, flag
from foliobench.errors import InputError, RunError
from foliobench.options import Topic

if TYPE_CHECKING:
    from foliobench.scoring.trials import ScoredRun
    from foliobench.store.database import Database


class ExportFormat(StrEnum):
    JSON = "json"
    CSV = "csv"


def leaderboard(
    run: options.Runs = None,
    full: Annotated[
        bool,
        flag(
            Topic.TABLES,
            "Show a table for every market, and every note. By default you get a summary.",
            spelling="--full",
        ),
    ] = False,
    columns: Annotated[
        str | None,
        flag(
            Topic.TABLES,
            "Show these columns of the leaderboard, in this order, such as gap,hit,ert.",
            "NAME,...",
            "--show",
        ),
    ] = None,
    table: Annotated[
        int,
        flag(
            Topic.TABLES,
            "Choose a table by its number in the paper. Table 1 has the times of the exact "
            "solvers, 2 is the leaderboard, and 3 compares with published results. The default "
            "is 2.",
            "1|2|3",
            min=1,
            max=3,
        ),
    ] = 2,
    pairs: Annotated[
        bool,
        flag(
            Topic.TABLES,
            "Test each pair of solvers for a significant difference.",
            spelling="--pairs",
        ),
    ] = False,
    versus: options.Versus = None,
    ranks: Annotated[
        bool,
        flag(
            Topic.TABLES,
            "Show each solver's mean rank over all points, with Friedman's test.",
            spelling="--ranks",
        ),
    ] = False,
    spread: Annotated[
        bool,
        flag(Topic.TABLES, "Show each solver's best, median and worst seed.", spelling="--spread"),
    ] = False,
    targets: Annotated[
        bool,
        flag(
            Topic.TABLES,
            "Show how fast the gaps shrink: the share of target gaps that each solver had reached "
            "at four moments in its trials.",
            spelling="--targets",
        ),
    ] = False,
    by_k: Annotated[
        bool,
        flag(
            Topic.TABLES,
            "Group the results by the number of assets K, instead of by market.",
            spelling="--by-k",
        ),
    ] = False,
    by: options.By = options.Effort.SECONDS,
    budget: options.EvaluationBudget = None,
    format: options.Format = TableFormat.TABLE,
    db: options.Db = None,
) -> None:
    """Print the results of one or more stored runs as a table.

    The leaderboard ranks the solvers by their gap, which is how far their portfolios are from the
    optimum, or from the best known portfolio. The flags --table, --pairs, --versus, --ranks,
    --spread, --targets and --by-k each print another table instead, so give only one of them.

    Examples:
        # Show everything about the latest run.
        foliobench leaderboard --full
        # Put two runs in one table for a paper.
        foliobench leaderboard --run 1 --run 2 --format latex
    """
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
    database: "Database", run: "ScoredRun", by: options.Effort, budget: int | None
) -> "ScoredRun":
    from foliobench.scoring.evaluations import by_evaluations

    return (
        by_evaluations(database, run, budget) if budget or by is options.Effort.EVALUATIONS else run
    )


def export(
    run: options.OneRun = None,
    format: Annotated[ExportFormat, options.format_flag("json")] = ExportFormat.JSON,
    db: options.Db = None,
) -> None:
    """Print every trial of a run as JSON or CSV.

    Each trial has its solver, problem, status, time, gap and weights, for your own analysis.
    docs/reference/cli.md explains every key.

    Examples:
        foliobench export --run 1 --format csv
    """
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
