"""`foliobench frontier`."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from foliobench.cli import options
from foliobench.cli.solve import AnswerFormat, MarketFiles, plot_file
from foliobench.errors import RunError
from foliobench.options import FRONTIER_SECONDS, ConstraintOptions, MandateOptions, ReadOptions

if TYPE_CHECKING:
    from foliobench.judging.traced import Traced


@options.with_flags(ConstraintOptions, MandateOptions, ReadOptions)
def frontier(
    market: MarketFiles,
    at: Annotated[
        list[float] | None,
        Option(
            metavar="R",
            parser=options.share,
            help="Also show the best portfolio at this return: 0.005 or 0.5%. May be repeated.",
        ),
    ] = None,
    annual: Annotated[
        bool, Option("--annual", help="The table, the plot and --at are for a year.")
    ] = False,
    plot: Annotated[
        Path, Option(metavar="FILE", help="Where to draw it: a .png, .svg or .pdf file.")
    ] = Path("frontier.png"),
    time_limit: Annotated[
        float, Option(metavar="SECONDS", help="For the whole frontier.")
    ] = FRONTIER_SECONDS,
    jobs: Annotated[
        int | None, Option(metavar="J", min=1, help="Cores to use.  [default: all]")
    ] = None,
    format: Annotated[AnswerFormat, Option("--format")] = AnswerFormat.TABLE,
    *,
    changes: options.Changes,
    data_dir: options.DataDir = None,
) -> None:
    """Prove the whole frontier: by default of 10 assets, each at 1 % or more."""
    from foliobench.cli.output import notice
    from foliobench.cli.progress import FrontierProgress
    from foliobench.markets.catalog import frontier_of, load_files
    from foliobench.plans.question import periods_in_a_year
    from foliobench.plans.suite import settings_with
    from foliobench.running import answering
    from foliobench.running.frontiers import prove_frontier
    from foliobench.running.interrupts import stop_requests

    plot = plot_file(plot)
    loaded = load_files(market, data_dir, settings_with(**changes))
    periods = periods_in_a_year(loaded) if annual else 1
    settings = answering.settings_for(loaded, answering.STRONGEST, time_limit=time_limit, **changes)
    unconstrained = frontier_of(loaded, market[0] if len(market) == 1 else None, data_dir)
    problem = answering.pose_frontier(loaded, settings, unconstrained, annual)
    with (
        stop_requests() as stop,
        closing(answering.Desk(stop)) as desk,
        FrontierProgress() as progress,
    ):
        traced = prove_frontier(desk, problem, time_limit, jobs, progress)
    _show(traced, [each / periods for each in at or ()], annual, format)

    from foliobench.reports.figures.traced import traced_plot
    from foliobench.reports.html import save
    from foliobench.reports.wording import periods_shown

    figure = traced_plot(traced, unconstrained, periods_shown(problem, annual))
    save(plot, figure.saved_as(plot.suffix[1:].lower()))
    notice(f"Wrote {plot}")
    if traced.interrupted:
        raise RunError("interrupted before the whole frontier was proved")


def _show(traced: "Traced", returns: list[float], annual: bool, format: AnswerFormat) -> None:
    from foliobench.cli.output import notice, show, write
    from foliobench.reports.formats import to_json
    from foliobench.reports.traced import export_traced, pieces_table, portfolios_table
    from foliobench.reports.wording import periods_shown

    if format is AnswerFormat.JSON:
        write(to_json(export_traced(traced, returns)))
    if not traced.pieces:
        raise RunError(_why_empty(traced))
    periods = periods_shown(traced.problem, annual)
    pieces = pieces_table(traced, periods, annual)
    portfolios = portfolios_table(traced, returns, periods)
    if format is AnswerFormat.TABLE:
        for table in (pieces, portfolios) if returns else (pieces,):
            show(table)
        return
    if format is AnswerFormat.CSV:
        show(portfolios if returns else pieces, options.TableFormat.CSV)
    if returns or format is AnswerFormat.JSON:
        for warning in pieces.warnings:
            notice(warning, "yellow")
    notice(pieces.notes[-1])


def _why_empty(traced: "Traced") -> str:
    if traced.conflict:
        return f"no portfolio keeps all of these rules: {'; '.join(traced.conflict)}"
    if traced.bracket.proved:
        return "no portfolio keeps these limits on the weights"
    if traced.interrupted:
        return "interrupted before any portfolio was found"
    return "no portfolio was found in time: give a longer --time-limit"
