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
from foliobench.workers.machine import checked_jobs, usable_cores
from foliobench.workers.worker import Interrupted, Worker

_log = logging.getLogger(__name__)

_Finished = tuple[Task, Outcome, threading.Event]
_MAX_STORING_SECONDS = 0.25  # a worker waits no longer for its result to be stored
_POLL_SECONDS = 0.1  # between checks for Ctrl-C; too short for a user to notice


class Pool(Protocol):
    """Runs trials, `jobs` at a time. Leaving its `with` block stops those that still run."""

    jobs: int

    def __enter__(self) -> Self: ...

    def __exit__(self, *_: object) -> None: ...

    def run(self, tasks: Iterable[Task], stop: threading.Event) -> Iterator[tuple[Task, Outcome]]:
        """Yield each outcome as its trial ends. Once `stop` is set, unfinished trials are lost."""


def open_pool(jobs: int | None, scheduler: str | None) -> Pool:
    if scheduler is None:
        return LocalPool(jobs)
    if jobs is not None:
        raise InputError(
            "--jobs cannot be used with --scheduler, because a cluster runs one trial on each of "
            "its threads"
        )
    try:
        from foliobench.workers.cluster import ClusterPool
    except ImportError:
        raise InputError("--scheduler needs Dask. Install foliobench's `dask` extra") from None
    return ClusterPool(scheduler)


class LocalPool:
    """Workers on this machine. Each has its own thread, so storing a result never delays a kill.

    A worker waits while its result is stored, so that storing uses its core and not another's.
    """

    def __init__(self, jobs: int | None = None) -> None:
        jobs = checked_jobs(jobs)
        if jobs > usable_cores():
            _log.warning(
                "%d jobs share %d cores, so a trial gets less computing time than its time limit.",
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

        def drive(worker: Worker) -> None:
            try:
                worker.prepare(tasks)
                while (task := _take(waiting)) is not None:
                    stored = threading.Event()
                    finished.put((task, worker.run(task), stored))
                    stored.wait(_MAX_STORING_SECONDS)
            except Interrupted:
                pass
            except Exception as error:
                finished.put(error)
            finally:
                finished.put(None)

        self._threads = [threading.Thread(target=drive, args=(each,)) for each in self._workers]
        for thread in self._threads:
            thread.start()
        working = len(self._threads)
        while working:
            if stop.is_set():
                waiting.clear()
                self._interrupt()
            try:
                item = finished.get(timeout=_POLL_SECONDS)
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
