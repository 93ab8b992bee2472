"""The interface between a solver and the harness. See docs/adapters.md."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from enum import StrEnum
from typing import Any, ClassVar, Protocol

from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict

from foliobench.model import Problem

__all__ = ["Claim", "Parameters", "Solver", "Trial", "Unsupported"]


class Parameters(BaseModel):
    """Base of a solver's parameters: a pydantic model whose fields all have defaults."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Claim(StrEnum):
    """What a solver says that it has proved."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"


class Unsupported(Exception):
    """Raised by a solver to decline a problem. The message is the reason."""


class Trial(Protocol):
    """A solver's line to the harness while it works on one problem."""

    @property
    def seed(self) -> int:
        """The only source of randomness that a solver may use; below 2³¹."""

    @property
    def time_limit(self) -> float:
        """Seconds allowed in all."""

    def remaining(self) -> float:
        """Seconds left. Nothing that is reported or returned after they run out counts."""

    def report(self, weights: ArrayLike) -> None:
        """Hand over a better portfolio: one weight for each asset of the market."""

    def report_bound(self, bound: float) -> None:
        """Hand over a proved lower bound on `Problem.objective`."""

    def report_alternatives(self, portfolios: Iterable[ArrayLike]) -> None:
        """Hand over near-best portfolios on other selections, replacing any given before."""

    def record(self, name: str, values: Iterable[float]) -> None:
        """Keep a named series of numbers with the trial, such as a count for each generation."""


class Solver(ABC):
    """An adapter. Each trial gets a new instance, in a worker process, on one thread."""

    Params: ClassVar[type[Parameters]] = Parameters
    #: A deterministic solver ignores the seed, and so runs once for each problem.
    deterministic: ClassVar[bool] = False

    def __init__(self, params: Any = None) -> None:
        self.params = self.Params() if params is None else params

    def warm_up(self) -> None:  # noqa: B027 (optional)
        """Import and compile. Called once in each worker, before the clock and any problem."""

    @abstractmethod
    def solve(self, problem: Problem, trial: Trial) -> Claim | None:
        """Report each better portfolio to `trial`, and return what was proved, if anything."""
