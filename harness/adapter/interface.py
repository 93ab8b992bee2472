"""What a solver is to the harness, and the harness to a solver."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, ClassVar, Protocol

from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict

from foliobench.model import Problem
from foliobench.model.bracket import Strip
from foliobench.model.curve import Segment
from foliobench.solvers.compiled.parts import Part


class Parameters(BaseModel):
    """Base of a solver's parameters: a pydantic model whose fields all have defaults."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


@dataclass(frozen=True)
class Range:
    """Values to tune over: of the parameter's own type. `on_request` ones wait for --vary."""

    low: float
    high: float
    log: bool = False
    on_request: bool = False


@dataclass(frozen=True)
class Choice:
    """Options to tune over."""

    options: tuple[bool | int | float | str | None, ...]
    on_request: bool = False


class Claim(StrEnum):
    """What a solver says that it has proved."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"


class Unsupported(Exception):
    """Raised by a solver to decline a problem. The message is the reason."""


NO_MANDATES = "it finds its own weights, and does not declare `handles_mandates`"


class Trial(Protocol):
    """A solver's line to the harness while it works on one problem."""

    @property
    def seed(self) -> int:
        """The only source of randomness that a solver may use; below 2³¹."""

    @property
    def time_limit(self) -> float:
        """Seconds allowed in all."""

    @property
    def clock(self) -> str:
        """What those seconds count: `wall` time, or `cpu` for processor time."""

    @property
    def evaluations(self) -> int | None:
        """How many selections may be evaluated in all, if there is such a budget."""

    def spend(self, evaluations: int) -> None:
        """Count evaluations, before reporting what they found. Nothing past the budget counts."""

    def remaining(self) -> float:
        """Seconds left. Nothing that is reported or returned after they run out counts."""

    def report(self, weights: ArrayLike) -> None:
        """Hand over a better portfolio: one weight for each asset of the market.

        If the problem is a whole frontier, the portfolio is added to those reported before.
        """

    def report_many(self, portfolios: ArrayLike) -> None:
        """Add portfolios to a whole frontier: a row of weights for each."""

    def _report_curve(self, segments: Sequence[Segment], strips: Sequence[Strip] = ()) -> None:
        """A whole frontier as a curve, and what is proved of it. Each call replaces the last."""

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
    #: Set by a solver that calls `trial.spend` and stops at `trial.evaluations`.
    counts_evaluations: ClassVar[bool] = False
    #: Set by a solver whose own weights keep to `problem.mandate`.
    handles_mandates: ClassVar[bool] = False
    #: Set by a solver that finds a whole frontier itself. Any other is run on point after point.
    handles_frontiers: ClassVar[bool] = False
    #: What `foliobench tune` may vary.
    search_space: ClassVar[Mapping[str, Range | Choice]] = {}
    #: Parameters that make it use its whole budget, so that no candidate wins by searching longer.
    while_tuning: ClassVar[Mapping[str, Any]] = {}
    #: Our own compiled code that it uses. The harness loads that, whatever `warm_up` does.
    _kernels: ClassVar[tuple[Part, ...]] = ()

    def __init__(self, params: Any = None) -> None:
        self.params = self.Params() if params is None else params

    def _begin(self, problem: Problem, trial: Trial) -> Claim | None:
        """What the harness calls."""
        if problem.mandate and not self.handles_mandates:
            raise Unsupported(NO_MANDATES)
        return self.solve(problem, trial)

    def warm_up(self) -> None:  # noqa: B027 (optional)
        """Import and compile. Called once in each worker, before the clock and any problem."""

    @abstractmethod
    def solve(self, problem: Problem, trial: Trial) -> Claim | None:
        """Report each better portfolio to `trial`, and return what was proved, if anything."""


def safety_margin(trial: Trial) -> float:
    """A solver looks at its clock only between steps, and its last word has to arrive in time."""
    return min(0.01 + 0.02 * trial.time_limit, 0.5)
