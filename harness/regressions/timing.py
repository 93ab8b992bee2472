"""Calibrates times, so that they do not depend on the load or the speed of the machine.

The pace is the time that a worker took for a fixed workload, shortly before a trial.
"""

import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass

from foliobench.scoring.curves import History
from foliobench.scoring.trials import ScoredRun, ScoredTrial
from foliobench.store.records import IMPORTED

HistoryLookup = Callable[[int], History]  # from a trial's id
# With this cap, a solver that is twice as slow always fails, since 1.4 × 1.2 = 1.68.
_MAX_CALIBRATION_ERROR = 1.2
_MIN_SECONDS = 1e-6  # keeps a ratio of times finite


@dataclass(frozen=True)
class TimedTrial:
    scored: ScoredTrial
    seconds: float  # calibrated
    stopped: bool  # by the time limit
    platform: tuple[str | None, ...]  # the CPU, then the versions of libraries; all affect rounding
    history_of: HistoryLookup
    calibration_error: float  # the factor by which its run's calibration may be off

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


def _calibration_error(run: ScoredRun) -> float:
    """The square root of the ratio of the 90th to the 10th percentile of the run's paces.

    When the machine's speed varies, the measured pace lags behind and can be off by half of the
    variation. Consecutive trials share that error, so a paired test does not see it as noise.
    """
    paces = sorted(each.trial.pace for each in run.trials if each.trial.pace)
    if not paces:
        return 1.0
    tenth = len(paces) // 10
    return min(math.sqrt(paces[-1 - tenth] / paces[tenth]), _MAX_CALIBRATION_ERROR)


def timed_trials(
    run: ScoredRun, pace: float | None, histories: HistoryLookup = lambda _: ()
) -> list[TimedTrial]:
    """Removes time spent waiting for a core, scales processor time to `pace`, and keeps sleep."""
    own_pace, limit, timed = median_pace(run), run.stored.run.time_limit, []
    calibration_error = _calibration_error(run)
    libraries = [run.stored.run.packages.get(name) for name in ("numba", "numpy", "scipy")]
    for scored in run.trials:
        trial = scored.trial
        active = trial.seconds - (trial.queued_seconds or 0)
        computing = active if trial.cpu_seconds is None else min(trial.cpu_seconds, active)
        factor = pace / (trial.pace or own_pace) if pace and own_pace else 1.0
        cpu = trial.machine.cpu if trial.machine else run.stored.run.cpu
        timed.append(
            TimedTrial(
                scored=scored,
                seconds=max(computing * factor + active - computing, _MIN_SECONDS),
                stopped=trial.was_stopped(limit),
                platform=(IMPORTED,) if trial.configuration.imported else (cpu, *libraries),
                history_of=histories,
                calibration_error=calibration_error,
            )
        )
    return timed
