"""Bounds for nodes with few vacancies (places left to fill), from every pair of open assets.

With v vacancies, 2g'x + x'Cx is a sum over the pairs of the v assets that fill them, if each
asset's own terms are shared among its v − 1 pairs. A pair's least value, m, has a closed form.

- With one or two vacancies, that is the whole problem. Only the few completions that come below the
  cutoff need a QP. They are the *candidates*.
- With three or four, an asset costs at least half of the v − 1 smallest m in its row, and the node
  costs at least the v smallest such costs. This is Gilmore and Lawler's assignment bound.

These bounds need no diagonal, so they are as strong on a singular covariance as on any other. With
more vacancies each share is too small, and the perspective bound is better.
"""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.perspective.elimination import Reduced, fill_row, new_reduced
from foliobench.solvers.perspective.enumeration import (
    MOST_ENUMERATED,
    NONE,
    Enumeration,
    new_enumeration,
)
from foliobench.solvers.relaxation.node import OUT, Node
from foliobench.solvers.slave.tolerances import TINY

MOST_VACANCIES = 4
# Below this correlation, a pair's best weights can be so large that their maximum weights matter.
# The second test has a margin, so that rounding cannot make it miss a pair that the first counted.
_HEDGED, _HEDGED_MARGIN = -0.7, 0.01
_MOST_CORRELATION = 1 - 1e-6  # keeps 1 − r² positive; a lower r can only lower the bound
_SPARE_CANDIDATES = 20  # with more than one for each asset and these, branching is cheaper


class Completion(NamedTuple):
    """Scratch space for filling a node's vacancies. Vectors follow `reduced.places`."""

    reduced: Reduced
    least: Floats  # the weight limits
    most: Floats
    fixed_costs: Floats  # each asset's share of the fixed cost from a mandate
    units: Floats  # the unit of weight in which the asset's share of its curvature is 1
    floors: Floats  # the minimum weight, in that unit
    gradients: Floats  # half the gradient at the minimum weight
    bases: Floats  # the value at the minimum weight
    pairs: Floats  # one row of m
    smallest: Floats  # the three smallest m of each asset, a row for each rank
    cheapest: Floats
    candidates: Integers  # rows of the node's assets, with NONE for a place left empty
    enumeration: Enumeration


def new_completion(size: int, max_count: int) -> Completion:
    least, most, fixed_costs, units, floors, gradients, bases, pairs = np.zeros((8, size))
    return Completion(
        reduced=new_reduced(size, max_count),
        least=least,
        most=most,
        fixed_costs=fixed_costs,
        units=units,
        floors=floors,
        gradients=gradients,
        bases=bases,
        pairs=pairs,
        smallest=np.zeros((MOST_VACANCIES - 1, size)),
        cheapest=np.zeros(MOST_VACANCIES),
        candidates=np.zeros((size + _SPARE_CANDIDATES, MOST_ENUMERATED), np.int64),
        enumeration=new_enumeration(size),
    )


@kernel
def list_candidates(work: Completion, node: Node, vacancies: int, cutoff: float) -> int:
    """For one or two vacancies: how many completions may beat `cutoff`, or NONE if too many."""
    reduced, at_most = work.reduced, node.model.at_most
    room = cutoff - reduced.state.constant
    _prepare(work, node, 1.0, False)
    found = _keep(work, 0, NONE, NONE) if at_most else 0
    for a in range(reduced.state.opened):
        if vacancies == 1 or at_most:
            alone = _least(reduced.own[a], reduced.slopes[a], work.least[a], work.most[a])
            if not alone + work.fixed_costs[a] >= room:
                found = _keep(work, found, reduced.places[a], NONE)
        if vacancies == 2:
            _bound_pairs(work, node, a, 1.0)
            for b in range(a):
                if not work.pairs[b] >= room:
                    found = _keep(work, found, reduced.places[a], reduced.places[b])
        if found > len(work.candidates):
            return NONE
    return found


@kernel
def rule_out_by_pairs(work: Completion, node: Node, vacancies: int, cutoff: float) -> bool:
    """For three or four vacancies: rule out assets that cannot beat `cutoff`. True if all are.

    Under at most K, a vacancy that stays empty is filled by an asset at weight 0.
    """
    reduced, costs, cheapest = work.reduced, work.pairs, work.cheapest
    _prepare(work, node, 1 / (vacancies - 1), node.model.at_most)
    _find_smallest(work, node, 1 / (vacancies - 1))
    for place in range(vacancies):
        cheapest[place] = math.inf
    for a in range(reduced.state.opened):
        cost = 0.0
        for rank in range(vacancies - 1):
            cost += work.smallest[rank, a] / 2
        costs[a] = cost
        for place in range(vacancies):
            cheapest[place], cost = min(cheapest[place], cost), max(cheapest[place], cost)
    room = cutoff - reduced.state.constant
    for place in range(vacancies - 1):
        room -= cheapest[place]
    if cheapest[vacancies - 1] >= room:
        return True
    for a in range(reduced.state.opened):
        if costs[a] >= room:
            node.decided[reduced.places[a]] = OUT
    return False


@inline_kernel
def _prepare(work: Completion, node: Node, share: float, from_zero: bool) -> None:
    reduced = work.reduced
    for a in range(reduced.state.opened):
        i, root = np.uint64(reduced.places[a]), math.sqrt(share * reduced.own[a])
        work.least[a], work.most[a] = 0.0 if from_zero else node.model.lower[i], node.model.upper[i]
        floor, slope = work.least[a] * root, share * reduced.slopes[a] / root
        work.units[a], work.floors[a] = 1 / root, floor
        fixed_cost = node.model.side_fixed_costs[i]
        work.fixed_costs[a] = share * (min(fixed_cost, 0.0) if from_zero else fixed_cost)
        work.gradients[a], work.bases[a] = (
            slope + floor,
            (2 * slope + floor) * floor + work.fixed_costs[a],
        )


@inline_kernel
def _keep(work: Completion, found: int, first: int, second: int) -> int:
    if found < len(work.candidates):
        for place in range(MOST_ENUMERATED):
            work.candidates[found, place] = first if place == 0 else second if place == 1 else NONE
    return found + 1


@inline_kernel
def _find_smallest(work: Completion, node: Node, share: float) -> None:
    low, middle, high = work.smallest[0], work.smallest[1], work.smallest[2]
    pairs = work.pairs
    for a in range(work.reduced.state.opened):
        _bound_pairs(work, node, a, share)
        for b in range(a):
            low[b], middle[b], high[b] = _merged(low[b], middle[b], high[b], pairs[b])
        first = second = third = math.inf
        for b in range(a):
            if pairs[b] < third:
                first, second, third = _merged(first, second, third, pairs[b])
        low[a], middle[a], high[a] = first, second, third


@inline_kernel
def _merged(low: float, middle: float, high: float, new: float) -> tuple[float, float, float]:
    return min(low, new), min(middle, max(low, new)), min(high, max(middle, new))


@kernel
def _bound_pairs(work: Completion, node: Node, a: int, share: float) -> None:
    """Compute the least value m of each pair that asset `a` forms with an earlier one, in `pairs`.

    In units that make each asset's curvature 1, the pair has a correlation r, and half gradients p
    ≤ q at its minimum weights. The first weight rises by −p, which leaves the second with the
    gradient q − rp. The maximum weights matter only where the two assets hedge each other well.
    """
    fill_row(work.reduced, node, a)
    row, pairs, units = work.reduced.row, work.pairs, work.units
    floors, gradients, bases = work.floors, work.gradients, work.bases
    unit, floor, gradient, base, hedged = units[a], floors[a], gradients[a], bases[a], 0
    for b in range(a):
        r = _lesser(row[b] * unit * units[b], _MOST_CORRELATION)
        p, q = gradient + r * floors[b], gradients[b] + r * floor
        first = _lesser(_lesser(p, q), 0.0)
        second = _lesser((q if p < q else p) - r * first, 0.0)
        fall = first * first + second * second / (1 - r * r)
        pairs[b] = base + bases[b] + 2 * r * floor * floors[b] - fall
        hedged += r < _HEDGED
    if hedged:
        for b in range(a):
            if row[b] * unit * units[b] < _HEDGED + _HEDGED_MARGIN:
                pairs[b] = (
                    _least_within_limits(work, a, b, share)
                    + work.fixed_costs[a]
                    + work.fixed_costs[b]
                )


@inline_kernel
def _lesser(left: float, right: float) -> float:
    """Like `min`, but one instruction, because it does not handle NaN."""
    return left if left < right else right


@inline_kernel
def _least_within_limits(work: Completion, a: int, b: int, share: float) -> float:
    """A pair's least value within its weight limits: on an edge, or at the stationary point."""
    reduced, best = work.reduced, math.inf
    own, slopes, shared = reduced.own, reduced.slopes, reduced.row[b]
    for fixed, free in ((a, b), (b, a)):
        for x in (work.least[fixed], work.most[fixed]):
            slope = share * slopes[free] + shared * x
            rest = _least(share * own[free], slope, work.least[free], work.most[free])
            best = min(best, share * (2 * slopes[fixed] + own[fixed] * x) * x + rest)
    # With b's weight free of its limits, what is left in a's is convex only if there is one.
    curvature = share * own[a] - shared * shared / (share * own[b])
    slope = share * slopes[a] - shared * slopes[b] / own[b]
    x = min(max(-slope / max(curvature, TINY), work.least[a]), work.most[a])
    rest = _least(share * own[b], share * slopes[b] + shared * x, work.least[b], work.most[b])
    return float(min(best, share * (2 * slopes[a] + own[a] * x) * x + rest))


@inline_kernel
def _least(own: float, slope: float, lower: float, upper: float) -> float:
    """The minimum of own · x² + 2 · slope · x within the limits."""
    x = min(max(-slope / own, lower), upper)
    return (2 * slope + own * x) * x
