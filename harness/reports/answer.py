"""Solved problems, for a person to read. In CSV the figures are fractions, for one period."""

import math

import numpy as np

from foliobench.judging.solved import Solved
from foliobench.model import Portfolio, Problem
from foliobench.model.portfolio import NO_CASH
from foliobench.reports.assurance import assurance
from foliobench.reports.orders import orders_of, orders_table
from foliobench.reports.table import Column, Section, Table
from foliobench.reports.unreachable import out_of_reach
from foliobench.reports.wording import (
    cash_caution,
    doubts_of,
    figure_columns,
    figures_of,
    if_annual,
    net_return_over,
    risk_name,
    spread_of,
    words_for,
)

_SLACK = 1e-6


def answer_tables(solved: Solved, alternatives: int = 0) -> dict[str, Table]:
    """The portfolio; and its limits, alternatives and orders, if it has any."""
    problem, portfolio = solved.task.problem, solved.outcome.portfolio
    title = f"{problem.market.name}: {_question(solved)}; {problem.constraints}"
    if portfolio is None:
        unshown = (Column("asset"), Column("weight"))
        return {"portfolio": Table(title, unshown, [], out_of_reach(solved), cautions(solved))}
    notes = [*_figures(solved, portfolio), assurance(solved)]
    tables = {"portfolio": Table(title, *_holdings(problem, portfolio), notes, cautions(solved))}
    if uses := solved.limit_uses:
        columns = (
            Column("rule", "rule"),
            Column("use", "use", _use_text),
            Column("bound"),
            Column("binds", "binds", lambda binds: "yes" if binds else "no"),
        )
        rows = [
            (
                each.rule,
                (int if each.on_count else _Average if each.unit else float)(each.use),
                each.bound,
                each.binds,
            )
            for each in uses
        ]
        tables["limits"] = Table("Limits", columns, [Section(None, rows)])
    if alternatives:
        tables["alternatives"] = _alternatives(solved, portfolio, alternatives)
    if orders := orders_of(problem, portfolio):
        tables["orders"] = orders_table(problem, orders)
    return tables


def cautions(solved: Solved) -> list[str]:
    """What the reader of any format has to know."""
    problem, portfolio = solved.task.problem, solved.outcome.portfolio
    if portfolio is None:
        return cash_caution(solved)
    (gain, risk), period = words_for(problem), problem.market.per_period
    lines = [*doubts_of(solved), *cash_caution(solved)]
    target, cap = problem.target_return, problem.variance_cap
    # Whole lots miss a level that binds by up to what swapping one of them would change.
    market, swapped = problem.market, 2 * solved.held_lots.max()
    risk_step = swapped * math.sqrt(market.covariance.diagonal().max())
    if cap is not None and (math.sqrt(portfolio.variance) + risk_step) ** 2 < cap * (1 - _SLACK):
        lines.append(
            f"The cap does not bind: the {risk} is {100 * math.sqrt(portfolio.variance):.4g} % "
            f"{period}, "
            f"and the cap is {100 * math.sqrt(cap):.4g} % {period}.{if_annual(solved)}"
        )
    if (
        target is not None
        and not solved.question.frontier
        and portfolio.net_return > target + (_SLACK + swapped) * market.return_scale
    ):
        lines.append(
            f"The target does not bind: the {gain} is {100 * portfolio.net_return:.4g} % {period}, "
            f"and the target is {100 * target:.4g} % {period}."
        )
    return lines


class _Average(float):
    """Of a column of numbers, and so not shown as a percentage."""


def _use_text(use: float) -> str:
    return f"{use:.6g}" if isinstance(use, int | _Average) else f"{100 * use:z.3f} %"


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
            Column("trade", "trade %", lambda w: f"{100 * w:+.3f}" if abs(w) > 5e-6 else "0"),
            Column("cost", "cost %" if rates.any() else None, lambda w: f"{100 * w:.4f}"),
        ]
        trades = (weights - current) * (abs(weights - current) > 1e-12)
        values += [each.tolist() for each in (current, trades + 0.0, rates * abs(trades))]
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


def _question(solved: Solved) -> str:
    problem, market = solved.task.problem, solved.task.problem.market
    (gain, risk), periods = (
        words_for(problem),
        (solved.question.annual and market.periods_a_year) or 1,
    )
    period = "a year" if periods > 1 else market.per_period
    if solved.question.max_sharpe:
        return "highest Sharpe ratio"
    if problem.variance_cap is not None:
        return (
            f"highest {gain} at a {risk} of {100 * math.sqrt(periods * problem.variance_cap):.4g} "
            f"% {period}"
        )
    if problem.risk_weight is not None:
        return f"the best trade at λ = {problem.risk_weight:g}"
    least = f"least {risk} to {market.benchmark}" if market.benchmark else "least risk"
    if problem.target_return is None:
        return least
    return (
        f"{least} at {'an' if gain[0] == 'e' else 'a'} {gain} of "
        f"{100 * periods * problem.target_return:.4g} % {period} or more"
    )


def _figures(solved: Solved, portfolio: Portfolio) -> list[str]:
    market, words = solved.task.problem.market, words_for(solved.task.problem)
    _, gain, risk = (100 * each for each in figures_of(portfolio))
    lines = [
        f"{words[0].capitalize()} {gain:.4f} % and {words[1]} {risk:.4f} % {market.per_period} "
        f"({risk_name(market)} {portfolio.variance:.6g})."
    ]
    count, rate = market.periods_a_year or 1, solved.question.risk_free
    yearly_gain, yearly_risk = 100 * net_return_over(count, portfolio), math.sqrt(count) * risk
    if count > 1:
        how = f"Times {count} and √{count}"
        if portfolio.cost and portfolio.horizon <= count:
            how += ", with the cost paid once"
        lines.append(f"{how}, that is {yearly_gain:.2f} % and {yearly_risk:.2f} % a year.")
    if solved.sharpe is not None and (solved.question.max_sharpe or rate):
        yearly_ratio = (yearly_gain - 100 * count * rate) / yearly_risk
        lines.append(
            f"Sharpe ratio {solved.sharpe:.4f}"
            + (f" ({yearly_ratio:.3f} for a year)" if market.periods_a_year else "")
            + f", over a risk-free rate of {100 * rate:.4g} % {market.per_period}."
        )
    if portfolio.turnover is not None:
        lines.append(f"Turnover {100 * portfolio.turnover:.2f} %, purchases and sales together.")
    if portfolio.cost:
        lines.append(
            f"Trading costs {100 * portfolio.cost:.4f} % once. {spread_of(portfolio.horizon)} "
            f"Before it, the {words[0].removeprefix('net ')} is "
            f"{100 * portfolio.mean_return:.4f} % {market.per_period}."
        )
    if (tested := solved.tested) and market.held_out:
        lines.append(
            f"On the {market.held_out.sample_size} held-out returns, the same weights have "
            f"{words[0].removeprefix('net ')} {100 * tested.mean_return:.4f} % and {words[1]} "
            f"{100 * math.sqrt(tested.variance):.4f} % {market.per_period} "
            f"({risk_name(market)} {tested.variance:.6g})."
        )
    return lines


def _alternatives(solved: Solved, best: Portfolio, wanted: int) -> Table:
    names, rows = solved.task.problem.market.assets, []
    for other in solved.outcome.alternatives[:wanted]:
        changes = [f"without {names[asset]}" for asset in best.assets if asset not in other.assets]
        changes += [
            f"with {names[asset]} at {100 * weight:.1f} %"
            for asset, weight in zip(other.assets, other.weights, strict=True)
            if asset not in best.assets
        ]
        rows.append((*figures_of(other), ", ".join(changes)))
    columns = (*figure_columns(solved.task.problem), Column("change", "selection"))
    note = (
        f"The {len(rows)} best that a bounded search found; it may have missed one. "
        "--format json has their weights."
    )
    return Table("Near-best selections", columns, [Section(None, rows)] if rows else [], [note])
