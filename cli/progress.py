"""Progress: a live display on a terminal, and an occasional line in a log."""

import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Self

from rich.live import Live
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn
from rich.text import Text

from foliobench.cli.output import notice, stderr
from foliobench.judging.solve_result import SolveResult
from foliobench.model.outcome import Outcome
from foliobench.plans.task import Task
from foliobench.reports.optimality import progress_text
from foliobench.reports.table import printable

_LINE_SECONDS = 15.0  # between lines in a log: it shows life without filling the log
_HARNESS_SECONDS = 0.003  # roughly what it takes to verify and store a trial
# The first trials wait for their workers to warm up, and would give a wild estimate.
_SECONDS_BEFORE_ESTIMATE, _SHARE_BEFORE_ESTIMATE = 5.0, 0.05
_QUIET_SECONDS = 2.0  # a solve that ends sooner shows no progress
_NEXT_UNIT_FROM = 90  # seconds or minutes; below this, the larger unit would round too coarsely


def duration(seconds: float) -> str:
    if seconds < _NEXT_UNIT_FROM:
        return f"{seconds:.0f} s"
    if seconds < 60 * _NEXT_UNIT_FROM:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


def _time_left_text(seconds: float) -> str:
    return f"about {duration(seconds)} left at this pace"


class _Bar:
    _LINE = "{done}/{total} trials"  # how a line in a log begins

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
            line = self._LINE.format(done=done, total=self._total)
            notice(f"{line}, {status}" if done < self._total else line)


class SolveProgress:
    """Shows the best value so far. `points` is the number of targets of `solve --frontier`.

    A log gets a line only when something has changed, and at growing intervals.
    """

    def __init__(self, points: int | None = None) -> None:
        self._points, self._last_status = points, ""
        self._began: float | None = None
        self._next_line_at = _QUIET_SECONDS
        self._live = Live(console=stderr, transient=True, auto_refresh=False, redirect_stdout=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def __call__(self, result: SolveResult) -> None:
        if self._began is None:  # starting the worker and compiling do not count
            self._began = time.monotonic() - result.outcome.seconds
        if (seconds := time.monotonic() - self._began) < self._next_line_at:
            return
        status = printable(progress_text(result))
        if self._points and result.task.problem.target_return is None:
            status = f"finding the least risk first, {status}"
        elif self._points:
            status = f"point {result.task.point}/{self._points}, {status}"
        line = f"{duration(seconds)}: {status}"
        if stderr.is_interactive:
            self._live.start()
            self._live.update(Text(line), refresh=True)
        elif status != self._last_status:
            self._last_status, self._next_line_at = status, seconds + min(seconds, _LINE_SECONDS)
            notice(line)


class FrontierProgress(_Bar):
    _LINE = "{done} % of the frontier is proved"

    def __init__(self) -> None:
        super().__init__(100)
        self._last_line -= _LINE_SECONDS - _SECONDS_BEFORE_ESTIMATE  # the first line comes early

    def __call__(self, proved: float, gap: float) -> None:
        """The bar stops at 99, because the result itself is printed at 100."""
        self._show(
            min(int(100 * proved), 99),
            f"and the hypervolume is within {100 * gap:.2g} % of its bound",
        )


class BacktestProgress(_Bar):
    _LINE = "{done}/{total} steps"

    def __init__(self, total: int) -> None:
        super().__init__(total)
        self._began = 0.0

    def __call__(self, done: int) -> None:
        if done == 1:  # the first step includes starting the worker, so it is not timed
            self._began = time.monotonic()
            self._show(done, "estimating the time left")
        else:
            left = (time.monotonic() - self._began) / (done - 1) * (self._total - done)
            self._show(done, _time_left_text(left))


class StudyProgress(_Bar):
    def __call__(self, done: int, best: float | None) -> None:
        self._show(done, "no result yet" if best is None else f"best gap so far {100 * best:.4f} %")


class TrialProgress(_Bar):
    """Estimates the time left from each solver's mean time, since these can differ 1,000-fold."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        super().__init__(len(tasks))
        self._waiting = Counter(task.configuration.label for task in tasks)
        self._finished: Counter[str] = Counter()
        self._seconds: dict[str, float] = defaultdict(float)
        self._began = 0.0

    def __call__(self, task: Task, outcome: Outcome) -> None:
        label = task.configuration.label
        if not self._finished:  # the time spent compiling before the first trial is left out
            self._began = time.monotonic() - outcome.seconds
        self._waiting[label] -= 1
        self._finished[label] += 1
        self._seconds[label] += outcome.seconds + _HARNESS_SECONDS
        status = printable(task.problem.market.name)
        if (left := self._time_left()) is not None:
            status += f", {_time_left_text(left)}"
        self._show(self._finished.total(), status)

    def _time_left(self) -> float | None:
        """The seconds left, or None until enough trials have finished to estimate them."""
        elapsed, waiting = time.monotonic() - self._began, +self._waiting
        if (
            elapsed < _SECONDS_BEFORE_ESTIMATE
            or self._finished.total() < _SHARE_BEFORE_ESTIMATE * self._total
            or not all(self._finished[label] for label in waiting)
        ):
            return None
        work_left = sum(
            count * self._seconds[label] / self._finished[label] for label, count in waiting.items()
        )
        # The rate so far accounts for the number of jobs and any other load on the machine.
        return work_left * elapsed / sum(self._seconds.values())
