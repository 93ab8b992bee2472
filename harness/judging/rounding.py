"""Undoing the rounding of weights that were printed with few digits."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Self

import numpy as np

from foliobench.judging.verification import InvalidPortfolio, is_held, verify
from foliobench.model import Floats, Integers, Portfolio, Problem
from foliobench.model.lots import lot_limits

# Weights such as 0.3 and 0.6 were chosen and not rounded: none is off by more than half a percent.
_COARSEST = 0.005
# The variance cap is met by tangent planes. So close to the cap, a few of them are enough.
_MOST_TANGENTS = 20
# A share of the cap that is only the noise of arithmetic, far below the verifier's tolerance.
_CAP_NOISE = 1e-12
# Lots that are finer than the rounding make an integer program, which might never end.
_SECONDS = 10.0


@dataclass(frozen=True)
class Precision:
    """The most significant digits, and the most decimals, that any number of a file has."""

    digits: int
    decimals: int

    @classmethod
    def of(cls, values: Iterable[float]) -> Self:
        written = [_as_written(value).as_tuple() for value in values if value]
        return cls(
            max((len(each.digits) for each in written), default=1),
            max((-int(each.exponent) for each in written), default=0),
        )

    def half_unit(self, value: float) -> float:
        """How far rounding can have moved it, whether the file fixes its digits or its decimals."""
        last_place = max(_as_written(value).adjusted() + 1 - self.digits, -self.decimals)
        return min(0.5 * 10.0 ** min(last_place, 0), _COARSEST)


def _as_written(value: float) -> Decimal:
    """A double holds 15 digits. Any more are left over from arithmetic, as from dividing by 100."""
    return Decimal(f"{value:.15g}").normalize()


def verify_rounded(
    problem: Problem, given: dict[int, float], precision: Precision
) -> tuple[Portfolio, float]:
    """As `verify`, with the most that any weight had to move, within its rounding, to pass."""
    assets = np.array(sorted(given), np.int64)
    weights = np.array([given[asset] for asset in assets.tolist()])
    held = is_held(assets, weights, problem.lot_weights)
    assets, weights = assets[held], weights[held]
    try:
        return verify(problem, assets, weights), 0.0
    except InvalidPortfolio:
        box = np.array([precision.half_unit(weight) for weight in weights])
        # Failing the whole problem, mend the budget alone, so that the real breach is reported.
        plain = Problem(problem.market, replace(problem.constraints, mandate=None))
        found = (_nearest(each, assets, weights, box) for each in (problem, plain) if held.any())
        nearest = next((each for each in found if each is not None), None)
        if nearest is None:
            raise
    return verify(problem, assets, nearest), float(abs(nearest - weights).max())


def _nearest(problem: Problem, assets: Integers, weights: Floats, box: Floats) -> Floats | None:
    """The feasible weights within `box` of these, which in lots start from the nearest lot."""
    lower, upper = problem.min_weights[assets], problem.max_weights[assets]
    if problem.lot_weights is None:
        moves = np.maximum((lower - weights) / box, -1), np.minimum((upper - weights) / box, 1)
        return _least_moved(problem, assets, weights, box, *moves)
    lots = problem.lot_weights[assets]
    fewest, most = lot_limits(
        lots, np.maximum(lower, weights - box), np.minimum(upper, weights + box)
    )
    if (fewest == most).all():
        return fewest * lots
    nearest = np.rint(weights / lots)
    return _least_moved(problem, assets, nearest * lots, lots, fewest - nearest, most - nearest)


def _least_moved(
    problem: Problem,
    assets: Integers,
    weights: Floats,
    unit: Floats,
    lowest: Floats,
    highest: Floats,
) -> Floats | None:
    """The feasible weights whose moves, of `lowest` to `highest` units each, add up to least.

    A linear program in three blocks of variables: each weight's move, the size of that move, and
    the change in the size of its trade. A unit is the rounding or a lot, so that the program's own
    tolerance is a tiny share of it, and cannot be used to beat an optimum.
    """
    from scipy.optimize import linprog

    market, mandate, count = problem.market, problem.mandate, len(assets)
    if (lowest > highest).any():
        return None
    start, one, none = problem.portfolio(assets, weights), np.eye(count), np.zeros((count, count))
    rows = [*np.block([[one, -one, none], [-one, -one, none]])]
    room = [0.0] * len(rows)

    def limit(on_moves: Floats, on_trades: Floats, most: float) -> None:
        row = np.r_[on_moves * unit, 0 * unit, on_trades * unit]
        scale = abs(row).max() or unit.max()
        rows.append(row / scale)
        room.append(most / scale)

    ones, zeros = np.ones(count), np.zeros(count)
    costs = zeros
    left, max_cash = 1 - weights.sum(), problem.constraints.max_cash
    limit(ones, zeros, left)
    limit(-ones, zeros, max_cash - left)
    if mandate:
        current, costs = (each[assets] for each in mandate.vectors(market.size))
        trades = weights - current
        for sign in (1, -1):
            rows += [*np.hstack([sign * one, none, -one])]
            room += [*((abs(trades) - sign * trades) / unit)]
        for row, bound in zip(*mandate.inequalities(market.size, on_count=False), strict=True):
            limit(row[assets], zeros, bound - row[assets] @ weights)
        if mandate.max_turnover is not None:
            limit(zeros, ones, mandate.max_turnover - (start.turnover or 0.0))
        if problem.pays_costs_from_cash:
            limit(ones, mandate.cost_rates(market.size)[assets], left - start.cost)
    # What an asset gains, cash loses. That matters against a benchmark, where cash has risk.
    cash = market.cash if max_cash else None
    if problem.target_return is not None:
        gains = market.means[assets] - (cash.mean if cash else 0.0)
        limit(-gains, costs, start.net_return - problem.target_return)
    covariance, cap = market.covariance[np.ix_(assets, assets)], problem.variance_cap
    reach = np.maximum(np.maximum(-lowest, highest), 1)
    bounds = [*zip(np.r_[lowest, -reach, -reach], np.r_[highest, reach, reach], strict=True)]
    is_whole = np.r_[ones, zeros, zeros] * (problem.lot_weights is not None)
    sizes, options = np.r_[zeros, unit / unit.max(), zeros], {"time_limit": _SECONDS}
    for _ in range(_MOST_TANGENTS):
        found = linprog(sizes, rows, room, bounds=bounds, integrality=is_whole, options=options)
        if found.x is None:
            return None
        moved: Floats = weights + unit * np.where(is_whole, np.rint(found.x), found.x)[:count]
        variance, slope = problem.portfolio(assets, moved).variance, 2 * covariance @ moved
        if cash:
            shared, kept = cash.covariances[assets], 1 - moved.sum()
            slope += 2 * (kept * shared - shared @ moved - kept * cash.variance)
        if cap is None or variance <= cap * (1 + _CAP_NOISE):
            return moved
        limit(slope, zeros, float(cap - variance + slope @ (moved - weights)))
    return None
