"""A trial's time as it would have been on an idle machine of a given pace."""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from foliobench.scoring.trials import ScoredRun, ScoredTrial
from foliobench.store.records import IMPORTED

Histories = Callable[[int], Sequence[tuple[float, float]]]  # by trial
# Even so, a solver that is twice as slow fails: 1.4 times this is 1.68.
_MOST_LEEWAY = 1.2


@dataclass(frozen=True)
class Timed:
    scored: ScoredTrial
    seconds: float  # calibrated
    stopped: bool  # by the clock
    arithmetic: tuple[str | None, ...]  # the CPU and the libraries, which round in their own ways
    history_of: Histories
    leeway: float  # the factor by which its run's calibration may be off

    def gap_at(self, seconds: float) -> float | None:
        """The gap that the trial had reached after that many calibrated seconds."""
        trial = self.scored.trial
        if seconds >= self.seconds:
            return self.scored.gap
        wall = seconds * trial.seconds / self.seconds
        reached = [objective for at, objective in self.history_of(trial.id) if at <= wall]
        return self.scored.reference.gap(reached[-1]) if reached else None


def median_pace(run: ScoredRun) -> float | None:
    paces = [each.trial.pace for each in run.trials if each.trial.pace]
    return statistics.median(paces) if paces else None


def leeway_of(run: ScoredRun) -> float:
    """Calibration lags behind a pace that swings, and can be off by half of the swing.

    That error is shared by all the trials of one spell, so no paired test sees it as noise.
    """
    paces = sorted(each.trial.pace for each in run.trials if each.trial.pace)
    if not paces:
        return 1.0
    tenth = len(paces) // 10
    return min(math.sqrt(paces[-1 - tenth] / paces[tenth]), _MOST_LEEWAY)


def timed_trials(
    run: ScoredRun, pace: float | None, histories: Histories = lambda _: ()
) -> list[Timed]:
    """Waiting for a core is taken out, computing is scaled to `pace`, and sleeping stays."""
    own_pace, limit, timed = median_pace(run), run.stored.run.time_limit, []
    leeway = leeway_of(run)
    libraries = [run.stored.run.packages.get(name) for name in ("numba", "numpy", "scipy")]
    for scored in run.trials:
        trial = scored.trial
        active = trial.seconds - (trial.queued_seconds or 0)
        computing = active if trial.cpu_seconds is None else min(trial.cpu_seconds, active)
        factor = pace / (trial.pace or own_pace) if pace and own_pace else 1.0
        stopped = trial.was_stopped(limit)
        seconds = max(computing * factor + active - computing, 1e-6)
        cpu = trial.machine.cpu if trial.machine else run.stored.run.cpu
        arithmetic = (IMPORTED,) if trial.configuration.imported else (cpu, *libraries)
        timed.append(Timed(scored, seconds, stopped, arithmetic, histories, leeway))
    return timed
