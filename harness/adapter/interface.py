"""What a solver is to the harness."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict

from foliobench.adapter.kernels import Kernels
from foliobench.adapter.sweep import sweep
from foliobench.adapter.trial import Claim, Trial, Unsupported
from foliobench.adapter.trial import safety_margin as safety_margin
from foliobench.model import Problem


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


class Solver(ABC):
    """An adapter. Each trial gets a new instance, in a worker process, on one thread."""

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
    #: Its whole frontier is a curve, which lots or cash rule out.
    _traces_curves: ClassVar[bool] = False

    def __init__(self, params: Any = None) -> None:
        self.params = self.Params() if params is None else params

    @staticmethod
    def _kernels() -> Kernels:
        """Our own compiled code that it uses. The harness loads that, whatever `warm_up` does."""
        return Kernels()

    def _begin(self, problem: Problem, trial: Trial) -> Claim | None:
        """What the harness calls."""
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
        lacking = [f"`{name}`" for name, need in needs.items() if need and not getattr(self, name)]
        if not lacking:
            return None
        return f"it finds its own weights, and does not declare {' and '.join(lacking)}"

    def warm_up(self) -> None:  # noqa: B027 (optional)
        """Import and compile. Called once in each worker, before the clock and any problem."""

    @abstractmethod
    def solve(self, problem: Problem, trial: Trial) -> Claim | None:
        """Report each better portfolio to `trial`, and return what was proved, if anything."""
