"""Factoring a covariance, so that general solvers get the variance as a sum of squares."""

import numpy as np
from scipy.linalg import lapack

from foliobench.model import Floats, Integers

# A pivot below this share of the largest variance is a rounding error, and its row is left out.
_ZERO_PIVOT = 1e-12
_LEAST_VARIANCE = 1e-300  # keeps that tolerance above zero when the matrix is all zeros
# Without pivoting, the factor is accurate only if every pivot is this many times larger than that.
_SAFE_PIVOT_FACTOR = 1e6


def square_root(matrix: Floats, order: Integers | None = None) -> Floats:
    """The Cholesky factor: R with R'R = matrix, triangular when its columns are in `order`.

    A matrix that is singular, or nearly so, gets a pivoted factor instead. That ignores `order`,
    and has only as many rows as the matrix's rank.
    """
    tolerance = _ZERO_PIVOT * max(float(matrix.diagonal().max()), _LEAST_VARIANCE)
    if order is not None:
        factor, failed = lapack.dpotrf(matrix[np.ix_(order, order)])
        if not failed and factor.diagonal().min() ** 2 > _SAFE_PIVOT_FACTOR * tolerance:
            return np.asarray(factor[:, np.argsort(order)])
    factor, pivots, rank, _ = lapack.dpstrf(matrix, tol=tolerance)
    return np.asarray(np.triu(factor)[:rank, np.argsort(pivots)])
