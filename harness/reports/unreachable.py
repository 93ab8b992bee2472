"""Why a problem has no portfolio, and what would give it one."""

import math

from foliobench.judging.solve_result import SolveResult
from foliobench.model import Mandate, Portfolio, Problem
from foliobench.model.lots import WEIGHT_ROUNDING
from foliobench.reports.cautions import annual_hint
from foliobench.reports.units import cost_spread_note, names_of, net_return_over, risk_name


def out_of_reach(result: SolveResult) -> list[str]:
    problem, nearest, rules = result.task.problem, result.nearest, "; ".join(result.conflict)
    finding = f"{result.task.configuration.label} finds no portfolio"
    lines = (
        [f"No portfolio can meet all of these rules: {rules}."] if len(result.conflict) > 1 else []
    )
    if nearest is None:
        lines = lines or ([f"No portfolio can meet this rule: {rules}."] if rules else [])
        within = "this mandate" if problem.mandate else "these limits on the weights"
        in_lots = " in whole lots" if problem.constraints.lots else ""
        return [f"{finding}{in_lots} within {within}.", *lines, *what_would_fit(result)]
    mandate = problem.mandate or Mandate()
    if len(result.conflict) == 1 and (mandate.limits or mandate.max_turnover is not None):
        lines = ["The target would be out of reach even without the mandate's limits."]
    (gain, risk), period = names_of(problem), problem.market.per_period
    count = problem.market.periods_a_year if result.goal.annual else None
    if problem.variance_cap is not None:
        yearly = f"{100 * math.sqrt(count * nearest.variance):.2f} % a year, or " if count else ""
        return [
            f"{finding} within the cap. The lowest {risk} found is {yearly}"
            f"{100 * math.sqrt(nearest.variance):.4f} % "
            f"{period} ({risk_name(problem.market)} {nearest.variance:.10g})."
        ]
    yearly = ""
    if count and (nearest.horizon >= count or not nearest.cost):
        yearly = f"{100 * net_return_over(count, nearest):.2f} % a year, or "
    return [
        f"{finding} that reaches the target. The highest reachable {gain} is {yearly}"
        f"{100 * nearest.net_return:.4f} % {period} ({nearest.net_return:.12g} as a fraction)."
        f"{annual_hint(result)}",
        *_on_costs(problem, nearest),
        *lines,
    ]


def what_would_fit(result: SolveResult) -> list[str]:
    """Explains why lots or the cap on cash allow no portfolio, and what would allow one."""
    problem, lines = result.task.problem, []
    least_cash, most_cash = problem.cash_limits
    if least_cash > most_cash and problem.lot_weights is not None:
        lines.append(
            f"Lots of {problem.lot_weights[0]:g} do not add up to 1: they leave at least "
            f"{100 * least_cash:.4g} % in cash."
        )
    if (room := _sum_of_caps(problem)) < 1 - problem.constraints.max_cash - WEIGHT_ROUNDING:
        lines.append(
            f"The upper limits cover every asset and add up to only {100 * room:.4g} %, so the "
            "rest cannot be invested."
        )
    elif problem.pays_costs_from_cash and result.remedies.max_cash:
        lines.append(
            f"At most {100 * problem.constraints.max_cash:g} % may be left in cash, and that also "
            "has to cover the cost of trading."
        )
    return [*lines, *filter(None, [str(result.remedies)])]


def _sum_of_caps(problem: Problem) -> float:
    """The sum of some upper limits on weights that cover every asset, or infinity if none do."""
    limits, covered, total = (problem.mandate or Mandate()).limits, set[int](), 0.0
    for each in sorted(limits, key=lambda limit: -len(limit.assets)):
        is_cap = each.sense != ">=" and not (each.on_count or each.coefficients)
        if is_cap and not covered.issuperset(each.assets):
            covered.update(each.assets)
            total += each.bound
    return total if len(covered) == problem.market.size else math.inf


def _on_costs(problem: Problem, nearest: Portfolio) -> list[str]:
    """A note on trading costs, which can limit the return even if that portfolio pays none."""
    if not (problem.mandate and problem.has_costs):
        return []
    return [
        f"Returns are net of the cost of trading. {cost_spread_note(problem.mandate.horizon)} "
        f"The portfolio with the highest return pays {100 * nearest.cost:.4f} % once, and earns "
        f"{100 * nearest.mean_return:.4f} % {problem.market.per_period} before costs."
    ]
