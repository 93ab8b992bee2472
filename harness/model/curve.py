"""A frontier as a curve: the least known variance at each return or more."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from foliobench.model.arrays import Floats, Integers
from foliobench.model.frontier import REFERENCE_POINT, Axes
from foliobench.model.problem import Problem

_NOTHING: Floats = np.zeros(0)
# Neighbouring segments that are further apart on the scaled axes have a flat stretch or a jump.
BREAK = 1e-7


class Segment(NamedTuple):
    """The portfolios on the straight line from the weights `first` to the weights `last`.

    Their net return goes from `start` to `end`, and their variance from `low` to `high`. A share s
    of the way along, the variance lies s (1 − s) · `bend` under the chord. A single portfolio has
    `start` equal to `end`. The segments of a lower bound have no weights.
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
        """With every figure computed from the weights."""
        one, other = problem.portfolio(assets, first), problem.portfolio(assets, last)
        step = last - first
        bend = float(step @ problem.market.covariance[np.ix_(assets, assets)] @ step)
        ends = one.net_return, other.net_return, one.variance, other.variance
        return cls(*ends, max(bend, 0.0), one.assets, first, last)

    def share_at(self, net_return: float) -> float:
        if net_return >= self.end:
            return 1.0
        return max(net_return - self.start, 0.0) / (self.end - self.start or 1.0)

    def variance_at(self, net_return: float) -> float:
        """Below `start`, it stays at `low`."""
        share = self.share_at(net_return)
        return self.low + share * (self.high - self.low - (1 - share) * self.bend)

    def return_at(self, variance: float) -> float:
        """Where it rises through a variance above `low`. The root is written not to cancel."""
        slope, climb = self.high - self.low - self.bend, variance - self.low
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
    """Segments by rising return and variance. Between two, the curve is flat at the next one's low.

    Above the last there is no portfolio, and the variance is infinite.
    """

    segments: tuple[Segment, ...] = ()

    def segment_at(self, net_return: float) -> Segment | None:
        place = bisect_left(self._ends, net_return)
        return self.segments[place] if place < len(self.segments) else None

    def variance_at(self, net_return: float) -> float:
        segment = self.segment_at(net_return)
        return math.inf if segment is None else segment.variance_at(net_return)

    def between(self, start: float, end: float) -> Iterator[Segment]:
        """The curve above `start` and up to `end`. A flat stretch that is cut ends in a point."""
        for segment in self.segments[bisect_left(self._ends, start) :]:
            if segment.end > start:
                beyond = segment.start > end
                point = Segment(end, end, segment.low, segment.low)
                yield point if beyond else segment.cut(start, end)
            if segment.end >= end:
                return

    def hypervolume(self, axes: Axes) -> float:
        """The exact area between the curve and the reference point."""
        roof = axes.least_variance + REFERENCE_POINT * axes.variance_length
        left, area = axes.most_return - REFERENCE_POINT * axes.return_length, 0.0
        for segment in self.between(left, math.inf):
            if segment.low >= roof:
                break
            if segment.high > roof:
                segment = segment.cut(segment.start, segment.return_at(roof))
            mean = (segment.low + segment.high) / 2 - segment.bend / 6
            area += (roof - segment.low) * (segment.start - left)
            area += (roof - mean) * (segment.end - segment.start)
            left = segment.end
        return area / (axes.variance_length * axes.return_length)

    def spread(self, count: int, axes: Axes) -> list[float]:
        """The returns of up to `count` of its portfolios, which keep nearly the most hypervolume.

        Both sides of each flat stretch and jump are among them. The rest lie closer together where
        the curve is steeper, so that the steps between them lose equal areas.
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
