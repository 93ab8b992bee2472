"""Repairing genomes: the nearest portfolio that meets the cardinality, the limits and the lots."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from foliobench.model import Floats, Problem
from foliobench.model.lots import WEIGHT_ROUNDING

_BISECTIONS = 50  # this many leave the sum of the weights about 1e-14 from the budget
_TIE_BREAK = 1e-12  # noise below any weight that matters, so that the assets' order gives no bias


class FixedAssets(NamedTuple):
    """The assets that must be held, and those that cannot be."""

    required: NDArray[np.bool_]
    excluded: NDArray[np.bool_]


def fixed_assets(problem: Problem) -> FixedAssets | None:
    """The required and the excluded assets. None if the mandate has any other rule."""
    required, excluded = np.zeros(problem.market.size, bool), problem.max_weights == 0
    if lots := problem.lot_limits:
        excluded |= np.maximum(lots.fewest, 1) > lots.most
    if problem.mandate and problem.mandate.charges_trades:
        return None
    for limit in problem.mandate.limits if problem.mandate else ():
        if limit.on_count and (limit.sense, limit.bound) == (">=", len(limit.assets)):
            required[list(limit.assets)] = True
        elif limit.on_count and (limit.sense, limit.bound) == ("<=", 0):
            excluded[list(limit.assets)] = True
        else:
            return None
    return FixedAssets(required, excluded)


def repaired(
    vectors: Floats, problem: Problem, fixed: FixedAssets, random: np.random.Generator
) -> Floats:
    """Keep each row's K largest entries, and project them onto their limits and the budget.

    Under at most K, it also drops entries that are nearer to 0 than to their minimum weight. If
    limits or lots differ by asset, a selection may be unable to meet the budget. Its weights are
    then left as close to the budget as possible.
    """
    keys = vectors + _TIE_BREAK * random.random(vectors.shape)
    keys[:, fixed.excluded], keys[:, fixed.required] = -np.inf, np.inf
    assets = np.argsort(-keys, axis=1)[:, : problem.max_count]
    values = np.take_along_axis(vectors, assets, axis=1)
    lower, upper, lots = problem.min_weights, problem.max_weights, problem.lot_weights
    if lots is not None and (counts := problem.lot_limits):
        lower, upper = counts.fewest * lots, counts.most * lots
    held = (values > lower[assets] / 2) | (np.arange(problem.max_count) < problem.min_count)
    held = (held | fixed.required[assets]) & ~fixed.excluded[assets]
    lower, upper = lower[assets] * held, upper[assets] * held
    least_cash, most_cash = problem.cash_limits
    invested = np.clip(values, lower, upper).sum(axis=1, keepdims=True)
    values = _projected(values, lower, upper, np.clip(invested, 1 - most_cash, 1 - least_cash))
    if lots is not None:
        values = _in_lots(values, lots[assets], upper, 1 - most_cash, 1 - least_cash)
    weights = np.zeros(vectors.shape)
    np.put_along_axis(weights, assets, values, axis=1)
    return weights


def _in_lots(values: Floats, lots: Floats, upper: Floats, least: float, most: float) -> Floats:
    """Round down to whole lots, and add a lot where that lost most (Streichert et al., 2004).

    The sum should come back to what it was, and must end between `least` and `most`. If lots differ
    in size, one more for each asset may be too few, and a second pass adds as many as fit.
    """
    counts = np.floor((values + WEIGHT_ROUNDING) / lots)
    rows, order = np.arange(len(values)), np.argsort(counts - values / lots, axis=1)
    wanted, total = values.sum(axis=1), (counts * lots).sum(axis=1)
    room = np.rint(upper / lots)
    for at_once in (1, np.inf):
        for place in order.T:
            lot = lots[rows, place]
            needed = np.ceil((least - WEIGHT_ROUNDING - total) / lot)
            fitting = np.floor((most + WEIGHT_ROUNDING - total) / lot)
            step = np.minimum(np.maximum(needed, np.rint((wanted - total) / lot)), fitting)
            step = np.clip(step, 0, np.minimum((room - counts)[rows, place], at_once))
            counts[rows, place] += step
            total += step * lot
        if (total >= least - WEIGHT_ROUNDING).all():
            break
    return np.asarray(counts * lots)


def _projected(values: Floats, lower: Floats, upper: Floats, budgets: Floats) -> Floats:
    """Project each row onto its limits and its budget.

    The projection adds one shift to the whole row and clips it. Bisection finds that shift.
    """
    low = (lower - values).min(axis=1, keepdims=True)
    step = (upper - values).max(axis=1, keepdims=True) - low
    for _ in range(_BISECTIONS):
        step = step / 2
        sums = np.minimum(np.maximum(values + (low + step), lower), upper).sum(1, keepdims=True)
        low = low + step * (sums < budgets)
    return np.asarray(np.clip(values + (low + step), lower, upper))
