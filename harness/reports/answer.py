"""Solved problems, for a person to read."""

import math

from foliobench.judging.solved import Solved
from foliobench.model import Portfolio, Problem
from foliobench.model.outcome import Status
from foliobench.reports.table import Column, Section, Table, fixed

_PERIODS_A_YEAR = {"day": 252, "week": 52, "month": 12, "quarter": 4}


def answer_tables(solved: Solved, alternatives: int = 0) -> list[Table]:
    problem, portfolio = solved.task.problem, solved.outcome.portfolio
    title = f"{problem.market.name}: {_question(problem)}; {problem.constraints}"
    if portfolio is None:
        return [Table(title, (), [], _out_of_reach(solved))]
    names = [problem.market.assets[asset] for asset in portfolio.assets]
    rows = sorted(zip(names, portfolio.weights, strict=True), key=lambda row: -row[1])
    columns = (Column("asset", "asset"), Column("weight", "weight %", lambda w: f"{100 * w:.3f}"))
    notes = [*_figures(problem, portfolio), _assurance(solved)]
    tables = [Table(title, columns, [Section(None, rows)], notes)]
    return [*tables, _alternatives(solved, portfolio, alternatives)] if alternatives else tables


def frontier_table(answers: list[Solved]) -> Table:
    problem = answers[0].task.problem
    columns = (
        Column("point", "point", str),
        *_figure_columns(problem),
        Column("status", "status"),
        Column("assets", "assets, largest first"),
    )
    rows: list[tuple[object, ...]] = []
    for solved in answers:
        portfolio, point, status = (
            solved.outcome.portfolio,
            solved.task.point,
            solved.outcome.status,
        )
        if portfolio is None:
            rows.append((point, None, None, status, None))
        else:
            held = sorted(zip(portfolio.weights, portfolio.assets, strict=True), reverse=True)
            names = ", ".join(problem.market.assets[asset] for _, asset in held)
            rows.append((point, *_percents(portfolio), status, names))
    title = f"{problem.market.name}: the frontier; {problem.constraints}"
    return Table(
        title,
        columns,
        [Section(None, rows)],
        [f"{' and '.join(words_for(problem)).capitalize()}: % {per_period(problem)}."],
    )


def per_period(problem: Problem) -> str:
    return f"a {problem.market.period}" if problem.market.period else "for one period of the data"


def words_for(problem: Problem) -> tuple[str, str]:
    """What its return and its volatility are called."""
    return (
        ("excess return", "tracking error")
        if problem.market.benchmark
        else ("return", "volatility")
    )


def _figure_columns(problem: Problem) -> tuple[Column, Column]:
    gain, risk = words_for(problem)
    return Column("return", f"{gain} %", fixed(4)), Column("volatility", f"{risk} %", fixed(4))


def _question(problem: Problem) -> str:
    gain, risk = words_for(problem)
    if problem.variance_cap is not None:
        return f"highest {gain} at a {risk} of {100 * math.sqrt(problem.variance_cap):.4g} %"
    if problem.risk_weight is not None:
        return f"the best trade at λ = {problem.risk_weight:g}"
    target = problem.target_return
    least = (
        f"least {risk} to {problem.market.benchmark}" if problem.market.benchmark else "least risk"
    )
    article = "an" if problem.market.benchmark else "a"
    return least + ("" if target is None else f" at {article} {gain} of {100 * target:.4g} %")


def _percents(portfolio: Portfolio) -> tuple[float, float]:
    return 100 * portfolio.mean_return, 100 * math.sqrt(portfolio.variance)


def _figures(problem: Problem, portfolio: Portfolio) -> list[str]:
    gain, risk = _percents(portfolio)
    words = words_for(problem)
    lines = [
        f"{words[0].capitalize()} {gain:.4f} % and {words[1]} {risk:.4f} % {per_period(problem)} "
        f"(variance {portfolio.variance:.6g})."
    ]
    if count := _PERIODS_A_YEAR.get(problem.market.period or ""):
        lines.append(
            f"Times {count} and √{count}, that is {count * gain:.2f} % and "
            f"{math.sqrt(count) * risk:.2f} % a year."
        )
    return lines


def _assurance(solved: Solved) -> str:
    solver, seconds = solved.task.configuration, solved.outcome.seconds
    if solved.outcome.status is Status.OPTIMAL:
        word = "Proved" if solver.built_in else "Claimed"
        return f"{word} optimal by {solver.label} in {seconds:.3f} s."
    if solved.gap is None:
        return f"Found by {solver.label} in {seconds:.3f} s. Not proved: it gives no bound."
    return (
        f"Not proved in {seconds:.1f} s: by {solver.label}'s bound, the optimum's objective is at "
        f"most {100 * solved.gap:.3g} % better. A longer --time-limit may close that."
    )


def _out_of_reach(solved: Solved) -> list[str]:
    problem, nearest = solved.task.problem, solved.nearest
    finding = f"{solved.task.configuration.label} finds no portfolio"
    if nearest is None:
        return [f"{finding} within these limits on the weights."]
    (gain, risk), words = _percents(nearest), words_for(problem)
    if problem.variance_cap is not None:
        return [
            f"{finding} within the cap. The least {words[1]} found is {risk:.4f} % "
            f"{per_period(problem)} (variance {nearest.variance:.10g})."
        ]
    return [
        f"{finding} that reaches the target. The highest reachable {words[0]} is "
        f"{nearest.mean_return:.12g} ({gain:.4f} % {per_period(problem)})."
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
        rows.append((*_percents(other), ", ".join(changes)))
    columns = (
        *_figure_columns(solved.task.problem),
        Column("change", "selection"),
    )
    note = (
        f"The {len(rows)} best that a bounded search found; it may have missed one. "
        "--format json has their weights."
    )
    return Table("Near-best selections", columns, [Section(None, rows)] if rows else [], [note])
