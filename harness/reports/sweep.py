"""A sweep of targets, as a table. In CSV the figures are fractions, for one period."""

import math
from dataclasses import replace

from foliobench.judging.solved import Solved
from foliobench.reports.table import Column, Section, Table, fixed
from foliobench.reports.wording import (
    cash_caution,
    doubts_of,
    figure_columns,
    figures_of,
    horizon_note,
    percent,
    periods_shown,
    words_for,
)


def frontier_table(answers: list[Solved]) -> Table:
    problem, question = answers[0].task.problem, answers[0].question
    periods = periods_shown(problem, question.annual)
    trades = bool(problem.constraints.mandate and problem.constraints.mandate.current)
    columns = (
        Column("point", "point", str),
        *figure_columns(problem, periods),
        Column("sharpe", "Sharpe", lambda ratio: f"{math.sqrt(periods) * ratio:z.3f}"),
        Column("turnover", "turnover" if trades else None, fixed(2)),
        Column("status", "status"),
        Column("assets", "assets, largest first"),
        Column("weights"),
    )
    if problem.market.held_out:
        columns += (
            Column("test_return", "test return %", percent(4, periods)),
            Column("test_volatility", "test risk %", percent(4, math.sqrt(periods))),
            Column("test_risk"),
        )
        columns = tuple(
            replace(c, place=1) if c.key in ("status", "assets") else c for c in columns
        )
    if problem.constraints.lots:
        columns += (Column("lots"),)
    rows: list[tuple[object, ...]] = []
    for solved in answers:
        portfolio, point, status = (
            solved.outcome.portfolio,
            solved.task.point,
            solved.outcome.status.value,
        )
        if portfolio is None:
            rows.append((point, *[None] * 5, status, None, {}))
        else:
            held = sorted(zip(portfolio.weights, portfolio.assets, strict=True), reverse=True)
            weights = {problem.market.assets[asset]: weight for weight, asset in held}
            rows.append(
                (
                    point,
                    *figures_of(portfolio),
                    solved.sharpe,
                    portfolio.turnover,
                    status,
                    ", ".join(weights),
                    weights,
                )
            )
        if tested := solved.tested:
            rows[-1] += (*figures_of(tested)[1:], tested.variance)
        elif problem.market.held_out:
            rows[-1] += (None, None, None)
        if problem.constraints.lots:
            rows[-1] += (problem.lots_of(portfolio) if portfolio else {},)
    period = "a year" if periods > 1 else problem.market.per_period
    note = (
        f"{' and '.join(words_for(problem)).capitalize()}: % {period}. Sharpe ratios are for the "
        f"same period, over a risk-free rate of {100 * periods * question.risk_free:.4g} %."
    )
    if problem.market.held_out:
        note += " The test columns have the same two on the held-out dates, before any costs."
    warnings = dict.fromkeys(
        each for solved in answers for each in (*doubts_of(solved), *cash_caution(solved))
    )
    return Table(
        f"{problem.market.name}: the frontier; {problem.constraints}",
        columns,
        [Section(None, rows)],
        [note, *horizon_note(problem, question.annual)],
        list(warnings),
    )
