"""How solvers do over time: anytime curves, targets reached and performance profiles."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from statistics import fmean

import numpy as np

from foliobench.model import Floats
from foliobench.scoring.trials import ScoredTrial
from foliobench.store.records import ConfigurationRecord

History = Sequence[Sequence[float]]  # a trial's improvements, as (time, objective)
# About two targets for each power of ten, from a gap of 100 % down to a hit.
GAP_TARGETS = (1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001, 0.0003, 0.0001, 0.0)
_MIN_SECONDS = 1e-9  # keeps a ratio of times finite


def anytime_losses(
    trials: Sequence[ScoredTrial], histories: Mapping[int, History], times: Floats
) -> dict[ConfigurationRecord, Floats]:
    """Each solver's mean loss if it had been stopped at each of `times`."""
    curves = defaultdict(list)
    for scored in trials:
        if scored.reference.feasible:
            history = histories.get(scored.trial.id, ())
            losses = [min(scored.reference.gap(value), scored.miss_loss) for _, value in history]
            reached = np.searchsorted([seconds for seconds, _ in history], times, side="right")
            curves[scored.trial.configuration].append(
                np.array([scored.miss_loss, *losses])[reached]
            )
    return {configuration: np.mean(each, axis=0) for configuration, each in curves.items()}


def share_of_targets(
    trials: Sequence[ScoredTrial], histories: Mapping[int, History], times: Floats
) -> dict[ConfigurationRecord, Floats]:
    """Each solver's share of (trial, gap target) pairs that it had reached by each of `times`."""
    reached: dict[ConfigurationRecord, list[float]] = defaultdict(list)
    for scored in trials:
        if scored.reference.feasible:
            steps = [
                (at, scored.reference.gap(value))
                for at, value in histories.get(scored.trial.id, ())
            ]
            reached[scored.trial.configuration] += [
                next((at for at, gap in steps if gap <= target), math.inf) for target in GAP_TARGETS
            ]
    return {
        key: np.searchsorted(np.sort(each), times, side="right") / len(each)
        for key, each in reached.items()
    }


def time_to_prove(trials: list[ScoredTrial]) -> float | None:
    """The mean time of one point's seeds, or None unless all of them ended with a proof."""
    if not all(each.proved for each in trials):
        return None
    return fmean(each.trial.seconds for each in trials)


def performance_ratios(
    trials: Sequence[ScoredTrial], time_of: Callable[[list[ScoredTrial]], float | None]
) -> dict[ConfigurationRecord, Floats]:
    """Dolan and Moré's performance ratios, sorted: a solver's time over the best at each point.

    `time_of` gives the time of one point's seeds, or None for a failure, whose ratio is infinite.
    """
    points: dict[object, dict[ConfigurationRecord, list[ScoredTrial]]] = defaultdict(dict)
    for scored in trials:
        points[scored.trial.place].setdefault(scored.trial.configuration, []).append(scored)
    ratios = defaultdict(list)
    for by_solver in points.values():
        times = {configuration: time_of(own) for configuration, own in by_solver.items()}
        finished = [each for each in times.values() if each is not None]
        best = max(min(finished, default=1.0), _MIN_SECONDS)
        for configuration, time in times.items():
            ratios[configuration].append(math.inf if time is None else max(time / best, 1.0))
    return {configuration: np.sort(each) for configuration, each in ratios.items()}
