"""Pareto fronts of portfolios, as points on the scaled axes. Both columns are minimised."""

from collections.abc import Sequence

import numpy as np

from foliobench.model.arrays import Floats, Integers
from foliobench.model.frontier import REFERENCE_POINT, Axes
from foliobench.model.portfolio import Portfolio

# The most portfolios that a trial keeps. This many miss 0.02 to 0.04 % of a curve's hypervolume.
FRONT_LIMIT = 1000
# Points are compared to this many decimals, because portfolios that were found for one target
# differ in return by a rounding error of about 1e-16.
_COMPARED_DECIMALS = 11


def points_of(portfolios: Sequence[Portfolio], axes: Axes) -> Floats:
    returns = [each.net_return for each in portfolios]
    return axes.scaled([each.variance for each in portfolios], returns)


def best_front(portfolios: Sequence[Portfolio], axes: Axes) -> tuple[Portfolio, ...]:
    """The best `FRONT_LIMIT` portfolios that are not dominated, in order of rising variance."""
    return tuple(portfolios[at] for at in best_subset(points_of(portfolios, axes), FRONT_LIMIT))


def hypervolume(points: Floats) -> float:
    import moocore

    return float(moocore.hypervolume(points, ref=REFERENCE_POINT)) if len(points) else 0.0


def non_dominated(points: Floats) -> Integers:
    """The positions of the points that are not dominated, in order of rising risk.

    If points differ only by rounding, the first one is kept.
    """
    points = points.round(_COMPARED_DECIMALS)
    order = np.lexsort((points[:, 1], points[:, 0]))
    shortfalls = points[order, 1]
    return order.compress(shortfalls < np.minimum.accumulate(np.r_[np.inf, shortfalls])[:-1])


def best_subset(points: Floats, count: int) -> Integers:
    """The positions of the `count` non-dominated points that have the most hypervolume.

    This is hypervolume subset selection, solved exactly by Lagrangian relaxation. The best
    hypervolume is concave in the number of points. So there is a price per point at which `count`
    points are the best choice, and a secant search finds that price.
    """
    front = non_dominated(points)
    sides = REFERENCE_POINT - points[front]
    is_inside = (sides > 0).all(axis=1)
    if is_inside.sum() <= count:
        return front[np.sort(np.argsort(~is_inside, kind="stable")[:count])]
    front, (widths, heights) = front[is_inside], sides[is_inside].T

    def area(chosen: list[int]) -> float:
        return float(widths[chosen] @ np.diff(heights[chosen], prepend=0.0))

    fewer: list[int] = []
    more = list(range(len(front)))
    while len(fewer) < count:
        price = (area(more) - area(fewer)) / (len(more) - len(fewer))
        chosen = _best_at_price(widths.tolist(), heights.tolist(), price)
        if not len(fewer) < len(chosen) < len(more):
            return front[_spliced(fewer, more, count, len(front))]
        fewer, more = (chosen, more) if len(chosen) <= count else (fewer, chosen)
    return front[fewer]


def _best_at_price(widths: list[float], heights: list[float], price: float) -> list[int]:
    """The points that maximise their area minus `price` for each, by dynamic programming.

    After point j, point i adds width[i] · (height[i] − height[j]). For each j, that is linear in
    the width. So only points on the upper hull of the pairs (height, value) can come before i,
    which is known as the convex hull trick.
    """
    hull, head, before = [(0.0, 0.0, -1)], 0, []
    best, last = 0.0, -1
    for point, (width, height) in enumerate(zip(widths, heights, strict=True)):
        x, y, previous = hull[head]
        while head + 1 < len(hull) and hull[head + 1][1] - y >= width * (hull[head + 1][0] - x):
            head += 1
            x, y, previous = hull[head]
        value = y + width * (height - x) - price
        before.append(previous)
        if value > best:
            best, last = value, point
        while len(hull) > head + 1:
            (x, y, _), (next_x, next_y, _) = hull[-2], hull[-1]
            if (next_y - y) * (height - x) > (value - y) * (next_x - x):
                break
            hull.pop()
        hull.append((height, value, point))
    chosen = []
    while last >= 0:
        chosen.append(last)
        last = before[last]
    return chosen[::-1]


def _spliced(fewer: list[int], more: list[int], count: int, size: int) -> list[int]:
    """Join the start of `more` to the end of `fewer`, to get exactly `count` points.

    Both choices are optimal at the same price. The join is made where a step of one spans a step of
    the other, which keeps it optimal.
    """
    extra = count - len(fewer)
    at = next(at for at, end in enumerate([*fewer, size]) if more[at + extra] <= end)
    return more[: at + extra] + fewer[at:]
