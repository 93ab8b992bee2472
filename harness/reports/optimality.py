"""How close to optimal an answer is known to be, during the search and after it."""

import math
from dataclasses import replace

from foliobench.judging.solve_result import SolveResult
from foliobench.model import Form
from foliobench.model.outcome import Status
from foliobench.prose import sentences
from foliobench.reports.table import Column, Table
from foliobench.reports.units import names_of, period_name, periods_shown, risk_name

# Far below the error with which any variance or mean return is estimated.
_NEGLIGIBLE_GAP = 1e-3


def optimality_note(result: SolveResult) -> str:
    """Says whether the portfolio is proved optimal, and if not, how much better one could be."""
    solver, seconds, gap = result.task.configuration, result.outcome.seconds, result.gap
    if result.outcome.status is Status.OPTIMAL:
        word = "Proved" if solver.built_in else "Claimed"
        return f"{word} optimal by {solver.label} in {seconds:.3f} s."
    if result.interrupted:
        opening = f"Not proved optimal: the search was interrupted after {seconds:.1f} s."
    elif gap is None:
        return (
            f"Not proved optimal: {solver.label} found this portfolio in {seconds:.3f} s, but it "
            "gives no bound on the optimum."
        )
    else:
        opening = f"Not proved optimal in {seconds:.1f} s."
    if gap is None:
        return f"{opening} This is the best that {solver.label} had found. It had no bound yet."
    bound = (
        f"The bound from {solver.label} shows that the best possible {_objective(result)} is at "
        f"most {100 * gap:.3g} % better."
    )
    return sentences(opening, bound, _advice(result, gap))


def progress_text(result: SolveResult) -> str:
    """The best value so far and its gap, for the progress line."""
    problem, portfolio, gap = result.task.problem, result.outcome.portfolio, result.gap
    if portfolio is None:
        return "no portfolio yet"
    periods = periods_shown(problem, result.goal.annual)
    period = period_name(problem.market, periods)
    gain, risk = names_of(problem)
    if result.goal.max_sharpe:
        value = f"Sharpe ratio {math.sqrt(periods) * (result.sharpe or 0.0):.4f}"
        value += " for a year" if periods > 1 else ""
    elif problem.form is Form.MIN_RISK:
        value = f"{risk} {100 * math.sqrt(periods * portfolio.variance):.4f} % {period}"
    elif problem.form is Form.MAX_RETURN:
        value = f"{gain} {100 * periods * portfolio.net_return:.4f} % {period}"
    else:
        value = f"objective {problem.objective(portfolio):.6g}"
    if gap is None:
        return value
    is_squared = problem.form is Form.MIN_RISK and not result.goal.max_sharpe
    return f"{value}, gap {100 * gap:.3g} %" + (f" in {_objective(result)}" if is_squared else "")


def marked_unproved(table: Table) -> Table:
    """Adds the key `proved`, as false, because a CSV file does not have the notes."""
    sections = [replace(each, rows=[(*row, False) for row in each.rows]) for each in table.sections]
    return replace(table, columns=[*table.columns, Column("proved")], sections=sections)


def _objective(result: SolveResult) -> str:
    """The name of the quantity that the gap refers to."""
    problem = result.task.problem
    if result.goal.max_sharpe:
        return "Sharpe ratio"
    if problem.form is Form.MAX_RETURN:
        return names_of(problem)[0]
    return risk_name(problem.market) if problem.form is Form.MIN_RISK else "objective"


def _advice(result: SolveResult, gap: float) -> str:
    if gap <= _NEGLIGIBLE_GAP:
        return "That is too little to matter: in practice, this portfolio is as good as the best."
    if result.interrupted:
        return ""
    if not result.stalled:
        return "A longer --time-limit may close this gap."
    advice = "The bound rises too slowly for more time to bring a proof."
    history = result.outcome.history
    if history and history[-1][0] <= result.outcome.seconds / 2:
        advice += (
            f" Nothing better was found after {history[-1][0]:.1f} s, so the portfolio may be much "
            "closer to the best than the bound can show."
        )
    return f"{advice} A proof is easier with fewer assets to choose from."
