"""The trial as a solver sees it, and the ways in which a solver can end it."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from enum import StrEnum
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from foliobench.model import Portfolio, Problem
from foliobench.model.bracket import IntervalBound
from foliobench.model.curve import Segment

SEED_LIMIT = 2**31  # every seed fits a signed 32-bit integer, which any library accepts
# The safety margin is a fixed time plus a share of the time limit, up to a maximum. A larger one
# wastes search time, and a smaller one risks losing the last report on a busy machine.
_MARGIN_SECONDS, _MARGIN_SHARE, _LONGEST_MARGIN = 0.01, 0.02, 0.5
# Under a very short limit, the fixed time alone would leave a heuristic no time to search.
_LARGEST_SEARCH_MARGIN_SHARE = 0.1


class Claim(StrEnum):
    """What a solver says that it has proved."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"


class Unsupported(Exception):
    """Raised by a solver to decline a problem. The message is the reason."""


class Trial(Protocol):
    """How a solver reads its limits and reports its results, while it works on one problem."""

    @property
    def seed(self) -> int:
        """The only source of randomness that a solver may use; below 2³¹."""

    @property
    def time_limit(self) -> float:
        """The seconds allowed for the whole trial."""

    @property
    def clock(self) -> str:
        """What those seconds count: `wall` time, or `cpu` for processor time."""

    @property
    def evaluations(self) -> int | None:
        """The most selections that may be evaluated, or None if there is no such budget."""

    def spend(self, evaluations: int) -> None:
        """Count evaluations. Call it before reporting what they found.

        Anything that is reported after the budget has been exceeded is ignored.
        """

    def remaining(self) -> float:
        """The seconds left. Anything that is reported or returned after they run out is ignored."""

    def report(self, weights: ArrayLike) -> None:
        """Report a better portfolio, as one weight for each asset of the market.

        If the problem is a whole frontier, the portfolio is added to those reported before.
        """

    def report_many(self, portfolios: ArrayLike) -> None:
        """Add portfolios to a whole frontier: a row of weights for each."""

    def _report_curve(
        self, segments: Sequence[Segment], intervals: Sequence[IntervalBound] = ()
    ) -> None:
        """Report a whole frontier as a curve, with what is proved. Each call replaces the last."""

    def report_bound(self, bound: float) -> None:
        """Report a proved lower bound on `Problem.objective`."""

    def report_alternatives(self, portfolios: Iterable[ArrayLike]) -> None:
        """Report near-best portfolios on other selections. Each call replaces the last."""

    def record(self, name: str, values: Iterable[float]) -> None:
        """Keep a named series of numbers with the trial, such as a count for each generation."""


def safety_margin(trial: Trial) -> float:
    """How many seconds before the limit a solver should stop, for its last report to count."""
    return min(_MARGIN_SECONDS + _MARGIN_SHARE * trial.time_limit, _LONGEST_MARGIN)


def search_margin(trial: Trial, share: float = 1.0) -> float:
    """That `share` of the safety margin, but never more than a small part of the time limit."""
    return min(share * safety_margin(trial), _LARGEST_SEARCH_MARGIN_SHARE * trial.time_limit)


def reported_portfolio(problem: Problem, weights: ArrayLike | None) -> Portfolio | None:
    """The portfolio that a solver reported. None if it is malformed, which the judge explains."""
    with suppress(TypeError, ValueError, IndexError):
        dense = np.asarray(weights, np.float64)
        if dense.ndim == 1:
            held = np.flatnonzero(dense)
            return problem.portfolio(held, dense[held])
    return None
