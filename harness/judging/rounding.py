"""Repairs weights that break a constraint only because they were printed with few digits."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Self

import numpy as np

from foliobench.judging.verification import InvalidPortfolio, is_held, verify
from foliobench.model import Floats, Integers, Portfolio, Problem
from foliobench.model.lots import lot_limits

# The most that a weight may be moved. Weights as short as 0.3 and 0.6 were chosen, not rounded.
_MAX_ROUNDING = 0.005
# The variance cap is enforced by cutting planes. The start is close to the cap, so few are needed.
_MAX_CUTS = 20
# Rounding error, as a share of the cap. It is far below the verifier's tolerance.
_CAP_ROUNDING = 1e-12
# Lots that are finer than the rounding give an integer program, which could otherwise run for long.
_MAX_SECONDS = 10.0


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
        """Half a unit in the last printed place, which is the most that rounding moves a value."""
        last_place = max(_as_written(value).adjusted() + 1 - self.digits, -self.decimals)
        return min(0.5 * 10.0 ** min(last_place, 0), _MAX_ROUNDING)


def _as_written(value: float) -> Decimal:
    """The number with at most 15 digits. Further digits come from arithmetic, not from the file."""
    return Decimal(f"{value:.15g}").normalize()


def verify_rounded(
    problem: Problem, given: dict[int, float], precision: Precision
) -> tuple[Portfolio, float]:
    """Like `verify`, but each weight may move within its rounding error to become feasible.

    Returns the portfolio and the largest move.
    """
    assets = np.array(sorted(given), np.int64)
    weights = np.array([given[asset] for asset in assets.tolist()])
    held = is_held(assets, weights, problem.lot_weights)
    assets, weights = assets[held], weights[held]
    try:
        return verify(problem, assets, weights), 0.0
    except InvalidPortfolio:
        box = np.array([precision.half_unit(weight) for weight in weights])
        # If no repair exists, repair only the budget, so that `verify` names the real violation.
        plain = Problem(problem.market, replace(problem.constraints, mandate=None))
        found = (
            _nearest_feasible(each, assets, weights, box) for each in (problem, plain) if held.any()
        )
        nearest = next((each for each in found if each is not None), None)
        if nearest is None:
            raise
    return verify(problem, assets, nearest), float(abs(nearest - weights).max())


def _nearest_feasible(
    problem: Problem, assets: Integers, weights: Floats, box: Floats
) -> Floats | None:
    """The nearest feasible weights within ± `box`. With lots, it starts from the nearest lots."""
    lower, upper = problem.min_weights[assets], problem.max_weights[assets]
    if problem.lot_weights is None:
        moves = np.maximum((lower - weights) / box, -1), np.minimum((upper - weights) / box, 1)
        return _project(problem, assets, weights, box, *moves)
    lots = problem.lot_weights[assets]
    fewest, most = lot_limits(
        lots, np.maximum(lower, weights - box), np.minimum(upper, weights + box)
    )
    if (fewest == most).all():
        return fewest * lots
    nearest = np.rint(weights / lots)
    return _project(problem, assets, nearest * lots, lots, fewest - nearest, most - nearest)


def _project(
    problem: Problem,
    assets: Integers,
    weights: Floats,
    unit: Floats,
    lowest: Floats,
    highest: Floats,
) -> Floats | None:
    """The L1 projection on the feasible set. Each weight moves by `lowest` to `highest` units.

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
    is_whole = np.r_[zeros if problem.lot_weights is None else ones, zeros, zeros]
    sizes, options = np.r_[zeros, unit / unit.max(), zeros], {"time_limit": _MAX_SECONDS}
    for _ in range(_MAX_CUTS):
        found = linprog(sizes, rows, room, bounds=bounds, integrality=is_whole, options=options)
        if found.x is None:
            return None
        moved: Floats = weights + unit * np.where(is_whole, np.rint(found.x), found.x)[:count]
        variance, slope = problem.portfolio(assets, moved).variance, 2 * covariance @ moved
        if cash:
            shared, kept = cash.covariances[assets], 1 - moved.sum()
            slope += 2 * (kept * shared - shared @ moved - kept * cash.variance)
        if cap is None or variance <= cap * (1 + _CAP_ROUNDING):
            return moved
        limit(slope, zeros, float(cap - variance + slope @ (moved - weights)))
    return None
