"""A trial's two clocks: wall time, and the processor time of a worker with all its descendants."""

import contextlib
import os
import resource
import time
from pathlib import Path

import psutil

from foliobench.options import Clock

_HAS_CHILD_LISTS = Path(f"/proc/self/task/{os.getpid()}/children").exists()  # only Linux
# Solvers read the clock at every evaluation, and to survey other processes takes far longer than
# one. So a survey stands for a millisecond, or longer if surveys would take over 2 % of the time.
_SURVEY_SECONDS, _SURVEY_SHARE = 1e-3, 0.02


class Stopwatch:
    """It starts when it is made."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._children = _own_children_seconds()
        self._wall_at_start = time.perf_counter()
        # Read inside the wall clock's span, so that one core cannot exceed it.
        self._processor_at_start = time.process_time() + self._children
        self._next_survey = self._wall_at_start + _SURVEY_SECONDS

    def elapsed(self) -> float:
        wall = time.perf_counter()
        if self._clock == "wall":
            return wall - self._wall_at_start
        if wall >= self._next_survey:
            before = time.thread_time()
            self._survey()
            cost = time.thread_time() - before
            self._next_survey = wall + max(_SURVEY_SECONDS, cost / _SURVEY_SHARE)
        return time.process_time() + self._children - self._processor_at_start

    def stop(self) -> tuple[float, float]:
        """The wall time and the processor time."""
        own, wall = time.process_time(), time.perf_counter()
        self._survey()
        return wall - self._wall_at_start, own + self._children - self._processor_at_start

    def _survey(self) -> None:
        # A child that ends during a survey is missed by that one, and time must not go back.
        self._children = max(self._children, _own_children_seconds())


def family_seconds(pid: int) -> float:
    """The processor time of a process and of its descendants, living or not. 0 if it is gone."""
    with contextlib.suppress(OSError, psutil.Error):
        if not _HAS_CHILD_LISTS:
            own = sum(psutil.Process(pid).cpu_times()[:4])
        else:
            # The process's own clock is exact, where /proc has it only in ticks.
            after_name = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
            of_ended_children = sum(map(int, after_name[13:15])) / os.sysconf("SC_CLK_TCK")
            own = time.clock_gettime(_processor_clock_of(pid)) + of_ended_children
        return float(own + sum(map(family_seconds, _children_of(pid))))
    return 0.0


def own_family_seconds() -> float:
    """`family_seconds` of this process, which is much quicker to find."""
    return time.process_time() + _own_children_seconds()


def _processor_clock_of(pid: int) -> int:
    """What Linux's clock_getcpuclockid gives."""
    return ~pid << 3 | 2


def _own_children_seconds() -> float:
    ended = resource.getrusage(resource.RUSAGE_CHILDREN)
    living = _children_of(os.getpid()) if _may_have_children() else []
    return ended.ru_utime + ended.ru_stime + sum(map(family_seconds, living))


def _may_have_children() -> bool:
    """One system call, which takes no child's exit status away from the solver."""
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
