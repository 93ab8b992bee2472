"""The verified result of a trial."""

from dataclasses import dataclass
from enum import StrEnum

from foliobench.model.bracket import IntervalBound
from foliobench.model.curve import Curve
from foliobench.model.front import hypervolume, points_of
from foliobench.model.portfolio import Portfolio
from foliobench.model.problem import Problem

# General solvers work to tolerances of about 1e-6, so closer objectives cannot be told apart.
_RELATIVE_TOLERANCE = 1e-6
_ABSOLUTE_TOLERANCE = 1e-9  # for an objective near zero, as a share of its scale


class Status(StrEnum):
    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    NO_SOLUTION = "no_solution"
    INVALID = "invalid"
    UNSUPPORTED = "unsupported"
    ERROR = "error"


# The statuses with which a solver has answered the problem.
ANSWERS = (Status.OPTIMAL, Status.FEASIBLE, Status.INFEASIBLE)


@dataclass(frozen=True)
class Usage:
    """The resources that a trial used, besides its seconds. They are unknown if it was killed."""

    cpu_seconds: float | None = None
    queued_seconds: float | None = None  # the part of its time spent waiting for a core
    pace: float | None = None  # the seconds that the calibration workload took just before
    evaluations: int | None = None


@dataclass(frozen=True)
class Machine:
    host: str
    cpu: str


@dataclass(frozen=True)
class Outcome:
    """A trial's result. `bound` and the values in `history` are values of `Problem.objective`.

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
    intervals: tuple[IntervalBound, ...] = ()  # what the solver says that it proved of that curve
    halfway_bound: float | None = None  # the bound when half of the time limit had passed

    def objective(self, problem: Problem) -> float | None:
        """The portfolio's objective, or minus the front's hypervolume. None if there is neither."""
        if problem.axes and self.front:
            return -hypervolume(points_of(self.front, problem.axes))
        return None if self.portfolio is None else problem.objective(self.portfolio)

    def attained(self, problem: Problem) -> float | None:
        """The best objective that the trial shows to be reachable.

        It differs from `objective` for a curve, which has more hypervolume than its front.
        """
        objective = self.objective(problem)
        if objective is None or not (problem.axes and self.curve):
            return objective
        return min(objective, -self.curve.hypervolume(problem.axes))


def objective_tolerance(objective: float, objective_scale: float) -> float:
    """The distance within which two values of an objective count as equal."""
    return _RELATIVE_TOLERANCE * abs(objective) + _ABSOLUTE_TOLERANCE * objective_scale
