"""Runs one trial at a time under the clock, and replaces its process whenever that is lost."""

import itertools
import logging
import threading
import time
from dataclasses import replace

from foliobench.judging.events import (
    Ended,
    Started,
)
from foliobench.judging.judge import Judge
from foliobench.model import Market
from foliobench.model.outcome import Outcome
from foliobench.plans.task import Task, grace
from foliobench.workers import messages
from foliobench.workers.machine import default_memory_limit, this_machine
from foliobench.workers.process import ProcessEnded, WorkerProcess

_log = logging.getLogger(__name__)

WARM_UP_SECONDS = 300.0
_MARKET_BYTES = 128 << 20


class Interrupted(Exception):
    """The worker was told to stop, and its trial did not finish."""


class Worker:
    def __init__(self, announce: bool = False) -> None:
        """With `announce`, a long warm-up is explained in the log."""
        self._announce = announce
        self._process: WorkerProcess | None = None
        self._lock, self._interrupted = threading.Lock(), False
        self._warm: set[messages.WarmUp] = set()
        self._cannot_start: dict[messages.WarmUp, Ended] = {}
        self._markets: dict[Market, int] = {}
        self._market_keys = itertools.count()

    def run(self, task: Task) -> Outcome:
        judge = Judge(task.problem, task.time_limit, task.evaluations)
        if self._process is not None and self._process.memory_limit != _memory_limit(task):
            self.close()
        ended = self._warm_up(task) or self._solve(task, judge)
        if not ended.reusable:
            self.close()
            if self._interrupted and ended.failure is not None:
                raise Interrupted
        return replace(judge.verdict(ended), machine=this_machine())

    def interrupt(self) -> None:
        """Make `run` give up. Any thread may call this."""
        with self._lock:
            self._interrupted = True
            if self._process is not None:
                self._process.interrupt()

    def close(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process is not None:
            process.stop()
            process.close()
        self._warm.clear()
        self._markets.clear()

    def _running_process(self, task: Task) -> WorkerProcess:
        with self._lock:
            if self._interrupted:
                raise Interrupted
            self._process = self._process or WorkerProcess(_memory_limit(task))
            return self._process

    def _warm_up(self, task: Task) -> Ended | None:
        """None once the solver is ready; otherwise the end of each of its trials."""
        solver = task.configuration
        order = messages.WarmUp(solver.location, solver.params, solver.source_digest)
        if order in self._warm or order in self._cannot_start:
            return self._cannot_start.get(order)
        process = self._running_process(task)
        process.deadline = time.monotonic() + WARM_UP_SECONDS
        waiting = threading.Timer(
            3.0, _log.info, ["Compiling %s; this happens once.", solver.solver]
        )
        if self._announce:
            waiting.start()
        try:
            process.send(order)
            overdue = Ended(0.0, failure=f"not done in {WARM_UP_SECONDS:g} s", reusable=False)
            ended = next((event for event in process.events() if isinstance(event, Ended)), overdue)
        except ProcessEnded:
            ended = Ended(0.0, failure=process.stop(patience=1.0), reusable=False)
        finally:
            waiting.cancel()
        if ended.failure is None and ended.declined is None:
            self._warm.add(order)
            return None
        ended = replace(ended, failure=ended.failure and f"while warming up: {ended.failure}")
        self._cannot_start[order] = replace(ended, reusable=True)
        return ended

    def _solve(self, task: Task, judge: Judge) -> Ended:
        process, problem = self._running_process(task), task.problem
        start = None
        try:
            process.send(
                messages.Solve(
                    task.configuration.location,
                    task.configuration.params,
                    self._key_of(problem.market, process),
                    problem.constraints,
                    (problem.target_return, problem.variance_cap, problem.risk_weight),
                    task.solver_seed,
                    task.time_limit,
                    task.evaluations,
                )
            )
            process.deadline = time.monotonic() + WARM_UP_SECONDS
            for event in process.events():
                if isinstance(event, Ended):
                    return event
                if isinstance(event, Started):
                    start = event.at
                    process.deadline = start + task.time_limit + grace(task.time_limit)
                judge.hear(event)
        except ProcessEnded:
            ended = Ended(_since(start), failure=process.stop(patience=1.0), reusable=False)
        else:
            ended = Ended(_since(start), killed=True, reusable=False)
            process.stop()
        # If it was the harness that stalled, the trial may have ended in time after all.
        for event in process.sent_events():
            if isinstance(event, Ended):
                return replace(event, reusable=False)
            judge.hear(event)
        return ended

    def _key_of(self, market: Market, process: WorkerProcess) -> int:
        """Send the market unless the process holds it; the oldest make room for it."""
        if market not in self._markets:
            self._markets[market] = next(self._market_keys)
            forget = []
            while len(self._markets) > 1 and self._market_bytes() > _MARKET_BYTES:
                forget.append(self._markets.pop(next(iter(self._markets))))
            process.send(messages.Keep(self._markets[market], market, tuple(forget)))
        return self._markets[market]

    def _market_bytes(self) -> int:
        return sum(market.covariance.nbytes for market in self._markets)


def _memory_limit(task: Task) -> int:
    """By default, a core's share of the machine's memory."""
    return task.memory_limit or default_memory_limit()


def _since(start: float | None) -> float:
    return 0.0 if start is None else time.monotonic() - start
