"""Did tuning help? The winner and the defaults, on points and seeds that the search never saw."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from foliobench.scoring.significance import LEVEL, bootstrap_interval, signed_rank_test
from foliobench.scoring.trials import ScoredRun
from foliobench.studies.objective import loss_of

DEFAULTS, WINNER = "defaults", "winner"


@dataclass(frozen=True)
class Verdict:
    """Mean losses as fractions. `low` and `high` bound the winner's minus the defaults'."""

    run: int
    trial: int  # Optuna's number of the winner
    looks: int  # how many winners of this study have met the held-out points
    points: int
    unproved: int
    defaults: float
    winner: float
    low: float | None
    high: float | None
    p_value: float
    finding: str  # "helped", "hurt" or "unclear"


def judge(run: ScoredRun, trial: int, looks: int) -> Verdict:
    losses: dict[object, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    feasible = [each for each in run.trials if each.reference.feasible]
    for scored in feasible:
        point = losses[scored.trial.market, scored.trial.point]
        point[scored.trial.configuration.label].append(loss_of(scored.gap))
    defaults, winner = (
        np.array([fmean(point[label]) for point in losses.values()]) for label in (DEFAULTS, WINNER)
    )
    differences = np.round(winner - defaults, 12)
    test, (low, high) = signed_rank_test(differences), bootstrap_interval(differences)
    finding = "unclear"
    # The test and the interval must agree: one weighs how often, and the other how much.
    if test.p_value < LEVEL and low is not None and high is not None:
        if test.direction < 0 and high < 0:
            finding = "helped"
        elif test.direction > 0 and low > 0:
            finding = "hurt"
    unproved = len({each.trial.problem for each in feasible if not each.reference.proved})
    means = fmean(defaults), fmean(winner)
    return Verdict(
        run.stored.run.id,
        trial,
        looks,
        len(losses),
        unproved,
        *means,
        low,
        high,
        test.p_value,
        finding,
    )
