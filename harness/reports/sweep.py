"""The portfolios at a series of targets. In CSV the figures are fractions, for one period."""

import math

from foliobench.judging.solve_result import SolveResult
from foliobench.model import Problem
from foliobench.reports.cautions import data_and_cash_warnings
from foliobench.reports.table import Column, Section, Table, fixed, percent
from foliobench.reports.units import (
    figure_columns,
    figures_of,
    horizon_note,
    names_of,
    period_name,
    periods_shown,
)


def frontier_table(answers: list[SolveResult]) -> Table:
    problem, goal = answers[0].task.problem, answers[0].goal
    periods, (gain, risk) = periods_shown(problem, goal.annual), names_of(problem)
    notes = [
        f"The {gain} and the {risk} are in % {period_name(problem.market, periods)}.",
        "The Sharpe ratio is for the same period, with a risk-free rate of "
        f"{100 * periods * goal.risk_free:.4g} %.",
    ]
    if _has_holdings(problem):
        notes.append("The turnover is purchases plus sales, as a fraction of the portfolio.")
    if problem.market.held_out:
        notes.append("The test columns are for the held-out dates, before any costs.")
    return Table(
        title=f"{problem.market.name}: points on the frontier; {problem.constraints}",
        columns=_columns(problem, periods),
        sections=[Section(None, [_row(result) for result in answers])],
        notes=[*notes, *horizon_note(problem, goal.annual)],
        warnings=list(dict.fromkeys(w for each in answers for w in data_and_cash_warnings(each))),
    )


def _has_holdings(problem: Problem) -> bool:
    return bool(problem.constraints.mandate and problem.constraints.mandate.current)


def _columns(problem: Problem, periods: int) -> list[Column]:
    columns = [
        Column("point", "point", str),
        *figure_columns(problem, periods),
        Column("sharpe", "Sharpe", lambda ratio: f"{math.sqrt(periods) * ratio:z.3f}"),
        Column("turnover", "turnover" if _has_holdings(problem) else None, fixed(2)),
        Column("status", "status", place=1),
        Column("assets", "assets, largest first", place=1),
        Column("weights"),
    ]
    if problem.market.held_out:
        columns += [
            Column("test_return", "test return %", percent(4, periods)),
            Column("test_volatility", "test risk %", percent(4, math.sqrt(periods))),
            Column("test_risk"),
        ]
    if problem.constraints.lots:
        columns.append(Column("lots"))
    return columns


def _row(result: SolveResult) -> list[object]:
    problem, portfolio, tested = result.task.problem, result.outcome.portfolio, result.held_out
    held = zip(portfolio.weights, portfolio.assets, strict=True) if portfolio else ()
    weights = {problem.market.assets[asset]: weight for weight, asset in sorted(held, reverse=True)}
    row: list[object] = [
        result.task.point,
        *(figures_of(portfolio) if portfolio else [None] * 3),
        result.sharpe,
        portfolio and portfolio.turnover,
        result.outcome.status.value,
        ", ".join(weights) if portfolio else None,
        weights,
    ]
    if problem.market.held_out:
        row += [*figures_of(tested)[1:], tested.variance] if tested else [None] * 3
    if problem.constraints.lots:
        row.append(problem.lots_of(portfolio) if portfolio else {})
    return row
