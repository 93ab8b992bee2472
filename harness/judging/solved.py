"""The answer to one question that was put outside any run."""

from dataclasses import dataclass

from foliobench.model import Portfolio
from foliobench.model.outcome import Outcome
from foliobench.plans.task import Task


@dataclass(frozen=True)
class Solved:
    """Where the level is out of reach, `nearest` has the highest return, or the least variance."""

    task: Task
    outcome: Outcome
    nearest: Portfolio | None = None

    @property
    def gap(self) -> float | None:
        """How far the bound lies from the portfolio, as a share of its objective."""
        portfolio, bound, problem = self.outcome.portfolio, self.outcome.bound, self.task.problem
        if portfolio is None or bound is None:
            return None
        objective = problem.objective(portfolio)
        return max(objective - bound, 0.0) / max(abs(objective), 1e-9 * problem.objective_scale)
