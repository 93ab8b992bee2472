"""Trials on a Dask cluster. Each of its threads minds one ordinary `Worker`, kill and all."""

import contextlib
import itertools
import logging
import threading
import time
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import Any, Self

import distributed

from foliobench.errors import InputError, RunError
from foliobench.model import Market, Problem
from foliobench.model.outcome import Outcome
from foliobench.plans.task import Task
from foliobench.workers.worker import Worker

_log = logging.getLogger(__name__)

CONNECT_SECONDS = 10
WORKERLESS_SECONDS = 120.0
_IDLE_SECONDS = 60.0
_ATTEMPTS = 3


class ClusterPool:
    """Only the harness stores results, and each once, however often Dask had to run it."""

    def __init__(self, address: str) -> None:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        self._name = uuid.uuid4().hex
        self._markets: dict[Market, Any] = {}
        self._warned_at: float | None = None
        self._numbers = itertools.count()
        try:
            distributed.comm.get_address_host_port(address)  # a client that fails on it hangs
            self._client = distributed.Client(
                address, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except ValueError as error:
            raise InputError(f"{address!r} is not a scheduler's address: {error}") from None
        except OSError:
            raise RunError(f"no Dask scheduler answers at {address}") from None
        try:
            self._client.wait_for_workers(1, timeout=CONNECT_SECONDS)
            self.jobs = self._threads()
            self._client.run(_stop_workers, self._name)  # fails where foliobench is missing
        except (TimeoutError, ImportError) as error:
            self._client.close()
            raise RunError(f"{address} needs workers with foliobench installed: {error}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(Exception):  # the cluster may be what failed
            if self._client.status == "running":
                self._client.run(_stop_workers, self._name, on_error="ignore")
        self._client.close()

    def run(self, tasks: Iterable[Task], stop: threading.Event) -> Iterator[tuple[Task, Outcome]]:
        waiting, attempts = deque(tasks), Counter[Task]()
        running: dict[Any, Task] = {}
        changed, staffed_at = threading.Event(), time.monotonic()
        while waiting or running:
            stopping = stop.is_set()
            while waiting and len(running) < 2 * self.jobs and not stopping:
                future = self._submit(waiting[0])
                running[future] = waiting.popleft()
                future.add_done_callback(lambda _: changed.set())
            if not changed.wait(0.25):
                staffed_at = self._check_staff(staffed_at)
            changed.clear()
            for future in [each for each in running if each.done()]:
                task = running.pop(future)
                if (outcome := _result(future, task, attempts)) is None:
                    waiting.appendleft(task)
                else:
                    yield task, outcome
            if stopping:
                return

    def _submit(self, task: Task) -> Any:
        """A market travels once, as a task of its own that Dask can repeat if it is lost."""
        problem, key = task.problem, f"foliobench-{self._name}-{next(self._numbers)}"
        if self._client.status != "running":
            raise RunError("the connection to the Dask scheduler was lost")
        if problem.market not in self._markets:
            with warnings.catch_warnings(action="ignore"):  # about its size
                self._markets[problem.market] = self._client.submit(
                    _Parcel(problem.market).open, key=f"{key}-market"
                )
        parcel = _Parcel((_without_first(problem), _without_first(task)))
        return self._client.submit(_run, self._name, self._markets[problem.market], parcel, key=key)

    def _threads(self) -> int:
        try:
            return int(sum(self._client.nthreads().values()))
        except Exception:  # distributed has a dozen ways to say so
            raise RunError("the connection to the Dask scheduler was lost") from None

    def _check_staff(self, staffed_at: float) -> float:
        if threads := self._threads():
            self.jobs = threads
            return time.monotonic()
        if self._warned_at != staffed_at:
            self._warned_at = staffed_at
            _log.warning(
                "The Dask cluster has no worker left: waiting up to %g s for one.",
                WORKERLESS_SECONDS,
            )
        if time.monotonic() - staffed_at > WORKERLESS_SECONDS:
            raise RunError(f"the Dask cluster has had no worker for {WORKERLESS_SECONDS:g} s")
        return staffed_at


class _Parcel:
    """Keeps Dask from taking apart the tuples and dataclasses inside."""

    def __init__(self, contents: Any) -> None:
        self._contents = contents

    def open(self) -> Any:
        return self._contents


def _without_first(value: Problem | Task) -> list[Any]:
    return [getattr(value, field.name) for field in fields(value)[1:]]


def _result(future: Any, task: Task, attempts: Counter[Task]) -> Outcome | None:
    """None if the trial was lost and should run again."""
    try:
        outcome: Outcome = future.result(timeout=CONNECT_SECONDS)
    except Exception as error:
        attempts[task] += 1
        if attempts[task] < _ATTEMPTS:
            return None
        raise RunError(f"the cluster lost a trial {_ATTEMPTS} times: {error!r}") from None
    return outcome


# What follows runs on the cluster.

_lock = threading.Lock()
_idle: dict[Worker, threading.Timer] = {}
_busy: dict[Worker, str] = {}


def _run(pool: str, market: Market, parcel: _Parcel) -> Outcome:
    posed, rest = parcel.open()
    with _lock:
        worker = next((each for each, timer in _idle.items() if timer.name == pool), Worker())
        if timer := _idle.pop(worker, None):
            timer.cancel()
        _busy[worker] = pool
    try:
        outcome = worker.run(Task(Problem(market, *posed), *rest))
    except BaseException:
        worker.close()
        raise
    finally:
        with _lock:
            del _busy[worker]
    # A harness that was killed cannot say that it is done.
    timer = threading.Timer(_IDLE_SECONDS, _retire, [worker])
    timer.name, timer.daemon = pool, True
    with _lock:
        _idle[worker] = timer
        timer.start()
    return outcome


def _retire(worker: Worker) -> None:
    with _lock:
        timer = _idle.pop(worker, None)
    if timer is not None:
        timer.cancel()
        worker.close()


def _stop_workers(pool: str) -> None:
    with _lock:
        busy = [worker for worker, owner in _busy.items() if owner == pool]
        idle = [worker for worker, timer in _idle.items() if timer.name == pool]
    for worker in busy:
        worker.interrupt()
    for worker in idle:
        _retire(worker)
