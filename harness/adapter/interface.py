"""The base classes of a solver and of its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict

from foliobench.adapter.kernels import Kernels
from foliobench.adapter.sweep import sweep
from foliobench.adapter.trial import Claim, Trial, Unsupported
from foliobench.model import Problem


class Parameters(BaseModel):
    """Base of a solver's parameters: a pydantic model whose fields all have defaults."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


@dataclass(frozen=True)
class Range:
    """A range of values for `foliobench tune` to try. They have the parameter's own type.

    With `on_request`, the parameter is tuned only if --vary names it.
    """

    low: float
    high: float
    log: bool = False
    on_request: bool = False


@dataclass(frozen=True)
class Choice:
    """A list of values for `foliobench tune` to try. `on_request` is as for `Range`."""

    options: tuple[bool | int | float | str | None, ...]
    on_request: bool = False


class Solver(ABC):
    """The base class of solvers. Each trial gets a new instance, in a worker, on one thread."""

    Params: ClassVar[type[Parameters]] = Parameters
    #: A deterministic solver ignores the seed, and so runs once for each problem.
    deterministic: ClassVar[bool] = False
    #: Set by a solver that calls `trial.spend` and stops at `trial.evaluations`.
    counts_evaluations: ClassVar[bool] = False
    #: Set by a solver whose own weights keep to `problem.mandate`.
    handles_mandates: ClassVar[bool] = False
    #: Set by a solver whose own weights keep to `problem.lot_weights` and `problem.cash_limits`.
    handles_lots: ClassVar[bool] = False
    #: Set by a solver that finds a whole frontier itself. Any other is run on point after point.
    handles_frontiers: ClassVar[bool] = False
    #: What `foliobench tune` may vary.
    search_space: ClassVar[Mapping[str, Range | Choice]] = {}
    #: Parameters that make it use its whole budget, so that no candidate wins by searching longer.
    while_tuning: ClassVar[Mapping[str, Any]] = {}
    #: It gives a whole frontier as a continuous curve. With lots or cash, it is swept instead.
    _traces_curves: ClassVar[bool] = False

    def __init__(self, params: Any = None) -> None:
        self.params = self.Params() if params is None else params

    @staticmethod
    def _kernels() -> Kernels:
        """The built-in kernels that it uses. The harness loads them, whatever `warm_up` does."""
        return Kernels()

    def _begin(self, problem: Problem, trial: Trial) -> Claim | None:
        """The harness's entry point: decline the problem, sweep its frontier, or solve it."""
        if reason := self._reason_to_decline(problem):
            raise Unsupported(reason)
        if self._is_swept(problem):
            sweep(lambda *point: type(self)(self.params).solve(*point), problem, trial)
            return None
        return self.solve(problem, trial)

    @classmethod
    def _is_swept(cls, problem: Problem) -> bool:
        """Whether this is a whole frontier that it can only find point by point."""
        has_no_curve = cls._traces_curves and problem.has_lots_or_cash
        return bool(problem.axes) and (has_no_curve or not cls.handles_frontiers)

    def _reason_to_decline(self, problem: Problem) -> str | None:
        needs = {"handles_mandates": problem.mandate, "handles_lots": problem.has_lots_or_cash}
        missing = [f"`{name}`" for name, need in needs.items() if need and not getattr(self, name)]
        if not missing:
            return None
        return (
            f"this solver finds its own weights, so it must declare {' and '.join(missing)} "
            "to be given this problem"
        )

    def warm_up(self) -> None:  # noqa: B027 (optional)
        """Import and compile. Called once in each worker, before the clock and any problem."""

    @abstractmethod
    def solve(self, problem: Problem, trial: Trial) -> Claim | None:
        """Report each better portfolio to `trial`, and return what was proved, if anything."""
