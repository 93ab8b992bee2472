"""How solvers do over time: anytime curves and performance profiles."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from foliobench.model import Floats
from foliobench.scoring.trials import ScoredTrial
from foliobench.store.records import ConfigurationRecord

History = Sequence[Sequence[float]]  # (seconds, objective)


def anytime_losses(
    trials: Sequence[ScoredTrial], histories: Mapping[int, History], times: Floats
) -> dict[ConfigurationRecord, Floats]:
    """Each solver's mean loss if it had been stopped at each of `times`."""
    curves = defaultdict(list)
    for scored in trials:
        if scored.reference.feasible:
            history = histories.get(scored.trial.id, ())
            losses = [min(scored.reference.gap(value), scored.charge) for _, value in history]
            reached = np.searchsorted([seconds for seconds, _ in history], times, side="right")
            curves[scored.trial.configuration].append(np.array([scored.charge, *losses])[reached])
    return {configuration: np.mean(each, axis=0) for configuration, each in curves.items()}


def time_to_hit(scored: ScoredTrial) -> float | None:
    return scored.trial.found_at if scored.gap == 0 else None


def time_to_prove(scored: ScoredTrial) -> float | None:
    return scored.trial.seconds if scored.proved else None


def performance_ratios(
    trials: Sequence[ScoredTrial], time_of: Callable[[ScoredTrial], float | None], limit: float
) -> dict[ConfigurationRecord, Floats]:
    """Dolan and Moré's ratios: at each point, a solver's time over the best solver's, sorted.

    A failure is charged the limit, and seeds are averaged. Points that nobody did are left out.
    """
    times: dict[object, dict[ConfigurationRecord, list[float | None]]] = defaultdict(dict)
    for scored in trials:
        trial = scored.trial
        times[trial.market, trial.point].setdefault(trial.configuration, []).append(time_of(scored))
    ratios = defaultdict(list)
    for by_solver in times.values():
        if any(each is not None for own in by_solver.values() for each in own):
            means = {
                configuration: np.mean([limit if each is None else each for each in own])
                for configuration, own in by_solver.items()
            }
            for configuration, seconds in means.items():
                ratios[configuration].append(seconds / min(means.values()))
    return {configuration: np.sort(each) for configuration, each in ratios.items()}
