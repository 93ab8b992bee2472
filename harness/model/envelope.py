"""The lower envelope of curves: at each return, whichever has the least variance."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from operator import attrgetter

from foliobench.model.curve import Curve, Segment
from foliobench.model.market import Market

# Tracing one selection twice gives curves this close, as a share of the variance.
RESOLUTION = 2e-9
# The rounding of a variance and of a return, as shares of the market's scales.
VARIANCE_NOISE, RETURN_NOISE = 1e-14, 2e-12

_end, _high = attrgetter("end"), attrgetter("high")


class Envelope:
    """It grows as curves are added. What is there stays, unless the new one is clearly lower."""

    def __init__(self, market: Market, segments: Iterable[Segment] = ()) -> None:
        """`segments` may come in any order, and overlap."""
        self._segments: list[Segment] = []
        self._variance_noise = VARIANCE_NOISE * market.variance_scale
        self._return_noise = RETURN_NOISE * market.return_scale
        for segment in segments:
            self.add([_rising(segment)])

    def curve(self) -> Curve:
        return Curve(tuple(self._segments))

    def add(self, new: Sequence[Segment]) -> bool:
        """Add the segments of one curve, in order. True if that lowers the envelope anywhere."""
        if not new:
            return False
        held = self._segments
        last = bisect_left(held, new[-1].end, key=_end) + 1
        first = min(bisect_left(held, new[0].low, key=_high), last)
        left = held[first - 1].end if first else -math.inf
        runs, is_lowered = self._winners(held[first:last], new, left)
        if is_lowered:
            held[first:last] = [self._trimmed(*run) for run in runs]
        return is_lowered

    def _winners(
        self, old: Sequence[Segment], new: Sequence[Segment], left: float
    ) -> tuple[list[tuple[Segment, float, float]], bool]:
        """Each segment with the returns, above `left`, over which it is the lower."""
        runs: list[tuple[Segment, float, float]] = []
        is_lowered = False
        for start, end, ours, theirs in self._intervals(old, new, left):
            for lower, upper, is_new in self._contest(ours, theirs, start, end):
                winner = theirs if is_new else ours
                assert winner is not None
                is_lowered |= is_new
                if runs and runs[-1][0] is winner:
                    lower = runs.pop()[1]
                runs.append((winner, lower, upper))
        return runs, is_lowered

    def _intervals(
        self, old: Sequence[Segment], new: Sequence[Segment], left: float
    ) -> Iterator[tuple[float, float, Segment | None, Segment | None]]:
        """On each, both curves are one parabola, or flat, or have ended."""
        edges = sorted({edge for each in (*old, *new) for edge in (each.start, each.end)})
        olds, news = iter(old), iter(new)
        ours, theirs = next(olds, None), next(news, None)
        left = max(left, edges[0] - 4 * self._return_noise)  # all is flat below the first edge
        for right in edges:
            if right - left > self._return_noise:
                inside = right - self._return_noise / 2
                while ours and ours.end < inside:
                    ours = next(olds, None)
                while theirs and theirs.end < inside:
                    theirs = next(news, None)
                yield left, right, ours, theirs
                left = right

    def _contest(
        self, ours: Segment | None, theirs: Segment | None, start: float, end: float
    ) -> Iterator[tuple[float, float, bool]]:
        """The parts of an interval, each with whether `theirs` is clearly the lower there."""
        if ours is None or theirs is None:
            yield start, end, ours is None
            return
        first, middle, last = (
            theirs.variance_at(at) - (1 - RESOLUTION) * ours.variance_at(at) + self._variance_noise
            for at in (start, (start + end) / 2, end)
        )
        square = 2 * (first + last) - 4 * middle
        linear = last - first - square
        shares = [0.0, *_roots_inside(square, linear, first), 1.0]
        for lower, upper in pairwise(shares):
            share = (lower + upper) / 2
            is_new = (square * share + linear) * share + first < 0
            stop = end if upper == 1 else start + upper * (end - start)
            yield start + lower * (end - start), stop, is_new

    def _trimmed(self, segment: Segment, start: float, end: float) -> Segment:
        """A cut within the rounding is not made, or many would wear the segment away."""
        start = start if start > segment.start + self._return_noise else segment.start
        return segment.cut(start, end if end < segment.end - self._return_noise else segment.end)


def _roots_inside(square: float, linear: float, constant: float) -> list[float]:
    """Of a parabola, strictly between 0 and 1, in order."""
    discriminant = linear**2 - 4 * square * constant
    if discriminant <= 0:
        return []
    half = -(linear + math.copysign(math.sqrt(discriminant), linear)) / 2
    roots = (constant / half, half / square if square else math.inf)
    return sorted(root for root in roots if 0 < root < 1)


def _rising(segment: Segment) -> Segment:
    """Without any first part along which the variance falls, since its bottom dominates that."""
    if segment.start >= segment.end:
        start, low, first = segment.start, segment.low, segment.first
        return Segment(start, start, low, low, 0.0, segment.assets, first, first)
    slope = segment.high - segment.low - segment.bend
    if slope >= 0:
        return segment
    share = min(-slope / (2 * segment.bend), 1.0) if segment.bend else 1.0
    return segment.cut(segment.start + share * (segment.end - segment.start), segment.end)
