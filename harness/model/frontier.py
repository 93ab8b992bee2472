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

    def grid(self, points: int, span: tuple[float, float] = (0, 1)) -> list[int]:
        """Positions, from 0, of a grid's points: point j of P is row 2000 j / P, rounded.

        `span` keeps to that part of the way from the least risk (0) to the highest return (1).
        """
        rows = len(self.returns)
        if not 1 <= points <= rows:
            raise InputError(f"the number of points must be from 1 to {rows}, got {points}")
        skipped = round(rows * (1 - span[1]))
        rows = round(rows * (1 - span[0])) - skipped
        if rows < points:
            raise InputError(
                f"the span has {rows} of the frontier's rows, too few for {points} points"
            )
        return [
            skipped + (2 * rows * point + points) // (2 * points) - 1
            for point in range(1, points + 1)
        ]
