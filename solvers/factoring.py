"""A covariance as a sum of squares, which is how general solvers take it best."""

import numpy as np
from scipy.linalg import lapack

from foliobench.model import Floats, Integers


def square_root(matrix: Floats, order: Integers | None = None) -> Floats:
    """R with R'R = matrix, triangular in `order`. A singular matrix has its own, and fewer rows."""
    tolerance = 1e-12 * max(float(matrix.diagonal().max()), 1e-300)
    if order is not None:
        factor, failed = lapack.dpotrf(matrix[np.ix_(order, order)])
        if not failed and factor.diagonal().min() ** 2 > 1e6 * tolerance:
            return np.asarray(factor[:, np.argsort(order)])
    factor, pivots, rank, _ = lapack.dpstrf(matrix, tol=tolerance)
    return np.asarray(np.triu(factor)[:rank, np.argsort(pivots)])
