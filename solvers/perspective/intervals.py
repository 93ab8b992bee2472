"""The proof of a frontier on one interval of targets.

A node's bound is a line in the target, and its slope is the dual price of return. The cutoff is a
line too, on or above the best known frontier. So a node is closed once its line is above the cutoff
at both ends of the interval. The few selections that the tree cannot rule out are traced exactly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from foliobench.model import Floats
from foliobench.model.curve import Segment
from foliobench.solvers.perspective.tree import fitness_to_beat
from foliobench.solvers.relaxation.bounds import HoldingCosts
from foliobench.solvers.relaxation.node import IN, OPEN, OUT, Bytes, Node
from foliobench.solvers.relaxation.relaxing import solve_relaxation
from foliobench.solvers.relaxation.subproblem import Subproblem

# These limit the work. If one is reached, the proof goes on by branching or by splitting.
_CURVE_STEPS = 256  # finer steps would rule out few more selections
_TIE_TARGETS = 60  # for each segment; enough for bisection to reach a corner from both sides
_TIE_BRANCHINGS = 24  # for each interval, in which only a few assets enter or leave
_PRICE_ROUNDS = 4  # restarts of the search for the count price


@dataclass(frozen=True)
class Chord:
    """A line from `low` at `start` to `high` at `end`, which is nowhere below the known `curve`.

    `upper_curve` is nowhere below it either, but follows it closely. `sag` is the distance from the
    line down to `upper_curve` at the middle.
    """

    start: float
    end: float
    low: float
    high: float
    curve: list[Segment]
    upper_curve: Floats

    @classmethod
    def over(cls, segments: list[Segment], start: float, end: float) -> Self:
        """The lowest such line. Each segment is convex, so it is enough to be above their ends."""
        targets = np.linspace(start, end, _CURVE_STEPS + 1)
        starts, ends, lows, highs, bends = np.array([each[:5] for each in segments]).T
        at = np.minimum(np.searchsorted(ends, targets), len(ends) - 1)
        lengths = np.maximum(ends - starts, math.ulp(0.0))[at]
        shares = np.clip(targets - starts[at], 0, lengths) / lengths
        upper_curve = lows[at] + shares * ((highs - lows)[at] - (1 - shares) * bends[at])
        corners = np.concatenate([lows, highs]) - np.interp([*starts, *ends], targets, upper_curve)
        upper_curve += max(corners.max(), 0.0)
        lift = (upper_curve - np.linspace(upper_curve[0], upper_curve[-1], len(upper_curve))).max()
        return cls(start, end, upper_curve[0] + lift, upper_curve[-1] + lift, segments, upper_curve)

    @property
    def sag(self) -> float:
        return (self.low + self.high) / 2 - float(self.upper_curve[_CURVE_STEPS // 2])

    def restrict(self, part: Subproblem) -> Subproblem:
        """The part on this narrower interval, with a bound that is parallel to this line."""
        rise, slope = self.high - self.low, part.rise / part.width if part.width else 0.0
        first, last = (part.bound + slope * (at - part.target) for at in (self.start, self.end))
        width, bound = self.end - self.start, min(first, last - rise)
        return replace(
            part,
            target=self.start,
            width=width,
            rise=rise,
            bound=bound,
            upper_curve=self.upper_curve,
        )


class _DualSolution(NamedTuple):
    """A relaxation at one target. `spare` is how far its bound is above what the proof needs."""

    target: float
    spare: float
    price: float
    weights: Floats
    product: Floats


def is_closed_by_relaxation(part: Subproblem, chord: Chord, deadline: float) -> bool:
    """Whether the part's continuous relaxation is nowhere below the known curve itself.

    With small minimum weights or none, very many selections come close to one portfolio, and no
    line below their curve is above the chord. But a mix of the dual prices at two targets bounds
    every target between them, by a parabola whose sag is Δβ Δt − Δx'PΔx, and which meets the curve
    exactly. Where the bound is just too low because a weight is below its minimum, this branches on
    that asset.
    """
    plain = replace(part, diagonal=np.zeros(len(part.assets)), width=0.0, rise=0.0, count_price=0.0)
    # With no minimum weights, an exact count is the same as "at most", which is easier to price.
    node, costs = replace(plain, at_most=part.at_most or not part.problem.lower.any()).as_node()

    def solved(decided: Bytes, segment: Segment, target: float) -> _DualSolution:
        node.state.target, variance = target, segment.variance_at(target)
        node.decided[:] = decided
        bound = _priced_bound(node, costs, variance, deadline)
        weights, product = node.weights.copy(), node.product[: len(part.assets)].copy()
        price = max(float(node.state.return_price), 0.0)
        return _DualSolution(target, bound - fitness_to_beat(variance), price, weights, product)

    branchings, starts = 0, [chord.start, *(each.end for each in chord.curve)]
    for segment, start in zip(chord.curve, starts, strict=False):
        stack = [part.decided]
        while stack:
            decided = stack.pop()
            if miss := _first_miss(partial(solved, decided, segment), segment, start):
                depths = np.minimum(miss.weights, part.lower - miss.weights) * (decided == OPEN)
                branchings += 1
                if branchings > _TIE_BRANCHINGS or not -chord.sag < miss.spare < 0 < depths.max():
                    return False
                is_deepest = np.arange(len(depths)) == depths.argmax()
                stack += [np.where(is_deepest, np.int8(side), decided) for side in (OUT, IN)]
    return True


def _first_miss(
    solved: Callable[[float], _DualSolution], segment: Segment, start: float
) -> _DualSolution | None:
    """The first solution from the target `start` on whose bound is below the segment, if any."""
    left = solved(start)
    if left.spare < 0:
        return left
    ahead = [solved(segment.end)] + ([solved(segment.start)] if segment.start > start else [])
    for _ in range(_TIE_TARGETS):
        if not ahead or left.spare == math.inf:  # then no higher target is reached either
            return None
        right = ahead[-1]
        if right.spare < 0:
            return right
        if _holds_between(left, right, segment):
            left = ahead.pop()
        else:
            ahead.append(solved((left.target + right.target) / 2))
    return left


def _priced_bound(node: Node, costs: HoldingCosts, variance: float, deadline: float) -> float:
    """The relaxation's bound, with restarts of the search for the count price.

    That search stops early when assets at small minimum weights make up an exact count. The holding
    cost of the last asset that the bound took is then a better price to start from.
    """
    for _ in range(_PRICE_ROUNDS):
        bound = solve_relaxation(node, costs, 2 * variance - fitness_to_beat(variance), deadline)
        vacancies = node.model.max_count - int((node.decided == IN).sum())
        if bound >= fitness_to_beat(variance) or node.model.at_most or vacancies <= 0:
            break
        if not 0 < (last := costs.cheapest[vacancies - 1]) < math.inf:
            break
        node.state.count_price = -last
    return bound


def _holds_between(left: _DualSolution, right: _DualSolution, segment: Segment) -> bool:
    width = right.target - left.target
    own = segment.cut(left.target, right.target)
    if left.spare + left.price * width >= own.high - own.low:  # the line from the left is enough
        return True
    if right.spare == math.inf:
        return False
    moved = float((right.weights - left.weights) @ (right.product - left.product))
    sag = (right.price - left.price) * width - moved - own.bend
    return min(left.spare, right.spare) >= sag / 4


def breaks_in(curve: list[Segment], start: float, end: float, least_width: float) -> list[float]:
    """The targets where the curve changes selection or jumps, at least `least_width` apart."""
    found = [curve[0].start]
    for one, other in pairwise(curve):
        if one.assets != other.assets or other.start - one.end > least_width:
            found += [one.end, other.start]
    kept = [start]
    for at in found:
        if at - kept[-1] > least_width and end - at > least_width:
            kept.append(at)
    return kept[1:]
