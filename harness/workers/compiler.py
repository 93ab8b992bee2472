"""Filling the kernel cache, with one process for each group of kernels and on all cores."""

import fcntl
import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.metadata import version

from foliobench.environment import cache_dir, child_environment, kernel_folders
from foliobench.solvers.compiled.groups import CacheUnusable, KernelGroup
from foliobench.workers.machine import default_jobs

_log = logging.getLogger(__name__)

_REPORT_SECONDS = 10.0  # between two lines of progress
_POLL_SECONDS = 0.05  # short enough that Ctrl-C seems to act at once
_ESTIMATE_STEP = 5  # the seconds left are rounded to this, since they are no more exact
_SLOWEST_PACE = 3  # until a group is done, the machine may be this many times slower than expected
_OVERRUN_SHARE = 0.1  # a group that has overrun its estimate is given this share more
_CACHE_UNUSABLE = 3  # the exit code of a compiling process whose numba does not fit our cache
_in_this_process = threading.Lock()
_cache_unusable = threading.Event()


@contextmanager
def compiling_turn(check: Callable[[], None]) -> Iterator[None]:
    """Let one thread of one process compile while the rest wait. `check` raises to give up."""
    with ExitStack() as held:
        while not _in_this_process.acquire(timeout=_POLL_SECONDS):
            check()
        held.callback(_in_this_process.release)
        with suppress(OSError):  # without the lock, work is only done twice
            lock = held.enter_context((kernel_folders()[-1] / "lock").open("w"))
            if not _take(lock.fileno()):
                _say("Waiting for another foliobench process, which is compiling the solvers.")
                while not _take(lock.fileno()):
                    check()
                    time.sleep(_POLL_SECONDS)
        yield


def compile_groups(groups: Sequence[KernelGroup], check: Callable[[], None]) -> None:
    """Compile the groups into the cache. If one fails, the worker tries it and reports why."""
    if _cache_unusable.is_set():
        return
    if (folder := kernel_folders()[-1]).parent != cache_dir():
        _log.warning(
            "The cache %s cannot be written, so the compiled solvers go to %s, where they may be "
            "deleted. Set FOLIOBENCH_CACHE to a folder that you can write.",
            cache_dir(),
            folder,
        )
    cores = default_jobs()
    waiting = sorted(groups, key=lambda group: -_critical_path(group, groups))
    running: dict[KernelGroup, tuple[subprocess.Popen[bytes], float]] = {}
    took: dict[KernelGroup, float] = {}
    start, due = time.monotonic(), 0.0
    try:
        while waiting or running:
            check()
            for group in _startable(waiting, list(running))[: cores - len(running)]:
                waiting.remove(group)
                running[group] = _start(group), time.monotonic()
            if time.monotonic() >= due:
                due = time.monotonic() + _REPORT_SECONDS
                spent = {group: time.monotonic() - since for group, (_, since) in running.items()}
                steps = round(seconds_left(waiting, spent, took, cores) / _ESTIMATE_STEP)
                left = _ESTIMATE_STEP * max(steps, 1)
                estimate = f"about {left}" if took else f"{left} to {_SLOWEST_PACE * left}"
                _say(
                    f"Compiling the solvers for first use: {len(took)} of {len(groups)} parts are "
                    f"done, {estimate} s left."
                )
            time.sleep(_POLL_SECONDS)
            for group, (process, since) in list(running.items()):
                if process.poll() is None:
                    continue
                del running[group]
                took[group] = time.monotonic() - since
                if process.returncode == _CACHE_UNUSABLE:
                    give_up_on_cache()
                    return
    finally:
        for process, _ in running.values():
            process.kill()
            process.wait()
    _say(f"Compiled in {time.monotonic() - start:.0f} s.")


def give_up_on_cache() -> None:
    """Say once that the cache does not work with this numba, and compile no more into it."""
    if _cache_unusable.is_set():
        return
    _cache_unusable.set()
    _log.warning(
        "foliobench cannot cache compiled solvers with numba %s, so each worker compiles them "
        "again. That takes a few minutes, but it does not count against any time limit. To avoid "
        "it, install the version of numba that foliobench's constraints.txt names.",
        version("numba"),
    )


@cache
def warn_of_lost_work() -> None:
    if _cache_unusable.is_set():
        return
    _log.warning(
        "The compiled solvers could not be saved in %s, so each worker compiles them again. "
        "Make room there, or set FOLIOBENCH_CACHE to a folder that you can write.",
        kernel_folders()[-1],
    )


def seconds_left(
    waiting: Sequence[KernelGroup],
    spent: dict[KernelGroup, float],
    took: dict[KernelGroup, float],
    cores: int,
) -> float:
    """Simulate the rest of the schedule, at the pace that this machine has shown so far."""
    known = {**{group: so_far for group, so_far in spent.items() if so_far > group.seconds}, **took}
    pace = sum(known.values()) / sum(group.seconds for group in known) if known else 1.0
    ends = {
        group: max(pace * group.seconds - so_far, _OVERRUN_SHARE * so_far)
        for group, so_far in spent.items()
    }
    clock, waiting = 0.0, list(waiting)
    while waiting or ends:
        for group in _startable(waiting, list(ends))[: cores - len(ends)]:
            waiting.remove(group)
            ends[group] = clock + pace * group.seconds
        clock = ends.pop(min(ends, key=ends.__getitem__))
    return clock


def _startable(waiting: list[KernelGroup], running: list[KernelGroup]) -> list[KernelGroup]:
    return [group for group in waiting if not set(group.needs) & {*waiting, *running}]


def _critical_path(group: KernelGroup, groups: Sequence[KernelGroup]) -> float:
    """The group's time, plus that of the longest chain of groups that wait for it."""
    after = (_critical_path(each, groups) for each in groups if group in each.needs)
    return group.seconds + max(after, default=0.0)


def _start(group: KernelGroup) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, pickle.dumps(group).hex()],
        env={**child_environment(), "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,  # otherwise Ctrl-C would end it, and it would look done
    )


def _take(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _say(text: str) -> None:
    """Log progress as a warning, which Python shows even if logging was never set up."""
    _log.warning(text, extra={"routine": True})


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_POLL_SECONDS)
    os._exit(1)


def _compile(group: KernelGroup) -> int:
    from foliobench.solvers.compiled.cache import filling_cache

    try:
        with filling_cache():
            group.call_kernels()
    except CacheUnusable:
        return _CACHE_UNUSABLE
    return 0


if __name__ == "__main__":
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    os._exit(_compile(pickle.loads(bytes.fromhex(sys.argv[1]))))
