"""The solver process carries out the harness's orders, and stamps each report with the time."""

import faulthandler
import gc
import math
import os
import socket
import sys
import threading
import time
import traceback
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace

import numpy as np
import psutil
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from foliobench.adapter import Claim, Solver, Unsupported
from foliobench.adapter.sweep import highest_target
from foliobench.errors import OUT_OF_MEMORY, RunError
from foliobench.judging.events import (
    Alternatives,
    Bound,
    CurveReport,
    Ended,
    Event,
    Incumbent,
    PopulationReport,
    Series,
    Started,
    Weights,
)
from foliobench.model import Market, Problem
from foliobench.model.bracket import IntervalBound
from foliobench.model.curve import Segment
from foliobench.model.outcome import Usage
from foliobench.plugins.loading import load_solver, source_digest
from foliobench.plugins.programs import RUNNING_PROGRAMS
from foliobench.solvers.compiled.clock_state import count_processor_time
from foliobench.solvers.compiled.groups import CacheUnusable, KernelGroup, NotCompiled, with_needs
from foliobench.workers import messages
from foliobench.workers.meters import Calibrator, Meters, peak_megabytes
from foliobench.workers.stopwatch import Stopwatch, own_process_tree_seconds

# Limits on what one report may add to the database. The rest of it is dropped.
MAX_ALTERNATIVES = 100
MAX_SERIES_LENGTH = 10_000
# The system keeps only one peak for a process. One that has come this close to its memory limit is
# replaced, so that the next trial is not blamed for it.
_REPLACE_AT_MEMORY_SHARE = 0.8
_TRACEBACK_FRAMES = 6  # the innermost ones, which are most likely in the solver's own code


class HarnessLink:
    """The solver process's end of the socket for orders and of the pipe for events."""

    def __init__(self, orders: int, events: int) -> None:
        self._orders, self._events = socket.socket(fileno=orders), os.fdopen(events, "wb")

    def orders(self) -> Iterator[object]:
        buffer = bytearray()
        while received := self._orders.recv(1 << 20):
            buffer += received
            yield from messages.take_messages(buffer)

    def send(self, event: Event) -> None:
        self._events.write(messages.framed(event))
        self._events.flush()
        if isinstance(event, Ended):
            self._orders.sendall(b"!")


class ClockedTrial:
    """The `Trial` that solvers see. Its clock starts when it is made."""

    def __init__(self, link: HarnessLink, order: messages.Solve, size: int) -> None:
        self.seed, self.time_limit = order.seed, order.time_limit
        self.clock = order.clock
        self.evaluations, self.spent = order.evaluations, 0
        self._link, self._size = link, size
        self._lock, self._open = threading.Lock(), True
        count_processor_time(order.clock == "cpu")
        link.send(Started(0.0, time.monotonic(), os.getpid(), own_process_tree_seconds()))
        self.stopwatch = Stopwatch(order.clock)
        self.elapsed = self.stopwatch.elapsed

    def remaining(self) -> float:
        return self.time_limit - self.elapsed()

    def spend(self, evaluations: int) -> None:
        if evaluations > 0:
            self.spent += int(evaluations)
        if self.evaluations is not None and self.spent > self.evaluations:
            self.close()

    def report(self, weights: ArrayLike) -> None:
        sparse = self._sparse(weights)
        self._send(Incumbent(self.elapsed(), sparse, self.spent or None))

    def report_many(self, portfolios: ArrayLike) -> None:
        try:
            dense = np.asarray(portfolios, dtype=np.float64)
            got = f"shape {dense.shape}"
        except (TypeError, ValueError):
            dense = np.empty(())
            got = f"a {type(portfolios).__name__} that is not a table of numbers"
        if dense.shape[:1] == (0,):
            return
        if dense.shape[1:] != (self._size,):
            fault = f"expected a row of {self._size} weights for each portfolio, got {got}"
            self._send(Incumbent(self.elapsed(), Weights(fault=fault), self.spent or None))
            return
        cells = np.flatnonzero(dense != 0)
        rows, assets = np.divmod(cells, self._size)
        sparse = Weights(assets.tobytes(), dense.take(cells).tobytes())
        counts = np.bincount(rows, minlength=len(dense)).tobytes()
        self._send(PopulationReport(self.elapsed(), sparse, self.spent or None, counts))

    def _report_curve(
        self, segments: Sequence[Segment], intervals: Sequence[IntervalBound] = ()
    ) -> None:
        market = set(range(self._size))
        for each in segments:
            known = market.intersection(each.assets)
            if not each.first.shape == each.last.shape == (len(known),) == (len(each.assets),):
                raise ValueError("each end of a segment needs one weight for each of its assets")
        self._send(
            CurveReport(self.elapsed(), tuple(segments), tuple(intervals), self.spent or None)
        )

    def report_bound(self, bound: float) -> None:
        value = float(bound)
        if math.isfinite(value):
            self._send(Bound(self.elapsed(), value))

    def report_alternatives(self, portfolios: Iterable[ArrayLike]) -> None:
        first = zip(range(MAX_ALTERNATIVES), portfolios, strict=False)
        sparse = tuple(self._sparse(weights) for _, weights in first)
        self._send(Alternatives(self.elapsed(), sparse))

    def record(self, name: str, values: Iterable[float]) -> None:
        numbers = tuple(float(v) for _, v in zip(range(MAX_SERIES_LENGTH), values, strict=False))
        if not all(map(math.isfinite, numbers)):
            raise ValueError(f"the series {name!r} holds a value that is not a finite number")
        self._send(Series(self.elapsed(), str(name), numbers))

    def close(self) -> None:
        with self._lock:
            self._open = False

    def _send(self, event: Event) -> None:
        with self._lock:
            if self._open:
                self._link.send(event)

    def _sparse(self, weights: ArrayLike) -> Weights:
        try:
            dense = np.asarray(weights, dtype=np.float64)
            fault = f"expected one weight for each of {self._size} assets, got shape {dense.shape}"
        except (TypeError, ValueError):
            dense = np.empty(0)
            fault = f"expected an array of weights, got a {type(weights).__name__}"
        if dense.shape != (self._size,):
            return Weights(fault=fault)
        assets = dense.nonzero()[0]
        return Weights(assets.tobytes(), dense[assets].tobytes())


def serve(link: HarnessLink, memory_limit: int) -> None:
    """Carry out orders until the harness closes the socket."""
    faulthandler.enable()
    markets: dict[int, Market] = {}
    loaded: set[KernelGroup] = set()
    calibrator = Calibrator()
    for order in link.orders():
        if isinstance(order, messages.KeepMarket):
            markets = {key: kept for key, kept in markets.items() if key not in order.forget}
            markets[order.key] = order.market
        elif isinstance(order, messages.LoadKernels):
            link.send(_load(order, loaded))
        elif isinstance(order, messages.WarmUp):
            link.send(_warm_up(order))
        elif isinstance(order, messages.Solve):
            ended = _solve(link, order, markets[order.market], calibrator.pace())
            link.send(_within_memory(ended, memory_limit))
            gc.collect()  # between trials, so that none pays to free another's model


def _new_solver(location: str, params: str) -> Solver:
    kind = load_solver(location)
    return kind(kind.Params.model_validate_json(params))


def _load(order: messages.LoadKernels, loaded: set[KernelGroup]) -> Ended:
    missing: dict[KernelGroup, NotCompiled] = {}
    try:
        for group in with_needs(group for need in order.needs for group in need.groups()):
            try:
                if group not in loaded:
                    _load_group(group, order.compile)
                loaded.add(group)
            except NotCompiled as miss:
                missing[group] = miss
    except Exception as error:
        return Ended(0.0, failure=_describe(error))
    gc.collect()
    gc.freeze()
    is_unusable = any(isinstance(miss, CacheUnusable) for miss in missing.values())
    return Ended(0.0, missing=tuple(missing), cache_unusable=is_unusable)


def _load_group(group: KernelGroup, may_compile: bool) -> None:
    """Load a group's kernels by running them once. This may raise `NotCompiled`."""
    from foliobench.solvers.compiled.cache import cached_only
    from foliobench.solvers.compiled.compiling import UNCOMPILED

    with nullcontext() if may_compile else cached_only():
        if not UNCOMPILED:
            group.call_kernels()


def _warm_up(order: messages.WarmUp) -> Ended:
    try:
        solver = _new_solver(order.location, order.params)
        if source_digest(order.location) != order.source_digest:
            return Ended(0.0, failure="the solver's code has changed since the run began")
        solver.warm_up()
    except Unsupported as reason:
        return Ended(0.0, declined=str(reason))
    except BaseException as error:
        return Ended(0.0, failure=_describe(error))
    threadpool_limits(1)
    gc.collect()
    gc.freeze()
    return Ended(0.0)


def _solve(link: HarnessLink, order: messages.Solve, market: Market, pace: float) -> Ended:
    problem = Problem(market, order.constraints, *order.aim)
    if problem.axes and load_solver(order.location)._is_swept(problem):
        with suppress(RunError):  # the sweep will raise it again
            highest_target(problem)
    threads, meters = threading.active_count(), Meters.read()
    claim = declined = failure = None
    trial = ClockedTrial(link, order, market.size)
    try:
        claim = _as_claim(_new_solver(order.location, order.params)._begin(problem, trial))
    except Unsupported as reason:
        declined = str(reason)
    except BaseException as error:
        failure = _describe(error)
    wall, cpu = trial.stopwatch.stop()
    trial.close()
    seconds, queued = cpu, 0.0
    if order.clock == "wall":
        seconds, queued = wall, meters.seconds_without_core(wall, cpu)
    usage = Usage(cpu, queued_seconds=queued, pace=pace, evaluations=trial.spent or None)
    reusable = threading.active_count() <= threads and not _has_children()
    return Ended(
        seconds, usage=usage, claim=claim, declined=declined, failure=failure, reusable=reusable
    )


def _within_memory(ended: Ended, limit: int) -> Ended:
    """Check the peak of memory, which the supervisor can miss if it is brief."""
    peak = peak_megabytes()
    if peak > limit:
        ended = replace(ended, failure=OUT_OF_MEMORY.format(limit))
    return replace(ended, reusable=False) if peak > _REPLACE_AT_MEMORY_SHARE * limit else ended


def _as_claim(returned: object) -> Claim | None:
    if returned is None:
        return None
    if isinstance(returned, str) and returned in tuple(Claim):
        return Claim(returned)
    raise TypeError(
        f"solve() must return a Claim or None, not {type(returned).__name__}. To submit weights, "
        "call trial.report()"
    )


def _has_children() -> bool:
    """Whether the solver left a child process behind, or one of its executables has ended."""
    if RUNNING_PROGRAMS:
        ours = {
            each.process.pid if each.process.poll() is None else 0
            for each in RUNNING_PROGRAMS.values()
        }
        return {child.pid for child in psutil.Process().children()} != ours
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return False
    return True


def _describe(error: BaseException) -> str:
    """The exception and then its traceback, so that the first line is the most useful."""
    sys.stderr.flush()
    frames = "".join(traceback.format_tb(error.__traceback__)[1:][-_TRACEBACK_FRAMES:])
    return f"{type(error).__name__}: {error}\n{frames}".rstrip()
