"""A market's unconstrained frontier (long only, fully invested), by Markowitz's critical line.

The minimiser of ½ x'Σx − β r'x moves in straight lines as β falls to zero, so that the corners
give every row exactly.
"""

import math

import numpy as np

from foliobench.errors import RunError
from foliobench.model import FRONTIER_ROWS, Floats, Frontier, Market
from foliobench.model.arrays import frozen

_ROUNDING = 1e-12


def unconstrained_frontier(market: Market) -> Frontier:
    corners = np.array(_corners(market))
    corner_returns = np.minimum.accumulate(corners @ market.means)
    products = corners @ market.covariance
    own = np.einsum("ij,ij->i", products, corners)
    shared = np.einsum("ij,ij->i", products[:-1], corners[1:])

    top, bottom = corner_returns[0], corner_returns[-1]
    # Rounded like the published frontiers, so that every machine poses the same problems.
    places = 8 - math.floor(math.log10(market.return_scale))
    if market.sample_size:  # often singular, and then the bottom has few digits that all agree on
        bottom = math.floor(bottom * 10 ** (places - 4)) / 10 ** (places - 4)
    returns = np.minimum(np.round(np.linspace(top, bottom, FRONTIER_ROWS), places), top)

    before = np.clip(np.searchsorted(-corner_returns, -returns) - 1, 0, len(corners) - 2)
    width = corner_returns[before] - corner_returns[before + 1]
    share = np.ones(FRONTIER_ROWS)
    np.divide(corner_returns[before] - returns, width, out=share, where=width > 0)
    share = np.clip(share, 0, 1)
    variances = (
        (1 - share) ** 2 * own[before]
        + 2 * share * (1 - share) * shared[before]
        + share**2 * own[before + 1]
    )
    places = 10 - math.floor(math.log10(market.variance_scale))
    return Frontier(frozen(returns), frozen(np.round(np.maximum(variances, 0), places)))


def _corners(market: Market) -> list[Floats]:
    """The corner portfolios from the highest return to the least variance; at least two."""
    means = market.means / market.return_scale
    held = [int(means.argmax())]
    weights = np.zeros(market.size)
    weights[held] = 1.0
    price = math.inf
    corners: list[Floats] = []
    for _ in range(100 + 20 * market.size):
        rows = market.covariance[held] / market.variance_scale
        step, level = _step_to_least_variance(rows[:, held], weights[held])
        with np.errstate(divide="ignore", invalid="ignore"):
            to_zero = np.where(step < -1e-15, weights[held] / -step, np.inf)
        leaving = int(to_zero.argmin())

        # Reduced costs at the end of the step, and how fast they rise with β.
        change = step @ rows
        final_costs = weights[held] @ rows + change - level
        slopes = means[held[0]] - means - (change - change[held[0]]) / max(price, 1e-100)
        crossings = np.full(market.size, price)
        np.divide(-final_costs, slopes, out=crossings, where=slopes > _ROUNDING)
        crossings = np.where(final_costs < -_ROUNDING, np.minimum(crossings, price), -1.0)
        crossings[held] = -1.0
        entering = int(crossings.argmax())
        entry_price = max(float(crossings[entering]), 0.0)

        # While β is infinite, tied top returns settle to their least variance.
        among_ties = math.isinf(price)
        to_entry = 1.0 if among_ties or price == 0 else 1 - entry_price / price
        share = min(max(float(to_zero[leaving]), 0.0), to_entry)
        weights[held] += share * step
        corners = [weights.copy()] if among_ties else [*corners, weights.copy()]
        if share < to_entry:
            weights[held.pop(leaving)] = 0.0
            price = price if among_ties else price * (1 - share)
        elif crossings[entering] < 0:
            return [*corners, weights]
        else:
            held.append(entering)
            price = entry_price
    raise RunError(f"{market.name}: the unconstrained frontier did not converge")


def _step_to_least_variance(covariance: Floats, weights: Floats) -> tuple[Floats, float]:
    """The move, adding up to zero, to these assets' least variance, and Σx on them there."""
    size = len(weights)
    system = np.ones((size + 1, size + 1))
    system[:size, :size] = covariance + 1e-15 * np.eye(size)
    system[size, size] = 0.0
    solution = np.linalg.solve(system, np.append(-covariance @ weights, 0.0))
    return solution[:size], -float(solution[size])
