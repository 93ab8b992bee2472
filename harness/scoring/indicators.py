"""Quality indicators of a front against the reference frontier: IGD+, ε and a hypervolume gap.

docs/reference/measures.md has the formulas.
"""

from typing import NamedTuple

from foliobench.model import Axes, Floats
from foliobench.model.front import best_subset, hypervolume
from foliobench.store.fronts import FrontRecord

# Hypervolume rewards the sheer number of portfolios, so fronts are also scored on this many.
EQUAL_COUNT = 50
# Points sampled from a reference curve. At five times a front's limit, sampling adds little error.
_CURVE_POINTS = 5000


class Indicators(NamedTuple):
    igd_plus: float | None = None
    epsilon: float | None = None
    equal_count_gap: float | None = None


class ReferenceSet:
    """The reference frontier as points on the scaled axes."""

    def __init__(self, reference: FrontRecord, axes: Axes) -> None:
        self._axes, self._points = axes, axes.scaled(reference.variances, reference.returns)
        if curve := reference.curve:
            returns = curve.spread(_CURVE_POINTS, axes)
            self._points = axes.scaled([curve.variance_at(each) for each in returns], returns)
        self._at_equal_count = _at_equal_count(self._points)

    def indicators(self, front: FrontRecord) -> Indicators:
        import moocore

        points, best = self._axes.scaled(front.variances, front.returns), self._at_equal_count
        return Indicators(
            float(moocore.igd_plus(points, ref=self._points)),
            float(moocore.epsilon_additive(points, ref=self._points)),
            max(1 - _at_equal_count(points) / best, 0.0) if best else 0.0,
        )


def _at_equal_count(points: Floats) -> float:
    return hypervolume(points[best_subset(points, EQUAL_COUNT)])
