"""`foliobench backtest`."""

from contextlib import closing, suppress
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from foliobench.cli import options, solve
from foliobench.cli.solve import AnswerFormat
from foliobench.errors import RunError
from foliobench.options import ConstraintOptions, MandateOptions, ReadOptions

if TYPE_CHECKING:
    from foliobench.reports.table import Table
    from foliobench.scoring.backtests import Backtest


class BacktestTable(StrEnum):
    SUMMARY = "summary"
    RETURNS = "returns"
    REBALANCES = "rebalances"


@options.with_flags(ConstraintOptions, MandateOptions, ReadOptions)
def backtest(
    market: solve.MarketFiles,
    train: Annotated[int, Option(metavar="N", help="Estimate from the last N returns.")],
    test: Annotated[int, Option(metavar="M", help="Rebalance after every M returns.")],
    target_return: solve.TargetReturn = None,
    volatility_cap: solve.VolatilityCap = None,
    variance_cap: solve.VarianceCap = None,
    risk_weight: solve.RiskWeight = None,
    max_sharpe: solve.MaxSharpe = False,
    risk_free: solve.RiskFree = None,
    annual: solve.Annual = False,
    solver: Annotated[str, Option(metavar="NAME[:key=value,...]")] = "perspective-bnb",
    time_limit: Annotated[float, Option(metavar="SECONDS", help="For each problem.")] = 10.0,
    seed: Annotated[int, Option(min=0)] = 0,
    plot: Annotated[
        Path, Option(metavar="FILE", help="Where to draw it: a .png, .svg or .pdf file.")
    ] = Path("backtest.png"),
    format: Annotated[AnswerFormat, Option("--format")] = AnswerFormat.TABLE,
    table: Annotated[
        BacktestTable | None, Option(help="Which one.  [default: summary; in CSV, returns]")
    ] = None,
    *,
    changes: options.Changes,
    db: options.Db = None,
    data_dir: options.DataDir = None,
) -> None:
    """Solve on past dates, hold over the next, and roll forward."""
    from foliobench.cli.output import notice
    from foliobench.cli.progress import BacktestProgress
    from foliobench.markets.catalog import load_source
    from foliobench.markets.history import history_of
    from foliobench.plans.question import Question
    from foliobench.plans.suite import settings_with
    from foliobench.plugins.registry import configure
    from foliobench.reports.backtest import summary_table
    from foliobench.running.answering import Desk, settings_for
    from foliobench.running.backtesting import Backtester, Step, named_market
    from foliobench.running.winners import with_winners

    aims = (target_return, volatility_cap, variance_cap, risk_weight, max_sharpe)
    question = Question(*aims, risk_free=risk_free or 0.0, annual=annual)
    plot = solve.plot_file(plot)
    changes |= {"train": train, "test": test, "time_limit": time_limit}
    history = history_of(load_source(market, data_dir, settings_with(**changes)))
    settings = settings_for(named_market(history), solver, **changes)
    (entry,) = with_winners(settings, db).solvers
    backtester = Backtester(history, settings, question, configure(entry.name, entry.params), seed)
    steps, total = list[Step](), len(backtester.starts)
    with closing(Desk()) as desk, BacktestProgress(total) as progress, suppress(KeyboardInterrupt):
        for step in backtester.steps(desk):
            steps.append(step)
            progress(len(steps))
    if steps:
        result = backtester.result(steps)
        title = f"{history.name}: train {train}, test {test}; {backtester.constraints}"
        _show(result, summary_table(result, title, backtester.question.risk_free), format, table)

        from foliobench.reports.figures.backtest import backtest_plot
        from foliobench.reports.html import save

        save(plot, backtest_plot(result, history.name).saved_as(plot.suffix[1:].lower()))
        notice(f"Wrote {plot}")
    if len(steps) < total:
        raise RunError(f"interrupted after {len(steps)} of {total} steps")


def _show(
    result: "Backtest", summary: "Table", format: AnswerFormat, table: BacktestTable | None
) -> None:
    from foliobench.cli.output import notice, show, write
    from foliobench.reports.backtest import rebalances_table, returns_table, summary_records
    from foliobench.reports.formats import to_json

    if format is AnswerFormat.JSON:
        write(to_json(asdict(result)))
        for warning in result.warnings:
            notice(warning, "yellow")
        return
    is_csv = format is AnswerFormat.CSV
    tables = {
        BacktestTable.SUMMARY: summary_records(result) if is_csv else summary,
        BacktestTable.RETURNS: returns_table(result),
        BacktestTable.REBALANCES: rebalances_table(result),
    }
    usual = BacktestTable.RETURNS if is_csv else BacktestTable.SUMMARY
    show(tables[table or usual], options.TableFormat(format))
