"""What an answer's figures are called, and how they are put for a year."""

import math
from collections.abc import Callable

from foliobench.judging.solved import Solved
from foliobench.model import Market, Portfolio, Problem
from foliobench.reports.table import Column, fixed

# Of the cash that is allowed. Whole lots need some of it too, so that costs seldom take all.
_NEARLY_ALL = 0.9


def words_for(problem: Problem) -> tuple[str, str]:
    """What its return and its volatility are called."""
    net = "net " if problem.has_costs else ""
    return (
        (f"{net}excess return", "tracking error")
        if problem.market.benchmark
        else (f"{net}return", "volatility")
    )


def risk_name(market: Market) -> str:
    return market.risk.replace("-", " ")


def percent(places: int, factor: float = 1) -> Callable[[float], str]:
    return lambda value: fixed(places)(100 * factor * value)


def figure_columns(problem: Problem, periods: int = 1) -> tuple[Column, ...]:
    gain, risk = words_for(problem)
    return (
        Column("return"),
        Column("net_return", f"{gain} %", percent(4, periods)),
        Column("volatility", f"{risk} %", percent(4, math.sqrt(periods))),
    )


def figures_of(portfolio: Portfolio) -> tuple[float, float, float]:
    return portfolio.mean_return, portfolio.net_return, math.sqrt(portfolio.variance)


def doubts_of(solved: Solved) -> list[str]:
    return [f"This rests on {name}: {doubt}." for name, doubt in solved.doubts.items()]


def cash_caution(solved: Solved) -> list[str]:
    """Costs are paid from the cash, so that a cap on cash is also a cap on trading."""
    problem, portfolio = solved.task.problem, solved.outcome.portfolio or solved.nearest
    allowed = problem.constraints.max_cash
    if not (portfolio and problem.pays_costs_from_cash and portfolio.cost > _NEARLY_ALL * allowed):
        return []
    return [
        f"The costs are paid from cash, and take nearly all of the {100 * allowed:g} % that is "
        "allowed. That limits the trading: a higher --max-cash may give a better portfolio."
    ]


def if_annual(solved: Solved) -> str:
    possible = solved.task.problem.market.periods_a_year and not solved.question.annual
    return " If you meant a year, add --annual." if possible else ""


def net_return_over(periods: int, portfolio: Portfolio) -> float:
    """Without compounding. However short the horizon is, the cost is paid only once."""
    return periods * portfolio.mean_return - portfolio.cost * min(periods / portfolio.horizon, 1)


def periods_shown(problem: Problem, annual: bool) -> int:
    """What a frontier's figures are for: a year, unless that would pay a cost more than once."""
    periods, mandate = (annual and problem.market.periods_a_year) or 1, problem.mandate
    return 1 if mandate and problem.has_costs and mandate.horizon < periods else periods


def horizon_note(problem: Problem, annual: bool) -> list[str]:
    """For a frontier with costs."""
    if not (problem.mandate and problem.has_costs):
        return []
    note = f"The cost of trading is paid once. {spread_of(problem.mandate.horizon)}"
    if annual and periods_shown(problem, annual) != problem.market.periods_a_year:
        note += " The figures are for one period, as a year's would pay it more than once."
    return [note]


def spread_of(horizon: float) -> str:
    if horizon == 1:
        return "All of it is taken from one period's return, unless --horizon spreads it."
    return f"It is spread over {horizon:g} periods (see --horizon)."
