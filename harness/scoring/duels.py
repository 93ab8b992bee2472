"""Every pair of ranked solvers, compared point by point."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from foliobench.model import Floats
from foliobench.scoring.significance import LEVEL, holm, signed_rank_test
from foliobench.scoring.standings import Standing


@dataclass(frozen=True, eq=False)
class Duel:
    """`differences` are the lower-ranked solver's loss minus the higher's, at each shared point."""

    higher: Standing
    lower: Standing
    differences: Floats
    p_value: float
    adjusted: float
    decided: bool  # the test finds the higher-ranked one better


def duels(table: list[Standing]) -> list[Duel]:
    """Holm's correction is over the pairs of this one table."""
    pairs = list(combinations([each for each in table if each.rank is not None], 2))
    differences = [
        np.array(
            [
                round(lower.point_losses[point] - loss, 12)
                for point, loss in higher.point_losses.items()
                if point in lower.point_losses
            ]
        )
        for higher, lower in pairs
    ]
    tests = [signed_rank_test(each) for each in differences]
    adjusted = holm([test.p_value for test in tests])
    return [
        Duel(*pair, each, test.p_value, p_value, p_value < LEVEL and test.direction > 0)
        for pair, each, test, p_value in zip(pairs, differences, tests, adjusted, strict=True)
    ]


def undecided_ranks(table: list[Standing]) -> set[int | None]:
    """The ranks that cannot be told apart from the one just above."""
    return {
        duel.lower.rank
        for duel in duels(table)
        if not duel.decided and (duel.higher.rank or 0) + 1 == duel.lower.rank
    }
