"""What a trial came to, after verification."""

from dataclasses import dataclass
from enum import StrEnum

from foliobench.model.bracket import Strip
from foliobench.model.curve import Curve
from foliobench.model.front import hypervolume, points_of
from foliobench.model.portfolio import Portfolio
from foliobench.model.problem import Problem


class Status(StrEnum):
    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    NO_SOLUTION = "no_solution"
    INVALID = "invalid"
    UNSUPPORTED = "unsupported"
    ERROR = "error"


ANSWERS = (Status.OPTIMAL, Status.FEASIBLE, Status.INFEASIBLE)


@dataclass(frozen=True)
class Usage:
    """What a trial took besides its seconds. A killed one leaves none of it."""

    cpu_seconds: float | None = None
    queued_seconds: float | None = None  # of the trial's seconds, those spent waiting for a core
    pace: float | None = None  # what the calibration workload took, shortly before
    evaluations: int | None = None


@dataclass(frozen=True)
class Machine:
    host: str
    cpu: str


@dataclass(frozen=True)
class Outcome:
    """`bound` and the values in `history` are in terms of `Problem.objective`.

    For a whole frontier, there is a `front` in place of the one `portfolio`.
    """

    status: Status
    seconds: float
    usage: Usage = Usage()
    killed: bool = False
    message: str | None = None
    portfolio: Portfolio | None = None
    bound: float | None = None
    history: tuple[tuple[float, float], ...] = ()  # (seconds, objective), verified
    alternatives: tuple[Portfolio, ...] = ()
    series: tuple[tuple[str, tuple[float, ...]], ...] = ()
    machine: Machine | None = None
    history_evaluations: tuple[int | None, ...] = ()  # the count at each step of `history`
    front: tuple[Portfolio, ...] = ()  # not dominated, by rising variance
    curve: Curve | None = None  # verified, if the solver gave its frontier as one
    strips: tuple[Strip, ...] = ()  # what the solver says that it proved of that curve
    halfway_bound: float | None = None  # when half of the time limit had passed

    def objective(self, problem: Problem) -> float | None:
        """Of the portfolio, or minus the hypervolume of the front. None if it found nothing."""
        if problem.axes and self.front:
            return -hypervolume(points_of(self.front, problem.axes))
        return None if self.portfolio is None else problem.objective(self.portfolio)

    def attained(self, problem: Problem) -> float | None:
        """The objective that it shows to be within reach. A curve has more than its front."""
        objective = self.objective(problem)
        if objective is None or not (problem.axes and self.curve):
            return objective
        return min(objective, -self.curve.hypervolume(problem.axes))


def agreement(objective: float, objective_scale: float) -> float:
    """Two values of an objective that are closer than this are the same value."""
    return 1e-6 * abs(objective) + 1e-9 * objective_scale
