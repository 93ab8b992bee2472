"""Filling the kernel cache: a process for each part, on every core, and with word of progress."""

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

from foliobench.environment import cache_dir, child_environment, kernel_folders
from foliobench.solvers.compiled.groups import KernelGroup
from foliobench.workers.machine import default_jobs

_log = logging.getLogger(__name__)

_REPORT_SECONDS = 10.0
_in_this_process = threading.Lock()


@contextmanager
def compiling_turn(check: Callable[[], None]) -> Iterator[None]:
    """One thread of one process compiles, and the rest wait. `check` raises to give up."""
    with ExitStack() as held:
        while not _in_this_process.acquire(timeout=0.05):
            check()
        held.callback(_in_this_process.release)
        with suppress(OSError):  # without the lock, work is only done twice
            lock = held.enter_context((kernel_folders()[-1] / "lock").open("w"))
            if not _take(lock.fileno()):
                _say("Waiting for another foliobench, which is compiling the solvers.")
                while not _take(lock.fileno()):
                    check()
                    time.sleep(0.05)
        yield


def compile_parts(parts: Sequence[KernelGroup], check: Callable[[], None]) -> None:
    """A part that fails here is left for the worker, which reports why."""
    if (folder := kernel_folders()[-1]).parent != cache_dir():
        _log.warning(
            "The cache %s cannot be written, so that compiled solvers go to %s, where they may not "
            "last. Set FOLIOBENCH_CACHE to a folder that you can write.",
            cache_dir(),
            folder,
        )
    cores = default_jobs()
    waiting = sorted(parts, key=lambda part: -_chain(part, parts))
    running: dict[KernelGroup, tuple[subprocess.Popen[bytes], float]] = {}
    took: dict[KernelGroup, float] = {}
    start, due = time.monotonic(), 0.0
    try:
        while waiting or running:
            check()
            for part in _startable(waiting, list(running))[: cores - len(running)]:
                waiting.remove(part)
                running[part] = _start(part), time.monotonic()
            if time.monotonic() >= due:
                due = time.monotonic() + _REPORT_SECONDS
                spent = {part: time.monotonic() - since for part, (_, since) in running.items()}
                left = 5 * max(round(seconds_left(waiting, spent, took, cores) / 5), 1)
                # Until a part is done, this machine's pace is unknown.
                estimate = f"about {left}" if took else f"{left} to {3 * left}"
                _say(
                    f"Compiling the solvers, once: {len(took)} of {len(parts)} parts done, "
                    f"{estimate} s left."
                )
            time.sleep(0.05)
            for part in [
                each for each, (process, _) in running.items() if process.poll() is not None
            ]:
                took[part] = time.monotonic() - running.pop(part)[1]
    finally:
        for process, _ in running.values():
            process.kill()
            process.wait()
    _say(f"Compiled in {time.monotonic() - start:.0f} s.")


@cache
def warn_of_lost_work() -> None:
    _log.warning(
        "The compiled solvers could not be kept in %s, so that each worker compiles them again. "
        "Make room there, or set FOLIOBENCH_CACHE to a folder that you can write.",
        kernel_folders()[-1],
    )


def seconds_left(
    waiting: Sequence[KernelGroup], spent: dict[KernelGroup, float], took: dict[KernelGroup, float], cores: int
) -> float:
    """The rest of the schedule, played out at the pace that this machine has shown so far."""
    known = {**{part: so_far for part, so_far in spent.items() if so_far > part.seconds}, **took}
    pace = sum(known.values()) / sum(part.seconds for part in known) if known else 1.0
    ends = {part: max(pace * part.seconds - so_far, 0.1 * so_far) for part, so_far in spent.items()}
    clock, waiting = 0.0, list(waiting)
    while waiting or ends:
        for part in _startable(waiting, list(ends))[: cores - len(ends)]:
            waiting.remove(part)
            ends[part] = clock + pace * part.seconds
        clock = ends.pop(min(ends, key=ends.__getitem__))
    return clock


def _startable(waiting: list[KernelGroup], running: list[KernelGroup]) -> list[KernelGroup]:
    return [part for part in waiting if not set(part.needs) & {*waiting, *running}]


def _chain(part: KernelGroup, parts: Sequence[KernelGroup]) -> float:
    """Its time, and that of the longest line of parts that wait for it."""
    after = (_chain(each, parts) for each in parts if part in each.needs)
    return part.seconds + max(after, default=0.0)


def _start(part: KernelGroup) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, pickle.dumps(part).hex()],
        env={**child_environment(), "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,  # or one that Ctrl-C had ended would pass for done
    )


def _take(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _say(text: str) -> None:
    """As a warning, which Python shows even where logging was never set up."""
    _log.warning(text, extra={"routine": True})


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    pickle.loads(bytes.fromhex(sys.argv[1])).call_kernels()
    os._exit(0)
