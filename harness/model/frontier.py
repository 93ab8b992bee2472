"""The unconstrained efficient frontier, against which solvers are measured."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from foliobench.errors import InputError
from foliobench.model.arrays import Floats

FRONTIER_ROWS = 2000  # as in OR-Library's frontier files
# Hypervolume is the area up to this value on both scaled axes. It is above 1 so that the two ends
# of the frontier add some area.
REFERENCE_POINT = 1.1
# The axes are rounded, because machines differ in the last digits of a frontier and must still
# agree on a problem's key.
_AXIS_DIGITS = 8
# A frontier that is shorter than this share of the market's scale is treated as a single point.
_SHORTEST_AXIS = 1e-6


@dataclass(frozen=True, eq=False)
class Frontier:
    """Rows evenly spaced in return, from the highest down to the minimum-variance portfolio."""

    returns: Floats
    variances: Floats

    def grid(self, points: int, span: tuple[float, float] = (0, 1)) -> list[int]:
        """The rows, counted from 0, of an even grid. Point j of P is row 2000 j / P, rounded.

        `span` limits the grid to a part of the way from the least risk (0) to the highest return
        (1).
        """
        rows = len(self.returns)
        if not 1 <= points <= rows:
            raise InputError(f"the number of points must be from 1 to {rows}, got {points}")
        skipped = round(rows * (1 - span[1]))
        rows = round(rows * (1 - span[0])) - skipped
        if rows < points:
            raise InputError(
                f"the span covers only {rows} of the frontier's rows, which is too few for "
                f"{points} points. Widen the span, or ask for fewer points"
            )
        return [
            skipped + (2 * rows * point + points) // (2 * points) - 1
            for point in range(1, points + 1)
        ]


class Scales(Protocol):
    """The typical sizes of variances and returns. A market has them, and so does a stored one."""

    @property
    def variance_scale(self) -> float: ...

    @property
    def return_scale(self) -> float: ...


class Axes(NamedTuple):
    """The two ends of the unconstrained frontier, which scale risk and return for hypervolume."""

    least_variance: float
    most_variance: float
    least_return: float
    most_return: float

    @classmethod
    def of(cls, frontier: Frontier, market: Scales) -> Self:
        """The axes of a frontier. For a single point, the market's scales set their lengths."""
        low, high = float(frontier.variances[-1]), float(frontier.variances[0])
        bottom, top = float(frontier.returns[-1]), float(frontier.returns[0])
        if high - low < _SHORTEST_AXIS * market.variance_scale:
            high = low + market.variance_scale
        if top - bottom < _SHORTEST_AXIS * market.return_scale:
            bottom = top - market.return_scale
        return cls(
            *_rounded((low, high), market.variance_scale),
            *_rounded((bottom, top), market.return_scale),
        )

    @property
    def variance_length(self) -> float:
        return self.most_variance - self.least_variance

    @property
    def return_length(self) -> float:
        return self.most_return - self.least_return

    @property
    def reference_variance(self) -> float:
        """A portfolio with more variance than this adds no hypervolume."""
        return self.least_variance + REFERENCE_POINT * self.variance_length

    @property
    def reference_return(self) -> float:
        """A portfolio with less return than this adds no hypervolume."""
        return self.most_return - REFERENCE_POINT * self.return_length

    def scaled(self, variances: ArrayLike, returns: ArrayLike) -> Floats:
        """A row for each portfolio. Both columns are minimised, and 0 is the frontier's best."""
        risk = (np.asarray(variances, np.float64) - self.least_variance) / self.variance_length
        shortfall = (self.most_return - np.asarray(returns, np.float64)) / self.return_length
        return np.column_stack([risk, shortfall])

    def area_above(self, variance: float, net_return: float) -> float:
        """The hypervolume of one portfolio."""
        return float(np.maximum(REFERENCE_POINT - self.scaled(variance, net_return), 0).prod())


def _rounded(ends: tuple[float, float], scale: float) -> tuple[float, float]:
    decimals = _AXIS_DIGITS + 1 - int(np.floor(np.log10(scale)))
    return round(ends[0], decimals) + 0.0, round(ends[1], decimals) + 0.0
