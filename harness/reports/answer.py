"""Solved problems, for a person to read. In CSV the figures are fractions, for one period."""

import math
from collections.abc import Callable
from dataclasses import replace

from foliobench.judging.solved import Solved
from foliobench.model import Market, Portfolio, Problem
from foliobench.reports.assurance import assurance
from foliobench.reports.table import Column, Section, Table, fixed

_SLACK = 1e-6


def answer_tables(solved: Solved, alternatives: int = 0) -> dict[str, Table]:
    """The portfolio; and its limits and alternatives, if it has any."""
    problem, portfolio = solved.task.problem, solved.outcome.portfolio
    title = f"{problem.market.name}: {_question(solved)}; {problem.constraints}"
    if portfolio is None:
        return {
            "portfolio": Table(
                title, (Column("asset"), Column("weight")), [], _out_of_reach(solved)
            )
        }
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
    return tables


def frontier_table(answers: list[Solved]) -> Table:
    problem, question = answers[0].task.problem, answers[0].question
    periods = (question.annual and problem.market.periods_a_year) or 1
    trades = bool(problem.constraints.mandate and problem.constraints.mandate.current)
    columns = (
        Column("point", "point", str),
        *_figure_columns(problem, periods),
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
                    *_numbers(portfolio),
                    solved.sharpe,
                    portfolio.turnover,
                    status,
                    ", ".join(weights),
                    weights,
                )
            )
        if tested := solved.tested:
            rows[-1] += (*_numbers(tested)[1:], tested.variance)
        elif problem.market.held_out:
            rows[-1] += (None, None, None)
    period = "a year" if periods > 1 else problem.market.per_period
    note = (
        f"{' and '.join(words_for(problem)).capitalize()}: % {period}. Sharpe ratios are for the "
        f"same period, over a risk-free rate of {100 * periods * question.risk_free:.4g} %."
    )
    if problem.market.held_out:
        note += " The test columns have the same two on the held-out dates, before any costs."
    warnings = dict.fromkeys(each for solved in answers for each in _doubts(solved))
    return Table(
        f"{problem.market.name}: the frontier; {problem.constraints}",
        columns,
        [Section(None, rows)],
        [note],
        list(warnings),
    )


def words_for(problem: Problem) -> tuple[str, str]:
    """What its return and its volatility are called."""
    net = "net " if problem.mandate and any(problem.mandate.costs) else ""
    return (
        (f"{net}excess return", "tracking error")
        if problem.market.benchmark
        else (f"{net}return", "volatility")
    )


def cautions(solved: Solved) -> list[str]:
    """What the reader of any format has to know."""
    problem, portfolio = solved.task.problem, solved.outcome.portfolio
    if portfolio is None:
        return []
    (gain, risk), period, lines = words_for(problem), problem.market.per_period, _doubts(solved)
    target, cap = problem.target_return, problem.variance_cap
    if cap is not None and portfolio.variance < cap * (1 - _SLACK):
        lines.append(
            f"The cap does not bind: the {risk} is {100 * math.sqrt(portfolio.variance):.4g} % "
            f"{period}, "
            f"and the cap is {100 * math.sqrt(cap):.4g} % {period}.{_if_annual(solved)}"
        )
    if (
        target is not None
        and not solved.question.frontier
        and portfolio.net_return > target + _SLACK * problem.market.return_scale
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


def _doubts(solved: Solved) -> list[str]:
    return [f"This rests on {name}: {doubt}." for name, doubt in solved.doubts.items()]


def _risk_name(market: Market) -> str:
    return market.risk.replace("-", " ")


def _if_annual(solved: Solved) -> str:
    possible = solved.task.problem.market.periods_a_year and not solved.question.annual
    return " If you meant a year, add --annual." if possible else ""


def percent(places: int, factor: float = 1) -> Callable[[float], str]:
    return lambda value: fixed(places)(100 * factor * value)


def _holdings(problem: Problem, portfolio: Portfolio) -> tuple[list[Column], list[Section]]:
    names, mandate = problem.market.assets, problem.constraints.mandate
    weights = portfolio.dense(len(names))
    columns, values = (
        [Column("asset", "asset"), Column("weight", "weight %", lambda w: f"{100 * w:.3f}")],
        [weights],
    )
    shown = weights > 0
    if mandate and mandate.current:
        current, costs = mandate.vectors(len(names))
        columns += [
            Column("current", "current %", columns[1].show),
            Column("trade", "trade %", lambda w: f"{100 * w:+.3f}" if abs(w) > 5e-6 else "0"),
            Column("cost", "cost %" if costs.any() else None, lambda w: f"{100 * w:.4f}"),
        ]
        trades = (weights - current) * (abs(weights - current) > 1e-12)
        values += [current, trades + 0.0, costs * abs(trades)]
        shown |= current > 0
    order = [asset for asset in (-weights).argsort(kind="stable") if shown[asset]]
    return columns, [
        Section(None, [(names[asset], *(float(each[asset]) for each in values)) for asset in order])
    ]


def _figure_columns(problem: Problem, periods: int = 1) -> tuple[Column, ...]:
    gain, risk = words_for(problem)
    return (
        Column("return"),
        Column("net_return", f"{gain} %", percent(4, periods)),
        Column("volatility", f"{risk} %", percent(4, math.sqrt(periods))),
    )


def _numbers(portfolio: Portfolio) -> tuple[float, float, float]:
    return portfolio.mean_return, portfolio.net_return, math.sqrt(portfolio.variance)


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
    _, gain, risk = (100 * each for each in _numbers(portfolio))
    lines = [
        f"{words[0].capitalize()} {gain:.4f} % and {words[1]} {risk:.4f} % {market.per_period} "
        f"({_risk_name(market)} {portfolio.variance:.6g})."
    ]
    if (count := market.periods_a_year) and count > 1:
        lines.append(
            f"Times {count} and √{count}, that is {count * gain:.2f} % and "
            f"{math.sqrt(count) * risk:.2f} % a year."
        )
    if solved.sharpe is not None and (solved.question.max_sharpe or solved.question.risk_free):
        lines.append(
            f"Sharpe ratio {solved.sharpe:.4f}"
            + (f" ({math.sqrt(count) * solved.sharpe:.3f} for a year)" if count else "")
            + f", over a risk-free rate of {100 * solved.question.risk_free:.4g} % "
            + f"{market.per_period}."
        )
    if portfolio.turnover is not None:
        lines.append(f"Turnover {100 * portfolio.turnover:.2f} %, purchases and sales together.")
    if portfolio.cost:
        lines.append(
            f"Trading costs {100 * portfolio.cost:.4f} %, all of which is taken from one period's "
            f"return of {100 * portfolio.mean_return:.4f} %."
            + " The yearly figure pays it in every period."
            * ((count or 1) > 1)
        )
    if (tested := solved.tested) and market.held_out:
        lines.append(
            f"On the {market.held_out.sample_size} held-out returns, the same weights have "
            f"{words[0].removeprefix('net ')} {100 * tested.mean_return:.4f} % and {words[1]} "
            f"{100 * math.sqrt(tested.variance):.4f} % {market.per_period} "
            f"({_risk_name(market)} {tested.variance:.6g})."
        )
    return lines


def _out_of_reach(solved: Solved) -> list[str]:
    problem, nearest, rules = solved.task.problem, solved.nearest, "; ".join(solved.conflict)
    finding = f"{solved.task.configuration.label} finds no portfolio"
    lines = [f"These rules cannot be kept together: {rules}."] if len(solved.conflict) > 1 else []
    if nearest is None:
        lines = lines or ([f"This rule cannot be kept: {rules}."] if rules else [])
        return [
            f"{finding} within "
            f"{'this mandate' if problem.mandate else 'these limits on the weights'}.",
            *lines,
        ]
    if len(solved.conflict) == 1:
        lines = ["The target is out of reach without the mandate's limits too."]
    (gain, risk), period = words_for(problem), problem.market.per_period
    count = problem.market.periods_a_year if solved.question.annual else None
    if problem.variance_cap is not None:
        yearly = f", or {100 * math.sqrt(count * nearest.variance):.2f} % a year" if count else ""
        return [
            f"{finding} within the cap. The least {risk} found is "
            f"{100 * math.sqrt(nearest.variance):.4f} % "
            f"{period}{yearly} ({_risk_name(problem.market)} {nearest.variance:.10g})."
        ]
    yearly = f", or {100 * count * nearest.net_return:.2f} % a year" if count else ""
    return [
        f"{finding} that reaches the target. The highest reachable {gain} is "
        f"{nearest.net_return:.12g} ({100 * nearest.net_return:.4f} % "
        f"{period}{yearly}).{_if_annual(solved)}",
        *lines,
    ]


def _alternatives(solved: Solved, best: Portfolio, wanted: int) -> Table:
    names, rows = solved.task.problem.market.assets, []
    for other in solved.outcome.alternatives[:wanted]:
        changes = [f"without {names[asset]}" for asset in best.assets if asset not in other.assets]
        changes += [
            f"with {names[asset]} at {100 * weight:.1f} %"
            for asset, weight in zip(other.assets, other.weights, strict=True)
            if asset not in best.assets
        ]
        rows.append((*_numbers(other), ", ".join(changes)))
    columns = (*_figure_columns(solved.task.problem), Column("change", "selection"))
    note = (
        f"The {len(rows)} best that a bounded search found; it may have missed one. "
        "--format json has their weights."
    )
    return Table("Near-best selections", columns, [Section(None, rows)] if rows else [], [note])
