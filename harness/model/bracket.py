"""The true frontier lies between the best known curve and a lower bound."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from foliobench.model.curve import Curve, Segment
from foliobench.model.market import Market

# What a proof leaves open: a share of the variance, and one of the market's scale of variance.
PROVED_GAP, PROVED_ABSOLUTE_GAP = 1e-7, 1e-12
# A proof steps over this much at a jump and at the top, as a share of the largest mean, or of the
# return there if trading costs make that larger in size.
NEGLIGIBLE_RETURNS = 2e-7


class Strip(NamedTuple):
    """What a prover knows of the targets from `start` to `end`.

    No portfolio there is under both the curve and the line from `low` to `high`. The line is
    infinite once the strip is proved.
    """

    start: float
    end: float
    low: float = math.inf
    high: float = math.inf


@dataclass(frozen=True, eq=False)
class Bracket:
    """Where no strip says more, the bound from lower returns holds: variance never falls."""

    market: Market
    curve: Curve
    strips: tuple[Strip, ...] = ()

    @cached_property
    def bound(self) -> Curve:
        """A curve that no portfolio is under. It ends where no portfolio can have more return."""
        segments: list[Segment] = []
        level = 0.0
        for strip, _ in self._covering():
            for segment in self._under(strip):
                segments.append(_at_least(segment, level))
                level = segments[-1].high
        return Curve(tuple(segments))

    @cached_property
    def open_ranges(self) -> tuple[tuple[float, float], ...]:
        """The returns at which the curve is not proved. The first range may start at −∞."""
        ranges: list[tuple[float, float]] = []
        for (start, end, low, _), is_gap in self._covering():
            negligible = NEGLIGIBLE_RETURNS * max(self.market.return_scale, abs(end))
            if low < math.inf and not (is_gap and end - start <= negligible):
                touches = ranges and start - ranges[-1][1] <= negligible
                ranges.append((ranges.pop()[0] if touches else start, end))
        return tuple(ranges)

    @property
    def proved(self) -> bool:
        return not self.open_ranges

    def _covering(self) -> Iterator[tuple[Strip, bool]]:
        """The strips in order, and the gaps that they leave under the largest mean, marked so."""
        reached, top = -math.inf, float(self.market.means.max())
        for strip in (*sorted(self.strips), Strip(top, top)):
            if reached < min(strip.start, top):
                yield Strip(reached, min(strip.start, top), 0.0, 0.0), True
                reached = min(strip.start, top)
            if reached < strip.end:
                # Where strips overlap, a rising line that starts later is under the true one.
                yield strip._replace(start=max(reached, strip.start)), False
                reached = strip.end

    def _under(self, strip: Strip) -> list[Segment]:
        """A bound on one strip: the curve less the proof's gap, or the line, moved under that."""
        margin = PROVED_ABSOLUTE_GAP * self.market.variance_scale
        lowered = [
            Segment(each.start, each.end, low - margin, high - margin, bend)
            for each in self.curve.between(strip.start, strip.end)
            for low, high, bend in [[(1 - PROVED_GAP) * value for value in each[2:5]]]
        ]
        if strip.low == math.inf:
            return lowered
        if strip.start == -math.inf or strip.high <= strip.low:
            low = min([strip.low, strip.high, *(each.low for each in lowered)])
            return [Segment(strip.end, strip.end, low, low)]
        line = Segment(*strip)
        drop = max([0.0, *(_most_above(line, each) for each in lowered)])
        return [line._replace(low=line.low - drop, high=line.high - drop)]


def _most_above(line: Segment, segment: Segment) -> float:
    """How far the line gets above the segment, or above the flat stretch that leads to it."""
    first = line.variance_at(segment.start) - segment.low
    last = line.variance_at(segment.end) - segment.high
    share = min(max((last - first) / (2 * segment.bend) + 0.5, 0.0), 1.0) if segment.bend else 0.0
    return max(last, first + share * (last - first + (1 - share) * segment.bend))


def _at_least(segment: Segment, level: float) -> Segment:
    """Flat at `level`, up to where the segment is above that."""
    if segment.low >= level:
        return segment
    if segment.high <= level:
        return Segment(segment.end, segment.end, level, level)
    return segment.cut(segment.return_at(level), segment.end)._replace(low=level)
