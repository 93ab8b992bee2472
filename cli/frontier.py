"""`foliobench frontier`."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from foliobench.cli import options
from foliobench.cli.options import AnswerFormat, flag
from foliobench.errors import RunError
from foliobench.options import (
    FRONTIER_SECONDS,
    ConstraintOptions,
    MandateOptions,
    ReadOptions,
    Topic,
)

if TYPE_CHECKING:
    from foliobench.judging.frontier_result import FrontierResult


@options.with_flags(ConstraintOptions, MandateOptions, ReadOptions)
def frontier(
    market: options.MarketFiles,
    at: Annotated[
        list[float] | None,
        flag(
            Topic.PROBLEMS,
            "Also show the best portfolio with a mean return of at least R per period, written as "
            "0.005 or 0.5%. You can repeat this flag.",
            "R",
            parser=options.share,
        ),
    ] = None,
    annual: Annotated[
        bool,
        flag(
            Topic.PROBLEMS,
            "Use yearly figures in the table, the plot and --at, and spread the cost of trading "
            "over a year.",
            spelling="--annual",
        ),
    ] = False,
    plot: Annotated[Path, options.plot_flag("frontier.png")] = Path("frontier.png"),
    time_limit: Annotated[
        float,
        flag(
            Topic.TIME,
            "Stop after this many seconds in all, and show the best frontier so far. The default "
            f"is {FRONTIER_SECONDS:g}.",
            "SECONDS",
        ),
    ] = FRONTIER_SECONDS,
    jobs: Annotated[
        int | None, flag(Topic.TIME, "Use J cores. By default all are used.", "J", min=1)
    ] = None,
    format: Annotated[AnswerFormat, options.format_flag()] = AnswerFormat.TABLE,
    *,
    changes: options.Changes,
    data_dir: options.DataDir = None,
) -> None:
    r"""Find and draw the whole efficient frontier.

    This finds the least risky portfolio at every return, and proves that it is optimal. The table
    has a row for each piece of the frontier, which is a range of returns where the same assets are
    held. Nothing is stored.

    This command does not support --lot, --capital or --max-cash. For those, use `foliobench solve
    --frontier`.

    Examples:
        # Draw the frontier of five assets, and show the portfolio at 35% a year.
        foliobench frontier examples/prices.csv --cardinality 5 --min-weight 10% \
            --annual --at 35%
    """
    from foliobench.cli.output import save_plot
    from foliobench.cli.progress import FrontierProgress
    from foliobench.markets.catalog import frontier_of, load_files
    from foliobench.plans.goal import periods_in_a_year
    from foliobench.plans.suite import settings_with
    from foliobench.running import answering
    from foliobench.running.frontiers import prove_frontier
    from foliobench.running.interrupts import stop_requests

    plot = options.plot_path(plot)
    loaded = load_files(market, data_dir, settings_with(**changes))
    periods = periods_in_a_year(loaded) if annual else 1
    settings = answering.settings_for(
        loaded, answering.EXACT_SOLVER, time_limit=time_limit, **changes
    )
    unconstrained = frontier_of(loaded, market[0] if len(market) == 1 else None, data_dir)
    problem = answering.make_frontier_problem(loaded, settings, unconstrained, annual)
    with (
        stop_requests() as stop,
        closing(answering.SolverSession(stop)) as session,
        FrontierProgress() as progress,
    ):
        result = prove_frontier(session, problem, time_limit, jobs, progress)
    _show(result, [each / periods for each in at or ()], annual, format)

    from foliobench.reports.figures.whole_frontier import whole_frontier_plot
    from foliobench.reports.units import periods_shown

    save_plot(whole_frontier_plot(result, unconstrained, periods_shown(problem, annual)), plot)
    if result.interrupted:
        raise RunError("the search was interrupted before the whole frontier was proved")


def _show(
    result: "FrontierResult", returns: list[float], annual: bool, format: AnswerFormat
) -> None:
    from foliobench.cli.output import notice, show, warn, write
    from foliobench.reports.formats import to_json
    from foliobench.reports.units import periods_shown
    from foliobench.reports.whole_frontier import export_frontier, pieces_table, portfolios_table

    if format is AnswerFormat.JSON:
        write(to_json(export_frontier(result, returns)))
    if not result.pieces:
        raise RunError(_why_empty(result))
    periods = periods_shown(result.problem, annual)
    pieces = pieces_table(result, periods, annual)
    portfolios = portfolios_table(result, returns, periods)
    if format is AnswerFormat.TABLE:
        for table in (pieces, portfolios) if returns else (pieces,):
            show(table)
        return
    if format is AnswerFormat.CSV:
        show(portfolios if returns else pieces, options.TableFormat.CSV)
    if returns or format is AnswerFormat.JSON:
        warn(*pieces.warnings)
    notice(pieces.notes[-1])


def _why_empty(result: "FrontierResult") -> str:
    if result.conflict:
        return f"no portfolio meets all of these rules: {'; '.join(result.conflict)}"
    if result.bracket.proved:
        return "no portfolio meets these limits on the number of assets and their weights"
    if result.interrupted:
        return "the search was interrupted before any portfolio was found"
    return "no portfolio was found within the time limit. Give a longer --time-limit"
