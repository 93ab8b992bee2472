"""What an answer's return and risk are called, and how they are annualised."""

import math

from foliobench.model import Market, Portfolio, Problem
from foliobench.reports.table import Column, percent


def names_of(problem: Problem) -> tuple[str, str]:
    """What the problem's return and volatility are called."""
    net = "net " if problem.has_costs else ""
    if problem.market.benchmark:
        return f"{net}excess return", "tracking error"
    return f"{net}return", "volatility"


def risk_name(market: Market) -> str:
    return market.risk.replace("-", " ")


def period_name(market: Market, periods: int) -> str:
    """As in "a week", or "a year" for figures that are annualised over several `periods`."""
    return "a year" if periods > 1 else market.per_period


def figure_columns(problem: Problem, periods: int = 1) -> tuple[Column, ...]:
    gain, risk = names_of(problem)
    return (
        Column("return"),
        Column("net_return", f"{gain} %", percent(4, periods)),
        Column("volatility", f"{risk} %", percent(4, math.sqrt(periods))),
    )


def figures_of(portfolio: Portfolio) -> tuple[float, float, float]:
    """The values for `figure_columns`."""
    return portfolio.mean_return, portfolio.net_return, math.sqrt(portfolio.variance)


def net_return_over(periods: int, portfolio: Portfolio) -> float:
    """The net return over several periods, with no compounding and the cost paid at most once."""
    return periods * portfolio.mean_return - portfolio.cost * min(periods / portfolio.horizon, 1)


def periods_shown(problem: Problem, annual: bool) -> int:
    """How many periods a frontier's figures cover: a year's, unless that would repeat a cost."""
    periods, mandate = (annual and problem.market.periods_a_year) or 1, problem.mandate
    return 1 if mandate and problem.has_costs and mandate.horizon < periods else periods


def horizon_note(problem: Problem, annual: bool) -> list[str]:
    """Explains how trading costs enter a frontier's returns, if it has any."""
    if not (problem.mandate and problem.has_costs):
        return []
    note = f"The cost of trading is paid once. {cost_spread_note(problem.mandate.horizon)}"
    if annual and periods_shown(problem, annual) != problem.market.periods_a_year:
        note += " The figures are not annualised, because that would count it more than once."
    return [note]


def cost_spread_note(horizon: float) -> str:
    """Follows a sentence about the cost of trading, and says over how long it is spread."""
    if horizon == 1:
        return "All of it is subtracted from one period's return, unless you set --horizon."
    return f"The cost is spread over {horizon:g} periods (see --horizon)."
