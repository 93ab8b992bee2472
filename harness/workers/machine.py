"""The machine that trials run on, and how much of it they may have."""

import contextlib
import os
import platform
from functools import cache
from pathlib import Path

import psutil

from foliobench.model.outcome import Machine
from foliobench.workers import cgroups

_LEAST_MEGABYTES = 500  # for a worker with the built-in solvers, and its part of the harness


def usable_cores() -> int:
    """Physical cores that this process may use: two trials on one core would slow each other."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = min(allowed or 1, psutil.cpu_count(logical=False) or allowed or 1)
    return max(int(min(cores, cgroups.core_limit())), 1)


def default_jobs() -> int:
    """One for each core, as far as the memory goes."""
    return max(min(usable_cores(), usable_megabytes() // _LEAST_MEGABYTES), 1)


def usable_megabytes() -> int:
    return int(min(psutil.virtual_memory().total, cgroups.memory_limit()) / 1e6)


@cache
def this_machine() -> Machine:
    return Machine(platform.node(), cpu_name())


def cpu_name() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


@cache
def default_memory_limit() -> int:
    """A job's share. Outside a container at least 2,000 MB: not all need theirs at once."""
    share = int(0.9 * usable_megabytes()) // default_jobs()
    is_confined = cgroups.memory_limit() < psutil.virtual_memory().total
    return share if is_confined else max(share, 2000)
