"""The harness's own view of a running trial's clock, by which it kills a solver that overruns."""

import time

from foliobench.judging.events import Started
from foliobench.plans.task import Task, grace, wall_limit
from foliobench.workers.stopwatch import family_seconds

_LEAST_WAIT = 0.02  # seconds between two looks at the processor time


class KillTimer:
    def __init__(self, task: Task) -> None:
        self.started: Started | None = None
        self._task, self._processor_seconds = task, 0.0

    def elapsed(self) -> float:
        """On the trial's clock. Of a worker that has died, it is the latest time that was seen."""
        if self.started is None:
            return 0.0
        if self._task.clock == "wall":
            return time.monotonic() - self.started.at
        used = family_seconds(self.started.pid) - self.started.processor_seconds
        self._processor_seconds = max(self._processor_seconds, used)
        return self._processor_seconds

    def extended_deadline(self) -> float:
        """On the monotonic clock. It lies in the past if the solver has to be killed."""
        limit = self._task.time_limit
        left = limit + grace(limit) - self.elapsed()
        if self.started is None or self._task.clock == "wall" or left <= 0:
            return 0.0
        return min(time.monotonic() + max(left, _LEAST_WAIT), self.started.at + wall_limit(limit))

    def remark(self) -> str | None:
        """Why a solver was killed before its time was up."""
        limit = self._task.time_limit
        if self._task.clock == "wall" or self.elapsed() >= limit:
            return None
        return (
            f"it was stopped after {wall_limit(limit):g} s of wall time, having used only "
            f"{self.elapsed():.2f} s of processor time"
        )
