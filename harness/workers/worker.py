"""A worker runs one trial at a time, and starts a new process whenever it loses the old one."""

import itertools
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from foliobench.adapter.kernels import NeededKernels
from foliobench.judging.events import Ended, Event, Started
from foliobench.judging.judge import Judge
from foliobench.model import Market
from foliobench.model.outcome import Outcome
from foliobench.plans.task import Task, grace
from foliobench.workers import compiler, messages
from foliobench.workers.kill_timer import KillTimer
from foliobench.workers.machine import default_memory_limit, this_machine
from foliobench.workers.process import ProcessEnded, WorkerProcess

WARM_UP_SECONDS = 300.0  # enough for a solver to compile itself; beyond it, it is taken to hang
_MARKET_BYTES = (
    128 << 20
)  # of covariances that a process keeps; they count towards its memory limit
_EXIT_SECONDS = 1.0  # for the supervisor to notice a crash, so that it can report the cause


class Interrupted(Exception):
    """The worker was told to stop, and its trial did not finish."""

    def __init__(self, outcome: Outcome | None = None) -> None:
        """`outcome` is what the trial had reported so far, or None if no trial had begun."""
        super().__init__()
        self.outcome = outcome


class Worker:
    def __init__(self, uncompiled: bool = False) -> None:
        """With `uncompiled`, kernels run as plain Python, which is hundreds of times slower."""
        self._uncompiled = uncompiled
        self._loaded: set[NeededKernels] = set()
        self._process: WorkerProcess | None = None
        self._lock, self._interrupted = threading.Lock(), False
        self._warm: set[messages.WarmUp] = set()
        self._cannot_start: dict[tuple[messages.WarmUp, NeededKernels], Ended] = {}
        self._markets: dict[Market, int] = {}
        self._market_keys = itertools.count()

    @property
    def is_running(self) -> bool:
        return self._process is not None

    def run(self, task: Task, listener: Callable[[Event], None] | None = None) -> Outcome:
        """Run and verify one trial. `listener` gets each event as it arrives, unverified."""
        judge = Judge(task.problem, task.time_limit, task.evaluations)

        def on_event(event: Event) -> None:
            judge.record(event)
            if listener:
                listener(event)

        self._match_memory_limit(task)
        ended = self._warm_up(task) or self._solve(task, on_event)
        if not ended.reusable:
            self.close()
            if self._interrupted and ended.failure is not None:
                raise Interrupted(judge.outcome(Ended(ended.seconds, killed=True)))
        return replace(judge.outcome(ended), machine=this_machine())

    def prepare(self, tasks: Sequence[Task]) -> None:
        """Compile what the tasks need now, so that compiling takes no core from a running trial."""
        if tasks:
            self._match_memory_limit(tasks[0])
            needs = list(dict.fromkeys(task.need for task in tasks))
            if not self._load(tasks[0], needs).reusable:
                self.close()

    def must_compile(self, task: Task) -> bool:
        self._match_memory_limit(task)
        ended = self._load_once(task, [task.need])
        if not ended.reusable:
            self.close()
        return bool(ended.missing)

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
        self._loaded.clear()
        self._markets.clear()

    def _match_memory_limit(self, task: Task) -> None:
        if self._process is not None and self._process.memory_limit != _memory_limit(task):
            self.close()

    def _raise_if_interrupted(self) -> None:
        if self._interrupted:
            raise Interrupted

    def _running_process(self, task: Task) -> WorkerProcess:
        with self._lock:
            self._raise_if_interrupted()
            self._process = self._process or WorkerProcess(_memory_limit(task), self._uncompiled)
            return self._process

    def _warm_up(self, task: Task) -> Ended | None:
        """Get the solver ready. If that fails, return the `Ended` that each of its trials gets."""
        solver = task.configuration
        order = messages.WarmUp(solver.location, solver.params, solver.source_digest)
        if (order, task.need) in self._cannot_start:
            return self._cannot_start[order, task.need]
        ended = self._load(task, [task.need])
        if ended.failure is None and order not in self._warm:
            ended = self._request(task, order)
        if ended.failure is None and ended.declined is None:
            self._warm.add(order)
            return None
        ended = replace(ended, failure=ended.failure and f"while warming up: {ended.failure}")
        self._cannot_start[order, task.need] = replace(ended, reusable=True)
        return ended

    def _load(self, task: Task, needs: Sequence[NeededKernels]) -> Ended:
        """Load kernels. Other processes compile them, since compiling may need more memory."""
        ended = self._load_once(task, needs)
        if ended.missing and not ended.cache_unusable:
            with compiler.compiling_turn(self._raise_if_interrupted):
                if missing := self._load_once(task, needs).missing:
                    compiler.compile_groups(missing, self._raise_if_interrupted)
            ended = self._load_once(task, needs)
        if ended.missing:
            self._raise_if_interrupted()
            if ended.cache_unusable:
                compiler.give_up_on_cache()
            compiler.warn_of_lost_work()
            ended = self._load_once(task, needs, compile=True)
        return ended

    def _load_once(
        self, task: Task, needs: Sequence[NeededKernels], compile: bool = False
    ) -> Ended:
        wanted = tuple(need for need in needs if need not in self._loaded)
        if not wanted:
            return Ended(0.0)
        ended = self._request(task, messages.LoadKernels(wanted, compile))
        if ended.failure is None and not ended.missing:
            self._loaded.update(wanted)
        return ended

    def _request(self, task: Task, order: messages.LoadKernels | messages.WarmUp) -> Ended:
        process = self._running_process(task)
        process.deadline = time.monotonic() + WARM_UP_SECONDS
        try:
            process.send(order)
            overdue = Ended(0.0, failure=f"it took over {WARM_UP_SECONDS:g} s", reusable=False)
            return next((event for event in process.events() if isinstance(event, Ended)), overdue)
        except ProcessEnded:
            return Ended(0.0, failure=process.stop(wait=_EXIT_SECONDS), reusable=False)

    def _solve(self, task: Task, on_event: Callable[[Event], None]) -> Ended:
        process, timer = self._running_process(task), KillTimer(task)
        try:
            process.send(_solve_order(task, self._send_market(task.problem.market, process)))
            process.deadline = time.monotonic() + WARM_UP_SECONDS
            while process.deadline > time.monotonic():
                for event in process.events():
                    if isinstance(event, Ended):
                        return event
                    if isinstance(event, Started):
                        timer.started = event
                        process.deadline = event.at + task.time_limit + grace(task.time_limit)
                    on_event(event)
                process.deadline = timer.extended_deadline()
        except ProcessEnded:
            ended = Ended(timer.elapsed(), failure=process.stop(wait=_EXIT_SECONDS), reusable=False)
        else:
            # A solver that slept is charged the whole limit, or hanging would look fast.
            seconds = max(timer.elapsed(), task.time_limit)
            ended = Ended(seconds, killed=True, reusable=False, remark=timer.remark())
            process.stop()
        # If it was the harness that stalled, the trial may have ended in time after all.
        for event in process.sent_events():
            if isinstance(event, Ended):
                return replace(event, reusable=False)
            on_event(event)
        return ended

    def _send_market(self, market: Market, process: WorkerProcess) -> int:
        """Send the market unless the process has it, and return its key. The oldest are dropped."""
        if market not in self._markets:
            self._markets[market] = next(self._market_keys)
            forget = []
            while len(self._markets) > 1 and self._market_bytes() > _MARKET_BYTES:
                forget.append(self._markets.pop(next(iter(self._markets))))
            process.send(
                messages.KeepMarket(self._markets[market], market.for_solvers(), tuple(forget))
            )
        return self._markets[market]

    def _market_bytes(self) -> int:
        return sum(market.covariance.nbytes for market in self._markets)


def _solve_order(task: Task, market_key: int) -> messages.Solve:
    problem = task.problem
    return messages.Solve(
        location=task.configuration.location,
        params=task.configuration.params,
        market=market_key,
        constraints=problem.constraints,
        aim=(problem.target_return, problem.variance_cap, problem.risk_weight, problem.axes),
        seed=task.solver_seed,
        time_limit=task.time_limit,
        evaluations=task.evaluations,
        clock=task.clock,
    )


def _memory_limit(task: Task) -> int:
    return task.memory_limit or default_memory_limit()
