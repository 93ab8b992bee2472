"""How far portfolios lie from the unconstrained frontier. docs/measures.md has the formulas."""

import numpy as np

from foliobench.model import Floats, Form, Frontier


def variance_at(frontier: Frontier, returns: Floats) -> Floats:
    return np.interp(returns, frontier.returns[::-1], frontier.variances[::-1])


def return_at(frontier: Frontier, variances: Floats) -> Floats:
    return np.interp(variances, frontier.variances[::-1], frontier.returns[::-1])


def percentage_errors(
    frontier: Frontier, form: Form, levels: Floats, variances: Floats, returns: Floats
) -> Floats:
    """The terms of APE. NaN where the frontier's own value is zero."""
    if form is Form.MAX_RETURN:
        ideal = return_at(frontier, levels)
        return _percent(ideal - returns, ideal)
    ideal = variance_at(frontier, levels if form is Form.MIN_RISK else returns)
    return _percent(variances - ideal, ideal)


def distances(frontier: Frontier, variances: Floats, returns: Floats) -> Floats:
    """The terms of MED: from each portfolio to the nearest row, in the (variance, return) plane."""
    nearest = np.empty(len(returns))
    for start in range(0, len(returns), 32):  # a block at a time stays in the processor's cache
        part = slice(start, start + 32)
        squares = (variances[part, None] - frontier.variances) ** 2
        squares += (returns[part, None] - frontier.returns) ** 2
        nearest[part] = squares.min(axis=1)
    return np.sqrt(nearest)


def _percent(excess: Floats, base: Floats) -> Floats:
    share = np.full(len(base), np.nan)
    np.divide(100 * excess, np.abs(base), out=share, where=base != 0)
    return share
