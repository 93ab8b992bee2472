"""A trial's two clocks: wall time, and the processor time of a worker with all its descendants."""

import contextlib
import os
import resource
import time
from pathlib import Path

import psutil

from foliobench.options import Clock

_HAS_CHILD_LISTS = Path(f"/proc/self/task/{os.getpid()}/children").exists()  # only Linux
# Solvers read the clock at every evaluation, and reading the children's time takes far longer than
# an evaluation. So a reading is reused for 1 ms, or longer if readings would take 2 % of the time.
_REFRESH_SECONDS, _MAX_REFRESH_SHARE = 1e-3, 0.02


class Stopwatch:
    """Measures a trial on both clocks, from the moment at which it is created."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._children = _own_children_seconds()
        self._wall_at_start = time.perf_counter()
        # Read inside the wall clock's span, so that one core cannot exceed it.
        self._processor_at_start = time.process_time() + self._children
        self._next_refresh = self._wall_at_start + _REFRESH_SECONDS

    def elapsed(self) -> float:
        wall = time.perf_counter()
        if self._clock == "wall":
            return wall - self._wall_at_start
        if wall >= self._next_refresh:
            before = time.thread_time()
            self._refresh_children()
            cost = time.thread_time() - before
            self._next_refresh = wall + max(_REFRESH_SECONDS, cost / _MAX_REFRESH_SHARE)
        return time.process_time() + self._children - self._processor_at_start

    def stop(self) -> tuple[float, float]:
        """Return the wall time and the processor time."""
        own, wall = time.process_time(), time.perf_counter()
        self._refresh_children()
        return wall - self._wall_at_start, own + self._children - self._processor_at_start

    def _refresh_children(self) -> None:
        # A child that ends during a reading is missed by it, but the time must not go back.
        self._children = max(self._children, _own_children_seconds())


def process_tree_seconds(pid: int) -> float:
    """The processor time of a process and its descendants, or 0 if the process is gone.

    Descendants that have already ended are included.
    """
    with contextlib.suppress(OSError, psutil.Error):
        if not _HAS_CHILD_LISTS:
            own = sum(psutil.Process(pid).cpu_times()[:4])
        else:
            # The process's own clock is exact, where /proc has it only in ticks.
            after_name = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
            cutime_and_cstime = after_name[13:15]
            of_ended_children = sum(map(int, cutime_and_cstime)) / os.sysconf("SC_CLK_TCK")
            own = time.clock_gettime(_processor_clock_of(pid)) + of_ended_children
        return float(own + sum(map(process_tree_seconds, _children_of(pid))))
    return 0.0


def own_process_tree_seconds() -> float:
    """The same as `process_tree_seconds` for this process, but much faster."""
    return time.process_time() + _own_children_seconds()


def _processor_clock_of(pid: int) -> int:
    """The id of a process's CPU clock, as Linux's clock_getcpuclockid computes it."""
    return ~pid << 3 | 2


def _own_children_seconds() -> float:
    ended = resource.getrusage(resource.RUSAGE_CHILDREN)
    living = _children_of(os.getpid()) if _may_have_children() else []
    return ended.ru_utime + ended.ru_stime + sum(map(process_tree_seconds, living))


def _may_have_children() -> bool:
    """A quick check that leaves the exit status of any child for the solver to collect."""
    try:
        if hasattr(os, "waitid"):
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return False
    return True


def _children_of(pid: int) -> list[int]:
    if not _HAS_CHILD_LISTS:
        return [child.pid for child in psutil.Process(pid).children()]
    children: list[int] = []
    for thread in Path(f"/proc/{pid}/task").iterdir():
        with contextlib.suppress(OSError):  # the thread has ended
            children += map(int, (thread / "children").read_bytes().split())
    return children
