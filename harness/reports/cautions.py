"""Warnings that go with an answer: doubtful data, and limits that may not do what was meant."""

import math

from foliobench.judging.solve_result import SolveResult
from foliobench.prose import MANY_NAMES, abridged, data_warning
from foliobench.reports.units import names_of, period_name, periods_shown

# Of the cash that is allowed. Whole lots need some of it too, so that costs seldom take all.
_NEARLY_ALL = 0.9
# A target or a cap that is passed by a smaller share than this binds, but for rounding.
_BINDING_SLACK = 1e-6


def data_and_cash_warnings(result: SolveResult) -> list[str]:
    warnings = [data_warning(name, doubt) for name, doubt in result.data_warnings.items()]
    # Costs are paid from the cash, so that a cap on cash is also a cap on trading.
    problem, portfolio = result.task.problem, result.outcome.portfolio or result.nearest
    allowed = problem.constraints.max_cash
    if portfolio and problem.pays_costs_from_cash and portfolio.cost > _NEARLY_ALL * allowed:
        warnings.append(
            f"Trading costs are paid from cash, and take nearly all of the {100 * allowed:g} % "
            "of cash that is allowed. That limits the trading, so a higher --max-cash may give a "
            "better portfolio."
        )
    return warnings


def group_warnings(result: SolveResult) -> list[str]:
    """Names the held assets that escape the limits on groups."""
    problem, portfolio = result.task.problem, result.outcome.portfolio
    if portfolio is None:
        return []
    weights = {
        problem.market.assets[asset]: weight
        for asset, weight in zip(portfolio.assets, portfolio.weights, strict=True)
    }
    if not (held := [name for name in problem.constraints.ungrouped if weights.get(name)]):
        return []
    return [
        f"{100 * sum(weights[name] for name in held):.1f} % of the portfolio is in assets that "
        f"have no group in --assets: {abridged(held, MANY_NAMES)}. The limits on groups do not "
        "count them, so a limit that seems to be met may be broken. Add their groups to that file."
    ]


def slack_warnings(result: SolveResult) -> list[str]:
    """Says if the target or the cap has no effect, which is often a mistake in its units."""
    problem, portfolio = result.task.problem, result.outcome.portfolio
    if portfolio is None:
        return []
    market, target, cap = problem.market, problem.target_return, problem.variance_cap
    (gain, risk), periods = names_of(problem), periods_shown(problem, result.goal.annual)
    period, as_return, as_risk = period_name(market, periods), 100 * periods, 100 * periods**0.5
    # Whole lots miss a level that binds by up to what swapping one of them would change.
    swapped, volatility = 2 * result.held_lots.max(), math.sqrt(portfolio.variance)
    risk_step = swapped * math.sqrt(market.covariance.diagonal().max())
    warnings = []
    if cap is not None and (volatility + risk_step) ** 2 < cap * (1 - _BINDING_SLACK):
        warnings.append(
            f"The cap does not bind: the {risk} is {as_risk * volatility:.4g} % {period}, and "
            f"the cap is {as_risk * math.sqrt(cap):.4g} % {period}.{annual_hint(result)}"
        )
    if (
        target is not None
        and not result.goal.frontier
        and portfolio.net_return > target + (_BINDING_SLACK + swapped) * market.return_scale
    ):
        warnings.append(
            f"The target does not bind: the {gain} is {as_return * portfolio.net_return:.4g} % "
            f"{period}, and the target is only {as_return * target:.4g} % {period}."
        )
    return warnings


def annual_hint(result: SolveResult) -> str:
    possible = result.task.problem.market.periods_a_year and not result.goal.annual
    return " If you meant a year, add --annual." if possible else ""
