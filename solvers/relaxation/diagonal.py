"""Splitting a covariance as P + diag(d) with P positive definite, for perspective relaxations.

The larger d is on the assets that a relaxation holds in part, the stronger the bound.
"""

import math

import numpy as np
from scipy.linalg import lapack

from foliobench.model import Floats

# On the budget, x'Σx = x'(Σ + ρ11')x − ρ, and the lifted matrix leaves more room for d.
LIFT = 2.0
_SINGULAR = 1e-9
_BARRIER_SHARE = 0.05  # of w'd, roughly, that keeping away from the boundary gives up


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


def has_room(matrix: Floats) -> bool:
    """Whether most assets have a tenth of the median variance that the others cannot explain."""
    inverse = inverse_of(matrix)
    return inverse is not None and float(np.median(inverse.diagonal())) < 10


class DiagonalSplit:
    """Maximises w'd + τ (log det(S − diag d) + Σ log d) by Newton steps; S − diag d stays definite.

    Where S is singular there is no room, and `diagonal` stays zero.
    """

    def __init__(self, matrix: Floats) -> None:
        self._matrix = matrix
        self.diagonal: Floats = np.zeros(len(matrix))
        self._inverse = inverse_of(matrix)
        if self._inverse is None or self._inverse.diagonal().max() * _SINGULAR > 1:
            self._inverse = None
            return
        # Each asset's variance given all the others, shrunk until they fit together.
        own = 1 / self._inverse.diagonal()
        root = np.sqrt(own)
        probe = np.cos(np.arange(len(own)))
        for _ in range(12):
            probe = root * (self._inverse @ (root * probe / np.linalg.norm(probe)))
        self._advance(0.7 * own / np.linalg.norm(probe))

    @property
    def has_room(self) -> bool:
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
            self._advance(step * min(1.0, 4 / (1 + decrement), 0.8 / max(shrinking, 1e-9)))

    def _advance(self, step: Floats) -> None:
        for _ in range(8):
            inverse = inverse_of(self._matrix, self.diagonal + step)
            if inverse is not None:
                self.diagonal, self._inverse = self.diagonal + step, inverse
                return
            step = step / 3
        self._inverse = None
