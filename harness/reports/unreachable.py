"""Why a question has no portfolio, and what would give it one."""

import math

from foliobench.judging.solved import Solved
from foliobench.model import Mandate, Portfolio, Problem
from foliobench.reports.wording import if_annual, net_return_over, risk_name, spread_of, words_for


def out_of_reach(solved: Solved) -> list[str]:
    problem, nearest, rules = solved.task.problem, solved.nearest, "; ".join(solved.conflict)
    finding = f"{solved.task.configuration.label} finds no portfolio"
    lines = [f"These rules cannot be kept together: {rules}."] if len(solved.conflict) > 1 else []
    if nearest is None:
        lines = lines or ([f"This rule cannot be kept: {rules}."] if rules else [])
        within = "this mandate" if problem.mandate else "these limits on the weights"
        in_lots = " in whole lots" if problem.constraints.lots else ""
        return [f"{finding}{in_lots} within {within}.", *lines, *what_would_fit(solved)]
    mandate = problem.mandate or Mandate()
    if len(solved.conflict) == 1 and (mandate.limits or mandate.max_turnover is not None):
        lines = ["The target is out of reach without the mandate's limits too."]
    (gain, risk), period = words_for(problem), problem.market.per_period
    count = problem.market.periods_a_year if solved.question.annual else None
    if problem.variance_cap is not None:
        yearly = f", or {100 * math.sqrt(count * nearest.variance):.2f} % a year" if count else ""
        return [
            f"{finding} within the cap. The least {risk} found is "
            f"{100 * math.sqrt(nearest.variance):.4f} % "
            f"{period}{yearly} ({risk_name(problem.market)} {nearest.variance:.10g})."
        ]
    yearly = ""
    if count and (nearest.horizon >= count or not nearest.cost):
        yearly = f", or {100 * net_return_over(count, nearest):.2f} % a year"
    return [
        f"{finding} that reaches the target. The highest reachable {gain} is "
        f"{nearest.net_return:.12g} ({100 * nearest.net_return:.4f} % "
        f"{period}{yearly}).{if_annual(solved)}",
        *_on_costs(problem, nearest),
        *lines,
    ]


def what_would_fit(solved: Solved) -> list[str]:
    """Where lots or the cap on cash leave no portfolio at all."""
    problem, lines = solved.task.problem, []
    least_cash, most_cash = problem.cash_limits
    if least_cash > most_cash and problem.lot_weights is not None:
        lines.append(
            f"Lots of {problem.lot_weights[0]:g} do not add up to 1: they leave at least "
            f"{100 * least_cash:.4g} % in cash."
        )
    if problem.pays_costs_from_cash and solved.remedies.max_cash:
        lines.append(
            f"The cash, of at most {100 * problem.constraints.max_cash:g} %, also has to cover the "
            "cost of trading."
        )
    return [*lines, *filter(None, [str(solved.remedies)])]


def _on_costs(problem: Problem, nearest: Portfolio) -> list[str]:
    """Even where that portfolio pays nothing, the costs may be what keeps it from trading."""
    if not (problem.mandate and problem.has_costs):
        return []
    return [
        f"Returns are net of the cost of trading. {spread_of(problem.mandate.horizon)} That "
        f"portfolio pays {100 * nearest.cost:.4f} % once, and makes "
        f"{100 * nearest.mean_return:.4f} % {problem.market.per_period} before it."
    ]
