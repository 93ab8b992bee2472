"""The unconstrained frontier (long only, fully invested), by Markowitz's critical line method.

The minimiser of ½ x'Σx − β r'x moves along straight lines as β falls to zero. So the corner
portfolios between those lines give every row of the frontier exactly.
"""

import math

import numpy as np

from foliobench.errors import RunError
from foliobench.model import FRONTIER_ROWS, Floats, Frontier, Market
from foliobench.model.arrays import frozen

_ROUNDING = 1e-12  # a smaller scaled cost or slope is rounding error, and lets no asset in
_EPSILON = 1e-15  # a smaller step is zero; on the diagonal, it makes a singular matrix solvable
_LEAST_BETA = 1e-100  # keeps a divisor above zero
# Digits after the first. Rounding makes every machine get the same frontier, and the same problems.
_RETURN_DIGITS, _VARIANCE_DIGITS = 8, 10
_UNSURE_DIGITS = 4  # of the lowest return, if the covariance may be singular
_STEPS_AN_ASSET, _SPARE_STEPS = 20, 100  # far more corners than a frontier has, to stop a cycle


def unconstrained_frontier(market: Market) -> Frontier:
    corners = np.array(_corners(market))
    corner_returns = np.minimum.accumulate(corners @ market.means)
    products = corners @ market.covariance
    own = np.einsum("ij,ij->i", products, corners)
    shared = np.einsum("ij,ij->i", products[:-1], corners[1:])

    top, bottom = corner_returns[0], corner_returns[-1]
    places = _RETURN_DIGITS - math.floor(math.log10(market.return_scale))
    if market.sample_size:
        scale = 10 ** (places - _UNSURE_DIGITS)
        bottom = math.floor(bottom * scale) / scale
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
    places = _VARIANCE_DIGITS - math.floor(math.log10(market.variance_scale))
    return Frontier(frozen(returns), frozen(np.round(np.maximum(variances, 0), places)))


def _corners(market: Market) -> list[Floats]:
    """Return two or more corner portfolios, from the highest return to the least variance."""
    means = market.means / market.return_scale
    held = [int(means.argmax())]
    weights = np.zeros(market.size)
    weights[held] = 1.0
    beta = math.inf
    corners: list[Floats] = []
    for _ in range(_SPARE_STEPS + _STEPS_AN_ASSET * market.size):
        rows = market.covariance[held] / market.variance_scale
        step, level = _step_to_least_variance(rows[:, held], weights[held])
        with np.errstate(divide="ignore", invalid="ignore"):
            to_zero = np.where(step < -_EPSILON, weights[held] / -step, np.inf)
        leaving = int(to_zero.argmin())

        # Reduced costs at the end of the step, and how fast they rise with β.
        change = step @ rows
        final_costs = weights[held] @ rows + change - level
        slopes = means[held[0]] - means - (change - change[held[0]]) / max(beta, _LEAST_BETA)
        crossings = np.full(market.size, beta)
        np.divide(-final_costs, slopes, out=crossings, where=slopes > _ROUNDING)
        crossings = np.where(final_costs < -_ROUNDING, np.minimum(crossings, beta), -1.0)
        crossings[held] = -1.0
        entering = int(crossings.argmax())
        entry_beta = max(float(crossings[entering]), 0.0)

        # While β is infinite, tied top returns settle to their least variance.
        among_ties = math.isinf(beta)
        to_entry = 1.0 if among_ties or beta == 0 else 1 - entry_beta / beta
        share = min(max(float(to_zero[leaving]), 0.0), to_entry)
        weights[held] += share * step
        corners = [weights.copy()] if among_ties else [*corners, weights.copy()]
        if share < to_entry:
            weights[held.pop(leaving)] = 0.0
            beta = beta if among_ties else beta * (1 - share)
        elif crossings[entering] < 0:
            return [*corners, weights]
        else:
            held.append(entering)
            beta = entry_beta
    raise RunError(f"{market.name}: the unconstrained frontier did not converge")


def _step_to_least_variance(covariance: Floats, weights: Floats) -> tuple[Floats, float]:
    """Return the step to the least variance on these assets, and their common Σx there."""
    size = len(weights)
    system = np.ones((size + 1, size + 1))
    system[:size, :size] = covariance + _EPSILON * np.eye(size)
    system[size, size] = 0.0
    solution = np.linalg.solve(system, np.append(-covariance @ weights, 0.0))
    return solution[:size], -float(solution[size])
