"""The workers for `solve`, `frontier` and `backtest`, whose trials can be watched and stopped."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial

from foliobench.errors import RunError
from foliobench.judging.events import Event, Started
from foliobench.judging.judge import Judge
from foliobench.model.outcome import ANSWERS, Outcome, Status
from foliobench.plans.task import Task
from foliobench.workers.worker import Interrupted, Worker

EXACT_SOLVER = "perspective-bnb"  # the default solver, which also proves references
# Limits on the attempt in plain Python. A longer attempt would prove more, but delay compiling.
_UNCOMPILED_ASSETS, _UNCOMPILED_SECONDS = 250, 3.0
_POLL_SECONDS = 0.1  # between checks for progress and for Ctrl-C; too short for a user to notice
_NOT_STARTED = Outcome(Status.NO_SOLUTION, 0.0)

Watcher = Callable[[Outcome], None]


class SolverSession:
    """Runs trials outside any benchmark, and keeps its workers between them.

    Once `stop` is set, a running trial ends with its best portfolio so far, and no other starts.
    """

    def __init__(self, stop: threading.Event | None = None) -> None:
        self.stop = stop or threading.Event()
        self._workers = [Worker()]
        self._uncompiled: Worker | None = Worker(uncompiled=True)  # until it fails to prove one

    def run(self, task: Task, watcher: Watcher | None = None) -> Outcome:
        """Run one trial, and call `watcher` regularly with the best verified result so far.

        If the kernels are not compiled yet, the trial is first tried in plain Python, which proves
        a small problem in less time than compiling takes.
        """
        attempt = None
        if self._uncompiled and self._should_try_uncompiled(self._uncompiled, task):
            brief = replace(task, time_limit=min(task.time_limit, _UNCOMPILED_SECONDS))
            attempt = self._watch(self._uncompiled, brief, None)
            if attempt.status in (Status.OPTIMAL, Status.INFEASIBLE):
                return attempt
            self._uncompiled.close()
            self._uncompiled = None
        outcome = self._watch(self._workers[0], task, watcher)
        if self.stop.is_set() and attempt and attempt.portfolio and not outcome.portfolio:
            return attempt
        return outcome

    def run_together(
        self, tasks: Sequence[Task], listener: Callable[[int, Event], None]
    ) -> list[Outcome]:
        """Run the tasks in parallel, each on its own worker.

        `listener` is called with a task's index and each of its events, from that task's thread.
        """
        self._workers += [Worker() for _ in tasks[len(self._workers) :]]
        return self._wait_for(
            [
                partial(_run, self._workers[place], task, partial(listener, place))
                for place, task in enumerate(tasks)
            ]
        )

    def close(self) -> None:
        for worker in self._all_workers():
            worker.close()

    def _should_try_uncompiled(self, uncompiled: Worker, task: Task) -> bool:
        solver, size = task.configuration, task.problem.market.size
        if solver.solver != EXACT_SOLVER or not solver.built_in or size > _UNCOMPILED_ASSETS:
            return False
        if self.stop.is_set():
            return False
        return uncompiled.is_running or self._workers[0].must_compile(task)

    def _watch(self, worker: Worker, task: Task, watcher: Watcher | None) -> Outcome:
        if watcher is None:
            return self._wait_for([partial(_run, worker, task, None)])[0]
        judge, began = Judge(task.problem, task.time_limit, task.evaluations), None

        def on_event(event: Event) -> None:
            nonlocal began
            began = event.at if isinstance(event, Started) else began
            judge.record(event)

        def on_poll() -> None:
            if began is not None:
                watcher(judge.so_far(time.monotonic() - began))

        return self._wait_for([partial(_run, worker, task, on_event)], on_poll)[0]

    def _wait_for(
        self, trials: Sequence[Callable[[], Outcome]], on_poll: Callable[[], None] = lambda: None
    ) -> list[Outcome]:
        if self.stop.is_set():
            return [_NOT_STARTED] * len(trials)
        with ThreadPoolExecutor(len(trials)) as threads:
            running = [threads.submit(each) for each in trials]
            try:
                while wait(running, _POLL_SECONDS).not_done and not self.stop.is_set():
                    on_poll()
            finally:
                if not all(each.done() for each in running):
                    for worker in self._all_workers():
                        worker.interrupt()
        return [each.result() for each in running]

    def _all_workers(self) -> list[Worker]:
        return [*self._workers, *filter(None, [self._uncompiled])]


def raise_if_failed(solver: str, outcome: Outcome) -> None:
    """Raise RunError if the solver crashed, declined or gave an invalid portfolio."""
    if outcome.status not in (*ANSWERS, Status.NO_SOLUTION):
        raise RunError(f"{solver} ended with the status {outcome.status}: {outcome.message}")


def _run(worker: Worker, task: Task, listener: Callable[[Event], None] | None) -> Outcome:
    try:
        return worker.run(task, listener)
    except Interrupted as interrupted:
        return interrupted.outcome or _NOT_STARTED
