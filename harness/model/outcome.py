"""What a trial came to, after verification."""

from dataclasses import dataclass
from enum import StrEnum

from foliobench.model.portfolio import Portfolio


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
    """`bound` and the values in `history` are in terms of `Problem.objective`."""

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


def agreement(objective: float, objective_scale: float) -> float:
    """Two values of an objective that are closer than this are the same value."""
    return 1e-6 * abs(objective) + 1e-9 * objective_scale
