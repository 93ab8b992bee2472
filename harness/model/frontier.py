"""The unconstrained efficient frontier, against which solvers are measured."""

from dataclasses import dataclass

from foliobench.errors import InputError
from foliobench.model.arrays import Floats

FRONTIER_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Frontier:
    """Rows evenly spaced in return, from the highest down to the minimum-variance portfolio."""

    returns: Floats
    variances: Floats

    def grid(self, points: int) -> list[int]:
        """Positions, from 0, of a grid's points: point j of P is row 2000 j / P, rounded."""
        rows = len(self.returns)
        if not 1 <= points <= rows:
            raise InputError(f"the number of points must be from 1 to {rows}, got {points}")
        return [(2 * rows * point + points) // (2 * points) - 1 for point in range(1, points + 1)]
