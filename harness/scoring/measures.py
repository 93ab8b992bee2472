"""Distances from the unconstrained frontier: APE, MED, Cura's errors and Chang's deviation.

docs/reference/measures.md has the formulas.
"""

import numpy as np
from numpy.typing import NDArray

from foliobench.model import Floats, Form, Frontier

# A percentage of a variance near zero means nothing, so points are left out where the frontier's
# variance is below this share of the median asset's.
NEARLY_RISKLESS = 1e-4
# The same for index tracking. An index's members replicate it up to noise, which is larger.
NEARLY_REPLICATED = 1e-2
_BLOCK_SIZE = 8  # the distances of this many portfolios to all rows stay in the processor's cache


def variance_at(frontier: Frontier, returns: Floats) -> Floats:
    return np.interp(returns, frontier.returns[::-1], frontier.variances[::-1])


def return_at(frontier: Frontier, variances: Floats) -> Floats:
    return np.interp(variances, frontier.variances[::-1], frontier.returns[::-1])


def percentage_errors(
    frontier: Frontier, form: Form, levels: Floats, variances: Floats, returns: Floats
) -> Floats:
    """Each portfolio's percentage error, whose mean is the APE. NaN where the frontier has 0."""
    if form is Form.MAX_RETURN:
        ideal = return_at(frontier, levels)
        return _percent(ideal - returns, ideal)
    ideal = variance_at(frontier, levels if form is Form.MIN_RISK else returns)
    return _percent(variances - ideal, ideal)


def is_nearly_riskless(
    frontier: Frontier, form: Form, levels: Floats, returns: Floats, least: float
) -> NDArray[np.bool_]:
    """At each point, whether the frontier's variance is below `least`."""
    ideal = variance_at(frontier, levels if form is Form.MIN_RISK else returns)
    return (levels if form is Form.MAX_RETURN else ideal) < least


def nearest_row_errors(
    frontier: Frontier, variances: Floats, returns: Floats
) -> tuple[Floats, Floats, Floats]:
    """Cura's measures, from each portfolio to the nearest row in the (variance, return) plane.

    They are the distance (the terms of MED), and the errors in variance and in return as
    percentages of the portfolio's own. An error is NaN where the portfolio's own value is zero.
    """
    distinct, copies = np.unique(variances + 1j * returns, return_inverse=True)
    rows = np.empty(len(distinct), dtype=np.intp)
    for start in range(0, len(distinct), _BLOCK_SIZE):
        part = distinct[start : start + _BLOCK_SIZE, None]
        squares = (part.real - frontier.variances) ** 2
        squares += (part.imag - frontier.returns) ** 2
        rows[start : start + _BLOCK_SIZE] = squares.argmin(axis=1)
    in_variance = np.abs(variances - frontier.variances[rows[copies]])
    in_return = np.abs(returns - frontier.returns[rows[copies]])
    distances = np.sqrt(in_variance**2 + in_return**2)
    return distances, _percent(in_variance, variances), _percent(in_return, returns)


def deviations(frontier: Frontier, variances: Floats, returns: Floats) -> Floats:
    """Chang et al.'s percentage deviation: the smaller of the errors in risk and in return.

    Risk is the standard deviation here. The frontier is interpolated in those terms, and beyond
    its ends it stays at them.
    """
    risks, frontier_risks = np.sqrt(variances), np.sqrt(frontier.variances[::-1])
    frontier_returns = frontier.returns[::-1]
    least_risk = np.interp(returns, frontier_returns, frontier_risks)
    most_return = np.interp(risks, frontier_risks, frontier_returns)
    in_risk = np.abs(_percent(risks - least_risk, least_risk))
    in_return = np.abs(_percent(most_return - returns, most_return))
    smaller: Floats = np.fmin(in_risk, in_return)
    return smaller


def _percent(excess: Floats, base: Floats) -> Floats:
    share = np.full(len(base), np.nan)
    np.divide(100 * excess, np.abs(base), out=share, where=base != 0)
    return share
