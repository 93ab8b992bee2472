"""The lower envelope of curves: at each return, whichever has the least variance."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from operator import attrgetter
from typing import NamedTuple

from foliobench.model.curve import Curve, Segment
from foliobench.model.market import Market

# Tracing one selection twice gives curves this close, as a share of the variance.
RESOLUTION = 2e-9
# The rounding of a variance and of a return, as shares of the market's scales.
VARIANCE_NOISE, RETURN_NOISE = 1e-14, 2e-12

_end, _high = attrgetter("end"), attrgetter("high")


class _Part(NamedTuple):
    """Returns over which `theirs`, the new segment, is lower than `ours` throughout, or is not."""

    start: float
    end: float
    ours: Segment | None
    theirs: Segment | None
    is_lower: bool
    is_clearly_lower: bool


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
        parts = [part for each in self._intervals(old, new, left) for part in self._contest(*each)]
        runs: list[tuple[Segment, float, float]] = []
        is_lowered = False
        for is_lower, grouped in groupby(parts, key=attrgetter("is_lower")):
            stretch = list(grouped)
            # It takes over from where the two cross, if it is clearly lower anywhere on the way.
            is_new = is_lower and any(each.is_clearly_lower for each in stretch)
            is_lowered |= is_new
            for part in stretch:
                winner, start = part.theirs if is_new else part.ours, part.start
                assert winner is not None
                if runs and runs[-1][0] is winner:
                    start = runs.pop()[1]
                runs.append((winner, start, part.end))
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
        self, start: float, end: float, ours: Segment | None, theirs: Segment | None
    ) -> Iterator[_Part]:
        """The parts of an interval between the places where the two cross."""
        if ours is None or theirs is None:
            yield _Part(start, end, ours, theirs, ours is None, ours is None)
            return
        first, middle, last = (
            theirs.variance_at(at) - ours.variance_at(at) for at in (start, (start + end) / 2, end)
        )
        square = 2 * (first + last) - 4 * middle
        linear = last - first - square
        clear = -RESOLUTION * ours.variance_at(start) - self._variance_noise
        for lower, upper in pairwise([0.0, *_roots_inside(square, linear, first), 1.0]):
            gaps = [(square * s + linear) * s + first for s in ((lower + upper) / 2, lower, upper)]
            stop = end if upper == 1 else start + upper * (end - start)
            begin = start + lower * (end - start)
            yield _Part(begin, stop, ours, theirs, gaps[0] < 0, min(gaps) < clear)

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
