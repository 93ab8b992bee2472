"""Live progress on a terminal, and a plain line now and then anywhere else."""

import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Self

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from foliobench.cli.output import notice, stderr
from foliobench.model.outcome import Outcome
from foliobench.plans.task import Task
from foliobench.reports.table import printable

_LINE_SECONDS = 15.0


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class _Bar:
    def __init__(self, total: int) -> None:
        self._total, self._last_line = total, time.monotonic()
        self._bar = Progress(
            BarColumn(bar_width=24),
            MofNCompleteColumn(),
            TextColumn("{task.description}", markup=False),
            console=stderr,
            transient=True,
            refresh_per_second=2,
            disable=not stderr.is_interactive,
        )
        self._row = self._bar.add_task("starting", total=total)

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def _show(self, done: int, status: str) -> None:
        self._bar.update(self._row, completed=done, description=status)
        due = done == self._total or time.monotonic() - self._last_line > _LINE_SECONDS
        if self._bar.disable and due:
            self._last_line = time.monotonic()
            notice(f"{done}/{self._total} trials" + (f", {status}" if done < self._total else ""))


class StudyProgress(_Bar):
    def __call__(self, done: int, best: float | None) -> None:
        self._show(done, "no result yet" if best is None else f"best gap {100 * best:.4f} %")


class TrialProgress(_Bar):
    """The time left comes from each solver's own mean, since solvers differ a thousandfold."""

    def __init__(self, tasks: Sequence[Task], jobs: int) -> None:
        super().__init__(len(tasks))
        self._jobs = jobs
        self._waiting = Counter((task.configuration.label, task.time_limit) for task in tasks)
        self._finished: Counter[tuple[str, float]] = Counter()
        self._seconds: dict[tuple[str, float], float] = defaultdict(float)

    def __call__(self, task: Task, outcome: Outcome) -> None:
        kind = (task.configuration.label, task.time_limit)
        self._waiting[kind] -= 1
        self._finished[kind] += 1
        self._seconds[kind] += outcome.seconds
        status = f"{printable(task.problem.market.name)}, about {duration(self._time_left())} left"
        self._show(self._finished.total(), status)

    def _time_left(self) -> float:
        # One imagined trial at the limit stands for what has not been seen yet.
        return sum(
            count * (self._seconds[kind] + kind[1]) / (self._finished[kind] + 1) / self._jobs
            for kind, count in self._waiting.items()
        )
