"""Follows a trial's clock from the harness, to kill a solver that runs past its time limit."""

import time

from foliobench.judging.events import Started
from foliobench.plans.task import Task, grace, wall_limit
from foliobench.workers.stopwatch import process_tree_seconds

_MIN_WAIT_SECONDS = (
    0.02  # between readings of the processor time, so that the harness does not spin
)


class KillTimer:
    def __init__(self, task: Task) -> None:
        self.started: Started | None = None
        self._task, self._processor_seconds = task, 0.0

    def elapsed(self) -> float:
        """The time on the trial's clock. If the worker has died, this is the last reading."""
        if self.started is None:
            return 0.0
        if self._task.clock == "wall":
            return time.monotonic() - self.started.at
        used = process_tree_seconds(self.started.pid) - self.started.processor_seconds
        self._processor_seconds = max(self._processor_seconds, used)
        return self._processor_seconds

    def extended_deadline(self) -> float:
        """The next deadline on the monotonic clock. It is in the past if the solver is overdue."""
        limit = self._task.time_limit
        left = limit + grace(limit) - self.elapsed()
        if self.started is None or self._task.clock == "wall" or left <= 0:
            return 0.0
        return min(
            time.monotonic() + max(left, _MIN_WAIT_SECONDS), self.started.at + wall_limit(limit)
        )

    def remark(self) -> str | None:
        """Explain why a solver was killed before it had used its processor time, if it was."""
        limit = self._task.time_limit
        if self._task.clock == "wall" or self.elapsed() >= limit:
            return None
        return (
            f"it was stopped after {wall_limit(limit):g} s of wall time, although it had used "
            f"only {self.elapsed():.2f} s of processor time"
        )
