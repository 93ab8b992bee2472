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

_EXACT_TIMES, _LEADERBOARD = 1, 2  # the tables' numbers in the paper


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
    ] = _LEADERBOARD,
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
    from foliobench.reports import descriptions, held_out, statistics
    from foliobench.reports.columns import chosen
    from foliobench.reports.exact_times import exact_times, variants_of
    from foliobench.reports.labels import for_readers, short_names, with_imported_key
    from foliobench.reports.leaderboard import leaderboard
    from foliobench.reports.published import beside_published, published_summary
    from foliobench.reports.summary import summary, summary_for_print
    from foliobench.reports.verdict import verdict
    from foliobench.scoring.evaluations import histories_of
    from foliobench.store.database import Database

    other_tables = [pairs or table != _LEADERBOARD, versus is not None, ranks, spread, targets]
    if sum(other_tables) + by_k > 1:
        raise InputError(
            "give only one of --table, --pairs, --versus, --ranks, --spread, --targets and --by-k"
        )
    is_leaderboard = not any(other_tables)
    if columns is not None and not is_leaderboard:
        raise InputError("--show works only for the leaderboard, and not for the other tables")
    is_data = format in (TableFormat.CSV, TableFormat.JSON)
    is_long, for_print = full or is_data, format is TableFormat.LATEX
    with Database(db) as database:
        scored = measured_by(database, scored_run(database, *run or ()), by, budget)
        wanted = None if columns is None else chosen(scored, columns)
        if pairs:
            result = statistics.pairs_table(scored)
        elif versus is not None:
            result = statistics.versus_table(scored, versus)
        elif ranks or spread:
            result = statistics.ranks_table(scored) if ranks else statistics.seeds_table(scored)
        elif targets:
            result = statistics.targets_table(scored, histories_of(database, scored))
        elif table == _LEADERBOARD and (is_long or by_k):
            result = leaderboard(scored, by_k, wanted)
        elif table == _LEADERBOARD:
            result = (summary_for_print if for_print else summary)(scored, wanted)
        elif scored.budget:
            raise InputError(f"--table {table} cannot be used with --by evaluations or --budget")
        elif scored.is_of_frontiers:
            raise InputError(f"--table {table} is for single points, not for whole frontiers")
        elif table == _EXACT_TIMES:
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
        for each in held_out.tables_by_count(scored, names, descriptions.setting(scored)):
            write("\n")
            show(each, format)


def measured_by(
    database: "Database", run: "ScoredRun", by: options.Effort, budget: int | None
) -> "ScoredRun":
    """The run as it is, or rescored by evaluations if --by or --budget asks for that."""
    from foliobench.scoring.evaluations import by_evaluations

    if budget or by is options.Effort.EVALUATIONS:
        return by_evaluations(database, run, budget)
    return run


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
    from foliobench.cli.output import warn, write
    from foliobench.reports.export import export_run
    from foliobench.reports.formats import to_csv, to_json
    from foliobench.scoring.trials import score_trials
    from foliobench.store.database import Database
    from foliobench.store.reader import read_run

    with Database(db) as database:
        stored = read_run(database, options.only_run(run))
        records = export_run(database, score_trials(stored))
    warn(*stored.unverified_warnings)
    if format is ExportFormat.JSON:
        write(to_json(records))
    elif records:
        write(to_csv(list(records[0]), records))


def scored_run(database: "Database", *wanted: str | int | None) -> "ScoredRun":
    """Reads and scores a run. Several runs are joined on the problems that they share."""
    from foliobench.scoring.joining import read_joined
    from foliobench.scoring.trials import score_trials

    scored = score_trials(read_joined(database, wanted))
    if not scored.trials:
        raise RunError(
            f"{scored.stored.run.title} has no finished trial, so there is nothing to show"
        )
    return scored
