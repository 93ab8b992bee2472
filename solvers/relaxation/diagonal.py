"""Splitting a covariance as P + diag(d), with P positive definite, for perspective relaxations.

The bound gets stronger as d grows on the assets that the relaxation holds in part.
"""

import math

import numpy as np
from scipy.linalg import lapack

from foliobench.model import Floats
from foliobench.solvers.slave.tolerances import TINY

# On the budget, x'Σx = x'(Σ + ρ11')x − ρ, and the lifted matrix leaves more room for d.
LIFT = 2.0
# An asset's residual variance is what the other assets cannot explain. The matrix counts as
# singular if one is below the first of these, and as nearly so if most are below the second.
_LEAST_RESIDUAL, _USEFUL_RESIDUAL = 1e-9, 0.1
_BARRIER_SHARE = 0.05  # about this share of w'd is given up to stay away from the boundary
_POWER_ITERATIONS = 12  # a rough largest eigenvalue is enough, since each step is checked
_FIRST_SHARE = 0.7  # the first d goes this far towards a singular matrix
_DAMPING = 4  # steps are this many times the textbook's safe length; that saves factorings
_LARGEST_CUT = 0.8  # a step takes at most this share off any d, which must stay positive
_BACKTRACKS, _BACKTRACK_FACTOR = 8, 3  # a step that makes P indefinite is shortened


def inverse_of(matrix: Floats, diagonal: Floats | float = 0.0) -> Floats | None:
    """(matrix − diag(diagonal))⁻¹, or None unless that is positive definite."""
    rest = np.array(matrix, order="F")
    rest[np.diag_indices_from(rest)] -= diagonal
    factor, failed = lapack.dpotrf(rest, lower=True, overwrite_a=True)
    if failed:
        return None
    inverse: Floats = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse += inverse.T
    inverse[np.diag_indices_from(inverse)] /= 2
    return inverse


def is_nearly_singular(matrix: Floats) -> bool:
    """Whether most assets have too little residual variance for a useful diagonal."""
    inverse = inverse_of(matrix)
    return inverse is None or not float(np.median(inverse.diagonal())) < 1 / _USEFUL_RESIDUAL


class DiagonalSplit:
    """A barrier method for the semidefinite program that chooses d.

    It maximises w'd + τ (log det(S − diag d) + Σ log d) by Newton steps, so S − diag d stays
    positive definite. If S is singular, `diagonal` stays zero.
    """

    def __init__(self, matrix: Floats) -> None:
        self._matrix = matrix
        self.diagonal: Floats = np.zeros(len(matrix))
        self._inverse = inverse_of(matrix)
        if self._inverse is None or self._inverse.diagonal().max() * _LEAST_RESIDUAL > 1:
            self._inverse = None
            return
        # Start from the residual variances, divided by the largest eigenvalue that they give.
        own = 1 / self._inverse.diagonal()
        root = np.sqrt(own)
        probe = np.cos(np.arange(len(own)))
        for _ in range(_POWER_ITERATIONS):
            probe = root * (self._inverse @ (root * probe / np.linalg.norm(probe)))
        self._advance(_FIRST_SHARE * own / np.linalg.norm(probe))

    @property
    def is_definite(self) -> bool:
        return self._inverse is not None

    def improve(self, weights: Floats) -> None:
        """One damped Newton step towards the best d for `weights`."""
        value = float(weights @ self.diagonal)
        if self._inverse is None or value <= 0:
            return
        pull = weights * len(weights) / (_BARRIER_SHARE * value)
        gradient = pull - self._inverse.diagonal() + 1 / self.diagonal
        curvature = self._inverse**2
        curvature[np.diag_indices_from(curvature)] += self.diagonal**-2.0
        _, step, failed = lapack.dposv(curvature, gradient, lower=True, overwrite_a=True)
        if not failed:
            decrement = math.sqrt(max(float(gradient @ step), 0.0))
            shrinking = float((-step / self.diagonal).max())
            length = min(1.0, _DAMPING / (1 + decrement), _LARGEST_CUT / max(shrinking, TINY))
            self._advance(step * length)

    def _advance(self, step: Floats) -> None:
        for _ in range(_BACKTRACKS):
            inverse = inverse_of(self._matrix, self.diagonal + step)
            if inverse is not None:
                self.diagonal, self._inverse = self.diagonal + step, inverse
                return
            step = step / _BACKTRACK_FACTOR
        self._inverse = None
