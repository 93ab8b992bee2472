"""Solved problems, for a person to read. In CSV the figures are fractions, for one period."""

import math

import numpy as np

from foliobench.judging.solve_result import SolveResult
from foliobench.model import Portfolio, Problem
from foliobench.model.portfolio import NO_CASH
from foliobench.reports.cautions import data_and_cash_warnings, group_warnings, slack_warnings
from foliobench.reports.optimality import optimality_note
from foliobench.reports.orders import orders_of, orders_table, trades_to
from foliobench.reports.table import Column, Section, Table, yes_or_no
from foliobench.reports.units import (
    cost_spread_note,
    figure_columns,
    figures_of,
    names_of,
    net_return_over,
    period_name,
    risk_name,
)
from foliobench.reports.unreachable import out_of_reach

_SMALLEST_SHOWN_TRADE = 5e-6  # a smaller one would be printed as +0.000 %


def answer_tables(result: SolveResult, alternatives: int = 0) -> dict[str, Table]:
    """The portfolio's table, and those of its limits, alternatives and orders if it has any."""
    problem, portfolio = result.task.problem, result.outcome.portfolio
    title = f"{problem.market.name}: {_goal(result)}; {problem.constraints}"
    if portfolio is None:
        unshown = (Column("asset"), Column("weight"))
        table = Table(title, unshown, [], notes=out_of_reach(result), warnings=cautions(result))
        return {"portfolio": table}
    columns, sections = _holdings(problem, portfolio)
    # The command line repeats the last note under the orders.
    notes = [*_column_notes(columns), *_figures(result, portfolio), optimality_note(result)]
    tables = {"portfolio": Table(title, columns, sections, notes=notes, warnings=cautions(result))}
    if result.limit_uses:
        tables["limits"] = _limits(result)
    if alternatives:
        tables["alternatives"] = _alternatives(result, portfolio, alternatives)
    if orders := orders_of(problem, portfolio):
        tables["orders"] = orders_table(problem, orders)
    return tables


def cautions(result: SolveResult) -> list[str]:
    """The warnings about an answer, which go with it in every format."""
    return [*data_and_cash_warnings(result), *group_warnings(result), *slack_warnings(result)]


class _Average(float):
    """The weighted average of a column of numbers, which is not shown as a percentage."""


def _use_text(use: float) -> str:
    return f"{use:.6g}" if isinstance(use, int | _Average) else f"{100 * use:z.3f} %"


def _limits(result: SolveResult) -> Table:
    columns = (
        Column("rule", "limit"),
        Column("use", "portfolio", _use_text),
        Column("bound"),
        Column("binds", "binds", yes_or_no),
    )
    rows = []
    for each in result.limit_uses:
        kind = int if each.on_count else _Average if each.unit else float
        rows.append((each.rule, kind(each.use), each.bound, each.binds))
    within = ", or within one lot of it" if result.task.problem.constraints.lots else ""
    note = f"A limit binds if the portfolio's value is at the limit{within}."
    return Table("Limits", columns, [Section(None, rows)], [note])


def _column_notes(columns: list[Column]) -> list[str]:
    shown = {each.key for each in columns if each.heading}
    notes = {
        "trade": "trade % is the new weight minus the current one, so a sale is negative.",
        "cost": "cost % is the cost of that trade, as a share of the whole portfolio.",
        "lots": "lots is the number of whole lots held.",
    }
    return [note for key, note in notes.items() if key in shown]


def _holdings(problem: Problem, portfolio: Portfolio) -> tuple[list[Column], list[Section]]:
    names, mandate = problem.market.assets, problem.constraints.mandate
    weights = portfolio.dense(len(names))
    columns = [Column("asset", "asset"), Column("weight", "weight %", lambda w: f"{100 * w:z.3f}")]
    values, shown = [weights.tolist()], weights > 0
    cash: list[float | None] = [portfolio.cash]
    if mandate and mandate.current:
        current, rates = np.array(mandate.current), mandate.cost_rates(len(names))
        columns += [
            Column("current", "current %", columns[1].show),
            Column(
                "trade",
                "trade %",
                lambda w: f"{100 * w:+.3f}" if abs(w) > _SMALLEST_SHOWN_TRADE else "0",
            ),
            Column("cost", "cost %" if rates.any() else None, lambda w: f"{100 * w:.4f}"),
        ]
        trades = trades_to(weights, current)
        values += [each.tolist() for each in (current, trades, rates * abs(trades))]
        shown |= current > 0
        cash += [1 - current.sum(), portfolio.cash - (1 - current.sum()), None]
    if lots := problem.constraints.lots:
        # With a capital, the orders show the shares.
        columns.append(Column("lots", None if lots.capital else "lots", "{:,}".format))
        counts = problem.lots_of(portfolio)
        values.append([counts.get(name, 0) for name in names])
        cash.append(None)
    order = [asset for asset in (-weights).argsort(kind="stable") if shown[asset]]
    rows = [(names[asset], *(each[asset] for each in values)) for asset in order]
    sections = [Section(None, rows)]
    if any(abs(each or 0) > NO_CASH for each in cash):
        sections.append(Section(None, [("cash", *cash)], is_data=False))
    return columns, sections


def _goal(result: SolveResult) -> str:
    problem, market = result.task.problem, result.task.problem.market
    gain, risk = names_of(problem)
    periods = (result.goal.annual and market.periods_a_year) or 1
    period = period_name(market, periods)
    if result.goal.max_sharpe:
        return "highest Sharpe ratio"
    if problem.variance_cap is not None:
        return (
            f"highest {gain} at a {risk} of {100 * math.sqrt(periods * problem.variance_cap):.4g} "
            f"% {period}"
        )
    if problem.risk_weight is not None:
        return f"best trade-off between risk and return at λ = {problem.risk_weight:g}"
    aim = f"lowest {risk} against {market.benchmark}" if market.benchmark else "lowest risk"
    if problem.target_return is None:
        return aim
    return (
        f"{aim} at {'an' if gain[0] == 'e' else 'a'} {gain} of "
        f"{100 * periods * problem.target_return:.4g} % {period} or more"
    )


def _figures(result: SolveResult, portfolio: Portfolio) -> list[str]:
    """Sentences on the return, the risk, the Sharpe ratio and the costs."""
    market, (gain, risk) = result.task.problem.market, names_of(result.task.problem)
    gross, period = gain.removeprefix("net "), market.per_period

    def return_and_risk(name: str, value: float, variance: float) -> str:
        return (
            f"{name} is {100 * value:.4f} % and the {risk} is {100 * math.sqrt(variance):.4f} % "
            f"{period} ({risk_name(market)} {variance:.6g})."
        )

    lines = [f"The {return_and_risk(gain, portfolio.net_return, portfolio.variance)}"]
    if portfolio.cost and portfolio.horizon == 1:
        first = market.period or "period"
        lines.append(f"That is for the first {first}, which pays the whole cost of trading.")
    count, rate = market.periods_a_year or 1, result.goal.risk_free
    yearly_gain = 100 * net_return_over(count, portfolio)
    yearly_risk = 100 * math.sqrt(count * portfolio.variance)
    if count > 1:
        how = f"the {gain} is multiplied by {count} and the {risk} by √{count}."
        if portfolio.cost and portfolio.horizon <= count:
            how = (
                f"the {gross} before costs is multiplied by {count}, and the cost of trading is "
                f"subtracted once. The {risk} is multiplied by √{count}."
            )
        lines += [
            f"For a year, the {gain} is {yearly_gain:.2f} % and the {risk} is {yearly_risk:.2f} %.",
            f"To annualise, {how}",
        ]
    if result.sharpe is not None and (result.goal.max_sharpe or rate):
        yearly_ratio = (yearly_gain - 100 * count * rate) / yearly_risk
        lines.append(
            f"The Sharpe ratio is {result.sharpe:.4f}"
            + (f" ({yearly_ratio:.3f} for a year)" if market.periods_a_year else "")
            + f", with a risk-free rate of {100 * rate:.4g} % {period}."
        )
    if portfolio.turnover is not None:
        lines.append(f"The turnover is {100 * portfolio.turnover:.2f} %, purchases plus sales.")
    if portfolio.cost:
        lines.append(
            f"The cost of trading is {100 * portfolio.cost:.4f} %, paid once. "
            f"{cost_spread_note(portfolio.horizon)} Before costs, the {gross} is "
            f"{100 * portfolio.mean_return:.4f} % {period}."
        )
    if (tested := result.held_out) and market.held_out:
        lines.append(
            f"With the same weights on the {market.held_out.sample_size} held-out returns, the "
            + return_and_risk(gross, tested.mean_return, tested.variance)
        )
    return lines


def _alternatives(result: SolveResult, best: Portfolio, wanted: int) -> Table:
    names, rows = result.task.problem.market.assets, []
    for other in result.outcome.alternatives[:wanted]:
        changes = [f"without {names[asset]}" for asset in best.assets if asset not in other.assets]
        changes += [
            f"with {names[asset]} at {100 * weight:.1f} %"
            for asset, weight in zip(other.assets, other.weights, strict=True)
            if asset not in best.assets
        ]
        rows.append((*figures_of(other), ", ".join(changes)))
    columns = (*figure_columns(result.task.problem), Column("change", "change from the best"))
    note = (
        f"The {len(rows)} best other selections that the search found are listed. It was limited, "
        "so it may have missed some. Add --format json to get their weights."
    )
    return Table("Near-best selections", columns, [Section(None, rows)] if rows else [], [note])
