"""`foliobench backtest`."""

from contextlib import closing, suppress
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from foliobench.cli import options
from foliobench.cli.options import AnswerFormat, flag
from foliobench.errors import RunError
from foliobench.options import ConstraintOptions, MandateOptions, ReadOptions, Topic

if TYPE_CHECKING:
    from foliobench.reports.table import Table
    from foliobench.scoring.backtests import Backtest


class BacktestTable(StrEnum):
    SUMMARY = "summary"
    RETURNS = "returns"
    REBALANCES = "rebalances"


@options.with_flags(ConstraintOptions, MandateOptions, ReadOptions)
def backtest(
    market: options.MarketFiles,
    train: Annotated[
        int,
        flag(
            Topic.PROBLEMS,
            "At each step, estimate risk and return from the last N returns. This flag is "
            "required.",
            "N",
        ),
    ],
    test: Annotated[
        int,
        flag(
            Topic.PROBLEMS,
            "Hold each portfolio for M periods, and then rebalance. This flag is required.",
            "M",
        ),
    ],
    target_return: options.TargetReturn = None,
    volatility_cap: options.VolatilityCap = None,
    variance_cap: options.VarianceCap = None,
    risk_weight: options.RiskWeight = None,
    max_sharpe: options.MaxSharpe = False,
    risk_free: options.RiskFree = None,
    annual: options.Annual = False,
    solver: options.Solver = options.DEFAULT_SOLVER,
    time_limit: options.TimeLimit = options.DEFAULT_SECONDS,
    seed: options.Seed = 0,
    plot: Annotated[Path, options.plot_flag("backtest.png")] = Path("backtest.png"),
    format: Annotated[AnswerFormat, options.format_flag()] = AnswerFormat.TABLE,
    table: Annotated[
        BacktestTable | None,
        flag(
            Topic.OUTPUT,
            "Print the summary, the return of each period, or a row for each rebalance. The "
            "default is summary, or returns in CSV.",
        ),
    ] = None,
    *,
    changes: options.Changes,
    db: options.Db = None,
    data_dir: options.DataDir = None,
) -> None:
    r"""Test how a portfolio rule would have done on past prices.

    Each step finds the best portfolio on a window of returns, as `solve` does, and holds it over
    the dates that follow. Then the window moves forward. The result is shown beside equal weights,
    and beside the same rule with no limit on the number of assets. Nothing is stored.

    This command does not support --capital. It chooses the assets with a full window at each step,
    so --gaps matters only if it is fill or refuse.

    Examples:
        # Estimate from 52 weeks, rebalance every 26, and pay 0.1% on trades.
        foliobench backtest examples/prices.csv --train 52 --test 26 \
            --cardinality 5 --cost 0.1%
    """
    from foliobench.cli.output import save_plot
    from foliobench.cli.progress import BacktestProgress
    from foliobench.markets.catalog import load_source
    from foliobench.markets.history import history_of
    from foliobench.plans.goal import Goal
    from foliobench.plans.suite import settings_with
    from foliobench.plugins.registry import configure
    from foliobench.reports.backtest import summary_table
    from foliobench.running.answering import SolverSession, settings_for
    from foliobench.running.backtesting import Backtester, Step, named_market
    from foliobench.running.tuned import with_tuned_params

    goal = Goal(
        target_return=target_return,
        volatility_cap=volatility_cap,
        variance_cap=variance_cap,
        risk_weight=risk_weight,
        max_sharpe=max_sharpe,
        risk_free=risk_free or 0.0,
        annual=annual,
    )
    plot = options.plot_path(plot)
    changes |= {"train": train, "test": test, "time_limit": time_limit}
    history = history_of(load_source(market, data_dir, settings_with(**changes)))
    settings = settings_for(named_market(history), solver, **changes)
    (entry,) = with_tuned_params(settings, db).solvers
    backtester = Backtester(history, settings, goal, configure(entry.name, entry.params), seed)
    steps, total = list[Step](), len(backtester.starts)
    with (
        closing(SolverSession()) as session,
        BacktestProgress(total) as progress,
        suppress(KeyboardInterrupt),
    ):
        for step in backtester.steps(session):
            steps.append(step)
            progress(len(steps))
    if steps:
        result = backtester.result(steps)
        title = f"{history.name}: train {train}, test {test}; {backtester.constraints}"
        _show(result, summary_table(result, title, backtester.goal.risk_free), format, table)

        from foliobench.reports.figures.backtest import backtest_plot

        save_plot(backtest_plot(result, history.name), plot)
    if len(steps) < total:
        raise RunError(f"the backtest was interrupted after {len(steps)} of {total} steps")


def _show(
    result: "Backtest", summary: "Table", format: AnswerFormat, table: BacktestTable | None
) -> None:
    from foliobench.cli.output import show, warn, write
    from foliobench.reports.backtest import rebalances_table, returns_table, summary_records
    from foliobench.reports.formats import to_json

    if format is AnswerFormat.JSON:
        write(to_json(asdict(result)))
        warn(*result.warnings)
        return
    is_csv = format is AnswerFormat.CSV
    tables = {
        BacktestTable.SUMMARY: summary_records(result) if is_csv else summary,
        BacktestTable.RETURNS: returns_table(result),
        BacktestTable.REBALANCES: rebalances_table(result),
    }
    default = BacktestTable.RETURNS if is_csv else BacktestTable.SUMMARY
    show(tables[table or default], options.TableFormat(format))
