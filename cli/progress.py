"""Live progress on a terminal, and a plain line now and then anywhere else."""

import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Self

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from foliobench.cli.output import notice, stderr
from foliobench.model.outcome import Outcome
from foliobench.reports.table import printable
from foliobench.running.task import Task

_LINE_SECONDS = 15.0


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class TrialProgress:
    """The time left comes from each solver's own mean, since solvers differ a thousandfold."""

    def __init__(self, tasks: Sequence[Task], jobs: int) -> None:
        self._total, self._jobs = len(tasks), jobs
        self._waiting = Counter((task.configuration.label, task.time_limit) for task in tasks)
        self._finished: Counter[tuple[str, float]] = Counter()
        self._seconds: dict[tuple[str, float], float] = defaultdict(float)
        self._last_line = time.monotonic()
        self._bar = Progress(
            BarColumn(bar_width=24),
            MofNCompleteColumn(),
            TextColumn("{task.description}", markup=False),
            console=stderr,
            transient=True,
            refresh_per_second=2,
            disable=not stderr.is_interactive,
        )
        self._row = self._bar.add_task(
            "starting; a first run compiles the solvers", total=self._total
        )

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def __call__(self, task: Task, outcome: Outcome) -> None:
        kind = (task.configuration.label, task.time_limit)
        self._waiting[kind] -= 1
        self._finished[kind] += 1
        self._seconds[kind] += outcome.seconds
        done = self._finished.total()
        status = f"{printable(task.problem.market.name)}, about {duration(self._time_left())} left"
        self._bar.update(self._row, completed=done, description=status)
        if self._bar.disable and done == self._total:
            notice(f"{done}/{self._total} trials")
        elif self._bar.disable and time.monotonic() - self._last_line > _LINE_SECONDS:
            self._last_line = time.monotonic()
            notice(f"{done}/{self._total} trials, {status}")

    def _time_left(self) -> float:
        # One imagined trial at the limit stands for what has not been seen yet.
        return sum(
            count * (self._seconds[kind] + kind[1]) / (self._finished[kind] + 1) / self._jobs
            for kind, count in self._waiting.items()
        )
