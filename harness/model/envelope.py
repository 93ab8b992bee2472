"""The lower envelope of curves: at each return, whichever has the least variance."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from operator import attrgetter
from typing import NamedTuple

from foliobench.model.curve import Curve, Segment
from foliobench.model.market import Market

# Tracing one selection twice gives curves that differ by up to this share of the variance. So a
# new curve must be lower by more than this to count as better.
RESOLUTION = 2e-9
# The rounding errors of a variance and of a return, as shares of the market's scales.
VARIANCE_NOISE, RETURN_NOISE = 1e-14, 2e-12
# Both curves are flat below their first edge, so a short interval stands for all of that range. Its
# width is this many rounding errors of a return, so that it is not itself skipped as rounding.
_FIRST_INTERVAL_WIDTH = 4

_end, _high = attrgetter("end"), attrgetter("high")


class _Comparison(NamedTuple):
    """A range of returns in which the `added` segment does not cross the `known` one."""

    start: float
    end: float
    known: Segment | None
    added: Segment | None
    is_lower: bool
    is_clearly_lower: bool


class Envelope:
    """The lower envelope of the curves added so far.

    A new curve replaces the known one only where it is lower by more than rounding.
    """

    def __init__(self, market: Market, segments: Iterable[Segment] = ()) -> None:
        """`segments` may come in any order, and overlap."""
        self._segments: list[Segment] = []
        self._variance_noise = VARIANCE_NOISE * market.variance_scale
        self._return_noise = RETURN_NOISE * market.return_scale
        for segment in segments:
            self.add([_rising_part(segment)])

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
        runs, is_lowered = self._lower_segments(held[first:last], new, left)
        if is_lowered:
            held[first:last] = [self._trimmed(*run) for run in runs]
        return is_lowered

    def _lower_segments(
        self, old: Sequence[Segment], new: Sequence[Segment], left: float
    ) -> tuple[list[tuple[Segment, float, float]], bool]:
        """The lower segment for each range of returns above `left`, and whether any is new."""
        parts = [part for each in self._intervals(old, new, left) for part in self._compare(*each)]
        runs: list[tuple[Segment, float, float]] = []
        is_lowered = False
        for is_lower, grouped in groupby(parts, key=attrgetter("is_lower")):
            stretch = list(grouped)
            # The new curve wins from one crossing to the next, if it is clearly lower in between.
            is_new = is_lower and any(each.is_clearly_lower for each in stretch)
            is_lowered |= is_new
            for part in stretch:
                winner, start = part.added if is_new else part.known, part.start
                assert winner is not None
                if runs and runs[-1][0] is winner:
                    start = runs.pop()[1]
                runs.append((winner, start, part.end))
        return runs, is_lowered

    def _intervals(
        self, old: Sequence[Segment], new: Sequence[Segment], left: float
    ) -> Iterator[tuple[float, float, Segment | None, Segment | None]]:
        """Ranges of returns in which each curve is one parabola, or is flat, or has ended."""
        edges = sorted({edge for each in (*old, *new) for edge in (each.start, each.end)})
        olds, news = iter(old), iter(new)
        known, added = next(olds, None), next(news, None)
        left = max(left, edges[0] - _FIRST_INTERVAL_WIDTH * self._return_noise)
        for right in edges:
            if right - left > self._return_noise:
                inside = right - self._return_noise / 2
                while known and known.end < inside:
                    known = next(olds, None)
                while added and added.end < inside:
                    added = next(news, None)
                yield left, right, known, added
                left = right

    def _compare(
        self, start: float, end: float, known: Segment | None, added: Segment | None
    ) -> Iterator[_Comparison]:
        """Split an interval where the two segments cross, and compare them in each part."""
        if known is None or added is None:
            yield _Comparison(start, end, known, added, known is None, known is None)
            return
        first, middle, last = (
            added.variance_at(at) - known.variance_at(at) for at in (start, (start + end) / 2, end)
        )
        # Their difference is the parabola through those three values.
        square = 2 * (first + last) - 4 * middle
        linear = last - first - square
        clear = -RESOLUTION * known.variance_at(start) - self._variance_noise
        for lower, upper in pairwise([0.0, *_roots_inside(square, linear, first), 1.0]):
            gaps = [(square * s + linear) * s + first for s in ((lower + upper) / 2, lower, upper)]
            stop = end if upper == 1 else start + upper * (end - start)
            begin = start + lower * (end - start)
            yield _Comparison(begin, stop, known, added, gaps[0] < 0, min(gaps) < clear)

    def _trimmed(self, segment: Segment, start: float, end: float) -> Segment:
        """Cut the segment to that range, unless the cut is as small as a rounding error.

        Many such cuts would add up, and shorten the segment.
        """
        start = start if start > segment.start + self._return_noise else segment.start
        return segment.cut(start, end if end < segment.end - self._return_noise else segment.end)


def _roots_inside(square: float, linear: float, constant: float) -> list[float]:
    """The roots of a quadratic that lie strictly between 0 and 1, in order."""
    discriminant = linear**2 - 4 * square * constant
    if discriminant <= 0:
        return []
    half = -(linear + math.copysign(math.sqrt(discriminant), linear)) / 2
    roots = (constant / half, half / square if square else math.inf)
    return sorted(root for root in roots if 0 < root < 1)


def _rising_part(segment: Segment) -> Segment:
    """The segment from its least variance onwards. Any earlier part is dominated."""
    if segment.start >= segment.end:
        return segment._replace(end=segment.start, high=segment.low, bend=0.0, last=segment.first)
    slope = segment.first_slope
    if slope >= 0:
        return segment
    share = min(-slope / (2 * segment.bend), 1.0) if segment.bend else 1.0
    return segment.cut(segment.start + share * (segment.end - segment.start), segment.end)
