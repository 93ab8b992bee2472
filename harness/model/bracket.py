"""Upper and lower bounds on the true frontier: the best known curve, and a curve below it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from foliobench.model.curve import Curve, Segment
from foliobench.model.market import Market

# The relative gap at which an exact solver calls its answer optimal.
PROVED_GAP = 1e-7
# For a variance near zero, the gap is this share of the market's variance scale instead.
PROVED_ABSOLUTE_GAP = 1e-12
# A proof may skip a range of returns this wide, at a jump of the curve or at its top. It is a share
# of the largest mean, or of the return there if trading costs make that larger in size.
NEGLIGIBLE_RETURNS = 2e-7


class IntervalBound(NamedTuple):
    """What an exact solver has proved for the target returns from `start` to `end`.

    No portfolio there lies below both the best known curve and the line from `low` to `high`. The
    line is infinite once the curve is proved optimal on the interval.
    """

    start: float
    end: float
    low: float = math.inf
    high: float = math.inf


@dataclass(frozen=True, eq=False)
class Bracket:
    """The best known curve, and the lower bound that an exact solver's intervals give for it.

    Returns that no interval covers keep the bound of lower returns, since variance never falls as
    the target rises.
    """

    market: Market
    curve: Curve
    intervals: tuple[IntervalBound, ...] = ()

    @cached_property
    def bound(self) -> Curve:
        """A curve that no portfolio lies below. It ends where no higher return is possible."""
        segments: list[Segment] = []
        level = 0.0
        for interval, _ in self._intervals_and_gaps():
            for segment in self._bound_on(interval):
                segments.append(_at_least(segment, level))
                level = segments[-1].high
        return Curve(tuple(segments))

    @cached_property
    def open_ranges(self) -> tuple[tuple[float, float], ...]:
        """The returns at which the curve is not proved. The first range may start at −∞."""
        ranges: list[tuple[float, float]] = []
        for (start, end, low, _), is_gap in self._intervals_and_gaps():
            negligible = NEGLIGIBLE_RETURNS * max(self.market.return_scale, abs(end))
            if low < math.inf and not (is_gap and end - start <= negligible):
                touches = ranges and start - ranges[-1][1] <= negligible
                ranges.append((ranges.pop()[0] if touches else start, end))
        return tuple(ranges)

    @property
    def proved(self) -> bool:
        return not self.open_ranges

    def _intervals_and_gaps(self) -> Iterator[tuple[IntervalBound, bool]]:
        """The intervals in order, and the gaps between them. The flag is true for a gap."""
        reached, top = -math.inf, float(self.market.means.max())
        for interval in (*sorted(self.intervals), IntervalBound(top, top)):
            if reached < min(interval.start, top):
                yield IntervalBound(reached, min(interval.start, top), 0.0, 0.0), True
                reached = min(interval.start, top)
            if reached < interval.end:
                # Where intervals overlap, a rising line that starts later is under the true one.
                yield interval._replace(start=max(reached, interval.start)), False
                reached = interval.end

    def _bound_on(self, interval: IntervalBound) -> list[Segment]:
        """The lower bound on one interval.

        On a proved interval, it is the curve minus the proof's gap. On any other, it is the
        interval's line, moved down until it lies below that.
        """
        factor, margin = 1 - PROVED_GAP, PROVED_ABSOLUTE_GAP * self.market.variance_scale
        lowered = [
            Segment(
                start=each.start,
                end=each.end,
                low=factor * each.low - margin,
                high=factor * each.high - margin,
                bend=factor * each.bend,
            )
            for each in self.curve.between(interval.start, interval.end)
        ]
        if interval.low == math.inf:
            return lowered
        if interval.start == -math.inf or interval.high <= interval.low:
            low = min([interval.low, interval.high, *(each.low for each in lowered)])
            return [Segment.point(interval.end, low)]
        line = Segment(*interval)
        drop = max([0.0, *(_most_above(line, each) for each in lowered)])
        return [line._replace(low=line.low - drop, high=line.high - drop)]


def _most_above(line: Segment, segment: Segment) -> float:
    """How far the line gets above the segment, or above the flat stretch that leads to it."""
    first = line.variance_at(segment.start) - segment.low
    last = line.variance_at(segment.end) - segment.high
    share = min(max((last - first) / (2 * segment.bend) + 0.5, 0.0), 1.0) if segment.bend else 0.0
    return max(last, first + share * (last - first + (1 - share) * segment.bend))


def _at_least(segment: Segment, level: float) -> Segment:
    """The part of the segment with a variance of `level` or more, or else a point at that level."""
    if segment.low >= level:
        return segment
    if segment.high <= level:
        return Segment.point(segment.end, level)
    return segment.cut(segment.return_at(level), segment.end)._replace(low=level)
