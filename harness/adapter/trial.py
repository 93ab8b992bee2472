"""What the harness is to a solver, and how a solver can end a trial."""

from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import Protocol

from numpy.typing import ArrayLike

from foliobench.model.bracket import Strip
from foliobench.model.curve import Segment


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


def safety_margin(trial: Trial) -> float:
    """A solver looks at its clock only between steps, and its last word has to arrive in time."""
    return min(0.01 + 0.02 * trial.time_limit, 0.5)
