"""One solved problem, for a person to read."""

from foliobench.model.outcome import Outcome, Status
from foliobench.reports.table import Column, Section, Table
from foliobench.running.task import Task


def answer_table(task: Task, outcome: Outcome) -> Table:
    problem, portfolio = task.problem, outcome.portfolio
    columns = (Column("asset", "asset"), Column("weight", "weight %", lambda w: f"{100 * w:.3f}"))
    title = f"{problem.market.name}: {problem.constraints}"
    if portfolio is None:
        return Table(
            title, columns, [], [f"{task.configuration.label} finds the target out of reach."]
        )
    names = [problem.market.assets[asset] for asset in portfolio.assets]
    rows = sorted(zip(names, portfolio.weights, strict=True), key=lambda row: -row[1])
    proof = "Proved optimal" if outcome.status is Status.OPTIMAL else "Not proved optimal"
    notes = [
        f"Return {portfolio.mean_return:.6g}, variance {portfolio.variance:.6g}.",
        f"{proof} by {task.configuration.label} in {outcome.seconds:.2f} s.",
    ]
    return Table(title, columns, [Section(None, rows)], notes)
