"""Running many trials at a time."""

import logging
import queue
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Protocol, Self

from foliobench.errors import InputError
from foliobench.model.outcome import Outcome
from foliobench.plans.task import Task
from foliobench.workers.machine import default_jobs, usable_cores
from foliobench.workers.worker import Interrupted, Worker

_log = logging.getLogger(__name__)

_Finished = tuple[Task, Outcome, threading.Event]
_LONGEST_WAIT = 0.25


class Pool(Protocol):
    """Somewhere to run trials, `jobs` at a time. Leaving it stops whatever still runs."""

    jobs: int

    def __enter__(self) -> Self: ...

    def __exit__(self, *_: object) -> None: ...

    def run(self, tasks: Iterable[Task], stop: threading.Event) -> Iterator[tuple[Task, Outcome]]:
        """Outcomes as trials end. Once `stop` is set, only those already finished still come."""


def open_pool(jobs: int | None, scheduler: str | None) -> Pool:
    if scheduler is None:
        return LocalPool(jobs)
    if jobs is not None:
        raise InputError("--jobs is for local workers: a cluster runs one trial on each thread")
    try:
        from foliobench.workers.cluster import ClusterPool
    except ImportError:
        raise InputError("--scheduler needs foliobench's `dask` extra (distributed)") from None
    return ClusterPool(scheduler)


class LocalPool:
    """Each worker is minded by a thread, so that storing a result never delays a kill.

    A worker waits while its result is stored: that work then takes its core, and not a solver's.
    """

    def __init__(self, jobs: int | None = None) -> None:
        jobs = default_jobs() if jobs is None else jobs
        if jobs < 1:
            raise InputError(f"the number of jobs must be at least 1, got {jobs}")
        if jobs > usable_cores():
            _log.warning(
                "%d jobs share %d cores, so that each trial gets less than its limit's worth.",
                jobs,
                usable_cores(),
            )
        self.jobs = jobs
        self._workers = [Worker() for _ in range(jobs)]
        self._threads: list[threading.Thread] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._interrupt()
        for worker in self._workers:
            worker.close()

    def run(self, tasks: Iterable[Task], stop: threading.Event) -> Iterator[tuple[Task, Outcome]]:
        tasks = list(tasks)
        waiting = deque(tasks)
        finished: queue.SimpleQueue[_Finished | Exception | None] = queue.SimpleQueue()

        def mind(worker: Worker) -> None:
            try:
                worker.prepare(tasks)
                while (task := _take(waiting)) is not None:
                    taken = threading.Event()
                    finished.put((task, worker.run(task), taken))
                    taken.wait(_LONGEST_WAIT)
            except Interrupted:
                pass
            except Exception as error:
                finished.put(error)
            finally:
                finished.put(None)

        self._threads = [threading.Thread(target=mind, args=(each,)) for each in self._workers]
        for thread in self._threads:
            thread.start()
        working = len(self._threads)
        while working:
            if stop.is_set():
                waiting.clear()
                self._interrupt()
            try:
                item = finished.get(timeout=0.1)
            except queue.Empty:
                continue
            if isinstance(item, Exception):
                raise item
            if item is None:
                working -= 1
            else:
                yield item[:2]
                item[2].set()

    def _interrupt(self) -> None:
        for worker in self._workers:
            worker.interrupt()
        for thread in self._threads:
            thread.join()


def _take(waiting: deque[Task]) -> Task | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
