"""The workers that run an analyst's trials, which can be watched and stopped."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial

from foliobench.judging.events import Event, Started
from foliobench.judging.judge import Judge
from foliobench.model.outcome import Outcome, Status
from foliobench.plans.task import Task
from foliobench.workers.worker import Interrupted, Worker

STRONGEST = "perspective-bnb"
_UNCOMPILED_ASSETS, _UNCOMPILED_SECONDS = 250, 3.0
_POLL_SECONDS = 0.1  # between looks at how far it has got, and at whether the user wants to stop

Watcher = Callable[[Outcome], None]


class Desk:
    """Once `stop` is set, each trial ends at once with what it has, and no other begins."""

    def __init__(self, stop: threading.Event | None = None) -> None:
        self.stop = stop or threading.Event()
        self._workers = [Worker()]
        self._uncompiled: Worker | None = Worker(uncompiled=True)  # until it fails to prove one

    def run(self, task: Task, watcher: Watcher | None = None) -> Outcome:
        """`watcher` is given the verified best so far, again and again.

        A small proof is done in Python sooner than it is compiled, and so that is tried first.
        """
        attempt = None
        if self._uncompiled and self._is_worth_trying(self._uncompiled, task):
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
        """A worker for each. `listener` gets a task's position and event, in that task's thread."""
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

    def _is_worth_trying(self, uncompiled: Worker, task: Task) -> bool:
        solver, size = task.configuration, task.problem.market.size
        if solver.solver != STRONGEST or not solver.built_in or size > _UNCOMPILED_ASSETS:
            return False
        if self.stop.is_set():
            return False
        return uncompiled.is_running or self._workers[0].must_compile(task)

    def _watch(self, worker: Worker, task: Task, watcher: Watcher | None) -> Outcome:
        if watcher is None:
            return self._wait_for([partial(_run, worker, task, None)])[0]
        judge, began = Judge(task.problem, task.time_limit, task.evaluations), None

        def hear(event: Event) -> None:
            nonlocal began
            began = event.at if isinstance(event, Started) else began
            judge.hear(event)

        def look() -> None:
            if began is not None:
                watcher(judge.so_far(time.monotonic() - began))

        return self._wait_for([partial(_run, worker, task, hear)], look)[0]

    def _wait_for(
        self, trials: Sequence[Callable[[], Outcome]], look: Callable[[], None] = lambda: None
    ) -> list[Outcome]:
        if self.stop.is_set():
            return [_NOT_BEGUN] * len(trials)
        with ThreadPoolExecutor(len(trials)) as threads:
            running = [threads.submit(each) for each in trials]
            try:
                while wait(running, _POLL_SECONDS).not_done and not self.stop.is_set():
                    look()
            finally:
                if not all(each.done() for each in running):
                    for worker in self._all_workers():
                        worker.interrupt()
        return [each.result() for each in running]

    def _all_workers(self) -> list[Worker]:
        return [*self._workers, *filter(None, [self._uncompiled])]


_NOT_BEGUN = Outcome(Status.NO_SOLUTION, 0.0)


def _run(worker: Worker, task: Task, listener: Callable[[Event], None] | None) -> Outcome:
    try:
        return worker.run(task, listener)
    except Interrupted as interrupted:
        return interrupted.outcome or _NOT_BEGUN
