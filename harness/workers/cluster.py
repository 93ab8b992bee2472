"""Runs trials on a Dask cluster. Each Dask thread drives an ordinary `Worker`."""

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

CONNECT_SECONDS = 10  # enough for a busy network, and soon enough to report a wrong address
WORKERLESS_SECONDS = 120.0  # time for a cluster to replace the workers that it has lost
_IDLE_SECONDS = 60.0  # an unused solver process ends after this, in case the harness was killed
_POLL_SECONDS = 0.25  # between checks for Ctrl-C and for lost workers
_TRIALS_PER_THREAD = 2  # one runs and one is queued, so that no thread waits for the network
_ATTEMPTS = 3  # a trial that is lost this often is probably the cause
_CONNECTION_LOST = "the connection to the Dask scheduler was lost"


class ClusterPool:
    """A pool on a Dask cluster. It yields each outcome once, even if Dask ran the trial again."""

    def __init__(self, address: str) -> None:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        self._name = uuid.uuid4().hex
        self._markets: dict[Market, Any] = {}
        self._warned_at: float | None = None
        self._numbers = itertools.count()
        try:
            distributed.comm.get_address_host_port(address)  # Client hangs on a bad address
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
        changed, had_workers_at = threading.Event(), time.monotonic()
        while waiting or running:
            stopping = stop.is_set()
            while waiting and len(running) < _TRIALS_PER_THREAD * self.jobs and not stopping:
                future = self._submit(waiting[0])
                running[future] = waiting.popleft()
                future.add_done_callback(lambda _: changed.set())
            if not changed.wait(_POLL_SECONDS):
                had_workers_at = self._check_workers(had_workers_at)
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
        """Submit a trial. Its market is sent once, as a task that Dask can repeat if it is lost."""
        problem, key = task.problem, f"foliobench-{self._name}-{next(self._numbers)}"
        if self._client.status != "running":
            raise RunError(_CONNECTION_LOST)
        if problem.market not in self._markets:
            with warnings.catch_warnings(action="ignore"):  # Dask warns of large arguments
                self._markets[problem.market] = self._client.submit(
                    _Opaque(problem.market).unwrap, key=f"{key}-market"
                )
        arguments = _Opaque((_fields_after_first(problem), _fields_after_first(task)))
        return self._client.submit(
            _run, self._name, self._markets[problem.market], arguments, key=key
        )

    def _threads(self) -> int:
        try:
            return int(sum(self._client.nthreads().values()))
        except Exception:  # distributed raises many different types for this
            raise RunError(_CONNECTION_LOST) from None

    def _check_workers(self, had_workers_at: float) -> float:
        """Return when the cluster last had a worker. Raises RunError if that is too long ago."""
        if threads := self._threads():
            self.jobs = threads
            return time.monotonic()
        if self._warned_at != had_workers_at:
            self._warned_at = had_workers_at
            _log.warning(
                "The Dask cluster has no worker left. Waiting up to %g s for one.",
                WORKERLESS_SECONDS,
            )
        if time.monotonic() - had_workers_at > WORKERLESS_SECONDS:
            raise RunError(f"the Dask cluster has had no worker for {WORKERLESS_SECONDS:g} s")
        return had_workers_at


class _Opaque:
    """A wrapper that stops Dask from taking apart the tuples and dataclasses inside it."""

    def __init__(self, contents: Any) -> None:
        self._contents = contents

    def unwrap(self) -> Any:
        return self._contents


def _fields_after_first(value: Problem | Task) -> list[Any]:
    return [getattr(value, field.name) for field in fields(value)[1:]]


def _result(future: Any, task: Task, attempts: Counter[Task]) -> Outcome | None:
    """The trial's outcome, or None if the trial was lost and should run again."""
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


def _run(pool: str, market: Market, arguments: _Opaque) -> Outcome:
    problem_fields, task_fields = arguments.unwrap()
    with _lock:
        worker = next((each for each, timer in _idle.items() if timer.name == pool), Worker())
        if timer := _idle.pop(worker, None):
            timer.cancel()
        _busy[worker] = pool
    try:
        outcome = worker.run(Task(Problem(market, *problem_fields), *task_fields))
    except BaseException:
        worker.close()
        raise
    finally:
        with _lock:
            del _busy[worker]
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
