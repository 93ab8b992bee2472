"""Tests the winner against the defaults, on points and seeds that the search did not use."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from foliobench.scoring.significance import LEVEL, bootstrap_interval, signed_rank_test
from foliobench.scoring.trials import ScoredRun
from foliobench.studies.objective import loss_of

DEFAULTS, WINNER = "defaults", "winner"
_LOSS_DECIMALS = 12  # a smaller difference in loss is rounding error, and counts as a tie


@dataclass(frozen=True)
class HeldOutTest:
    """`defaults` and `winner` are mean losses, as fractions. The names of the fields are stored.

    `low` and `high` are the confidence interval of the winner's loss minus the defaults'.
    """

    run: int
    trial: int  # Optuna's number of the winner
    looks: int  # how many winners of this study have been tested on the held-out points
    points: int
    unproved: int
    defaults: float
    winner: float
    low: float | None
    high: float | None
    p_value: float
    finding: str  # "helped", "hurt" or "unclear"


def compare_with_defaults(run: ScoredRun, trial: int, looks: int) -> HeldOutTest:
    losses: dict[object, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    feasible = [each for each in run.trials if each.reference.feasible]
    for scored in feasible:
        point = losses[scored.trial.place]
        point[scored.trial.configuration.label].append(loss_of(scored.gap))
    defaults, winner = (
        np.array([fmean(point[label]) for point in losses.values()]) for label in (DEFAULTS, WINNER)
    )
    differences = np.round(winner - defaults, _LOSS_DECIMALS)
    test, (low, high) = signed_rank_test(differences), bootstrap_interval(differences)
    finding = "unclear"
    # Both must agree: the test measures how often the winner is better, the interval by how much.
    if test.p_value < LEVEL and low is not None and high is not None:
        if test.direction < 0 and high < 0:
            finding = "helped"
        elif test.direction > 0 and low > 0:
            finding = "hurt"
    return HeldOutTest(
        run=run.stored.run.id,
        trial=trial,
        looks=looks,
        points=len(losses),
        unproved=len({each.trial.problem for each in feasible if not each.reference.proved}),
        defaults=fmean(defaults),
        winner=fmean(winner),
        low=low,
        high=high,
        p_value=test.p_value,
        finding=finding,
    )
