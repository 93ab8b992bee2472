"""How good an answer is known to be: while it is sought, and in the end."""

import math
from dataclasses import replace

from foliobench.judging.solved import Solved
from foliobench.model import Form
from foliobench.model.outcome import Status
from foliobench.reports.table import Column, Table
from foliobench.reports.wording import periods_shown, risk_name, words_for

# Far below the error with which any variance or mean return is estimated.
_NEGLIGIBLE_GAP = 1e-3


def assurance(solved: Solved) -> str:
    solver, seconds, gap = solved.task.configuration, solved.outcome.seconds, solved.gap
    if solved.outcome.status is Status.OPTIMAL:
        word = "Proved" if solver.built_in else "Claimed"
        return f"{word} optimal by {solver.label} in {seconds:.3f} s."
    if solved.interrupted:
        opening = f"Not proved: interrupted after {seconds:.1f} s."
    elif gap is None:
        return f"Found by {solver.label} in {seconds:.3f} s. Not proved: it gives no bound."
    else:
        opening = f"Not proved in {seconds:.1f} s."
    if gap is None:
        return f"{opening} This is the best that {solver.label} had found, and it had no bound."
    bound = (
        f"By {solver.label}'s bound, the best possible {_objective(solved)} is at most "
        f"{100 * gap:.3g} % better."
    )
    return " ".join(filter(None, (opening, bound, _advice(solved, gap))))


def standing(solved: Solved) -> str:
    """The best value and the gap, in a few words."""
    problem, portfolio, gap = solved.task.problem, solved.outcome.portfolio, solved.gap
    if portfolio is None:
        return "no portfolio yet"
    periods = periods_shown(problem, solved.question.annual)
    period = "a year" if periods > 1 else problem.market.per_period
    gain, risk = words_for(problem)
    if solved.question.max_sharpe:
        value = f"Sharpe ratio {math.sqrt(periods) * (solved.sharpe or 0.0):.4f}"
        value += " for a year" if periods > 1 else ""
    elif problem.form is Form.MIN_RISK:
        value = f"{risk} {100 * math.sqrt(periods * portfolio.variance):.4f} % {period}"
    elif problem.form is Form.MAX_RETURN:
        value = f"{gain} {100 * periods * portfolio.net_return:.4f} % {period}"
    else:
        value = f"objective {problem.objective(portfolio):.6g}"
    if gap is None:
        return value
    is_squared = problem.form is Form.MIN_RISK and not solved.question.max_sharpe
    return f"{value}, gap {100 * gap:.3g} %" + (f" in {_objective(solved)}" if is_squared else "")


def marked_unproved(table: Table) -> Table:
    """For CSV, whose notes go to stderr and so are not in the file."""
    sections = [replace(each, rows=[(*row, False) for row in each.rows]) for each in table.sections]
    return replace(table, columns=[*table.columns, Column("proved")], sections=sections)


def _objective(solved: Solved) -> str:
    """What the gap is a share of."""
    problem = solved.task.problem
    if solved.question.max_sharpe:
        return "Sharpe ratio"
    if problem.form is Form.MAX_RETURN:
        return words_for(problem)[0]
    return risk_name(problem.market) if problem.form is Form.MIN_RISK else "objective"


def _advice(solved: Solved, gap: float) -> str:
    if gap <= _NEGLIGIBLE_GAP:
        return "That is too little to matter: in practice, this portfolio is as good as the best."
    if solved.interrupted:
        return ""
    if not solved.stalled:
        return "A longer --time-limit may close that."
    advice = "The bound rises too slowly for more time to bring a proof."
    history = solved.outcome.history
    if history and history[-1][0] <= solved.outcome.seconds / 2:
        advice += (
            f" Nothing better turned up after {history[-1][0]:.1f} s, so the portfolio may be much "
            "closer to the best than the bound can show."
        )
    return f"{advice} A proof is easier with fewer assets to choose from."
