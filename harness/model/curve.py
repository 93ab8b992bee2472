"""A frontier as a piecewise quadratic curve: the least known variance for each target return."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from foliobench.model.arrays import Floats, Integers
from foliobench.model.frontier import Axes
from foliobench.model.problem import Problem

_NOTHING: Floats = np.zeros(0)
# Two segments that are further apart than this, on the scaled axes, have a flat stretch or a jump
# between them. A smaller distance is taken for rounding.
BREAK = 1e-7


class Segment(NamedTuple):
    """The portfolios on the straight line from the weights `first` to the weights `last`.

    Their net return goes from `start` to `end`, and their variance from `low` to `high`. At a share
    s of the way, the variance is s (1 − s) · `bend` below the chord. A single portfolio has `start`
    equal to `end`. The segments of a lower bound have no weights.
    """

    start: float
    end: float
    low: float
    high: float
    bend: float = 0.0
    assets: tuple[int, ...] = ()
    first: Floats = _NOTHING
    last: Floats = _NOTHING

    @classmethod
    def of(cls, problem: Problem, assets: Integers, first: Floats, last: Floats) -> Self:
        """The segment between two portfolios, with every figure computed from their weights."""
        one, other = problem.portfolio(assets, first), problem.portfolio(assets, last)
        step = last - first
        bend = float(step @ problem.market.covariance[np.ix_(assets, assets)] @ step)
        return cls(
            start=one.net_return,
            end=other.net_return,
            low=one.variance,
            high=other.variance,
            bend=max(bend, 0.0),
            assets=one.assets,
            first=first,
            last=last,
        )

    @classmethod
    def point(cls, net_return: float, variance: float) -> Self:
        return cls(net_return, net_return, variance, variance)

    @property
    def first_slope(self) -> float:
        """The derivative of the variance with respect to the share s, at the start."""
        return self.high - self.low - self.bend

    def share_at(self, net_return: float) -> float:
        if net_return >= self.end:
            return 1.0
        return max(net_return - self.start, 0.0) / (self.end - self.start or 1.0)

    def variance_at(self, net_return: float) -> float:
        """The variance for that target return. For a target below `start`, it is `low`."""
        share = self.share_at(net_return)
        return self.low + share * (self.high - self.low - (1 - share) * self.bend)

    def return_at(self, variance: float) -> float:
        """The return at which the segment reaches a variance above `low`."""
        slope, climb = self.first_slope, variance - self.low
        # This form of the quadratic formula avoids cancellation.
        share = 2 * climb / (slope + math.sqrt(slope**2 + 4 * self.bend * climb) or climb)
        return self.start + share * (self.end - self.start)

    def weights_at(self, net_return: float) -> Floats:
        return self.first + self.share_at(net_return) * (self.last - self.first)

    def cut(self, start: float, end: float) -> "Segment":
        """The part between those returns, or else the end that is nearest to them."""
        start, end = (min(max(each, self.start), self.end) for each in (start, end))
        if (start, end) == (self.start, self.end):
            return self
        share = self.share_at(end) - self.share_at(start)
        return Segment(
            start=start,
            end=end,
            low=self.variance_at(start),
            high=self.variance_at(end),
            bend=self.bend * share**2,
            assets=self.assets,
            first=self.weights_at(start),
            last=self.weights_at(end),
        )


@dataclass(frozen=True, eq=False)
class Curve:
    """Segments in order of rising return and variance.

    Between two segments, the curve is flat at the second one's `low`. Beyond the last segment there
    is no portfolio, and the variance is infinite.
    """

    segments: tuple[Segment, ...] = ()

    def segment_at(self, net_return: float) -> Segment | None:
        place = bisect_left(self._ends, net_return)
        return self.segments[place] if place < len(self.segments) else None

    def variance_at(self, net_return: float) -> float:
        segment = self.segment_at(net_return)
        return math.inf if segment is None else segment.variance_at(net_return)

    def between(self, start: float, end: float) -> Iterator[Segment]:
        """The segments for returns above `start` and up to `end`.

        If `end` falls in a flat stretch, the last segment is a single point there.
        """
        for segment in self.segments[bisect_left(self._ends, start) :]:
            if segment.end > start:
                is_beyond = segment.start > end
                yield Segment.point(end, segment.low) if is_beyond else segment.cut(start, end)
            if segment.end >= end:
                return

    def hypervolume(self, axes: Axes) -> float:
        """The exact area between the curve and the reference point."""
        roof, left, area = axes.reference_variance, axes.reference_return, 0.0
        for segment in self.between(left, math.inf):
            if segment.low >= roof:
                break
            if segment.high > roof:
                segment = segment.cut(segment.start, segment.return_at(roof))
            mean = (segment.low + segment.high) / 2 - segment.bend / 6  # of the parabola
            area += (roof - segment.low) * (segment.start - left)
            area += (roof - mean) * (segment.end - segment.start)
            left = segment.end
        return area / (axes.variance_length * axes.return_length)

    def spread(self, count: int, axes: Axes) -> list[float]:
        """Up to `count` returns whose portfolios keep nearly all of the curve's hypervolume.

        They include both sides of each flat stretch and jump. The others lie closer together where
        the curve is steeper, so that each step between them loses the same area.
        """
        segments = self.segments
        if not segments:
            return []
        corners = {segments[0].start, segments[-1].end}
        for one, other in pairwise(segments):
            is_flat = other.start - one.end > BREAK * axes.return_length
            if is_flat or other.low - one.high > BREAK * axes.variance_length:
                corners |= {one.end, other.start} if is_flat else {one.end}
        kept = sorted(corners)[:: math.ceil(len(corners) / max(count // 2, 1))]
        starts, ends, lows, highs = np.array([each[:4] for each in segments]).T
        lengths = np.sqrt(np.maximum((ends - starts) * (highs - lows), 0.0))
        reach, between = lengths.cumsum(), count - len(kept)
        wanted = reach[-1] * np.arange(1, between + 1) / (between + 1)
        at = np.searchsorted(reach, wanted)
        left_over = (reach[at] - wanted) / np.where(lengths[at] > 0, lengths[at], 1.0)
        return sorted({*kept, *(ends[at] - left_over * (ends[at] - starts[at])).tolist()})

    @cached_property
    def _ends(self) -> list[float]:
        return [each.end for each in self.segments]
