"""The machine that trials run on, and how much of it they may have."""

import contextlib
import os
import platform
from functools import cache
from pathlib import Path

import psutil

from foliobench.model.outcome import Machine


def usable_cores() -> int:
    """Physical cores that this process may use: two trials on one core would slow each other."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, psutil.cpu_count(logical=False) or allowed or 1)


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
    return max(int(psutil.virtual_memory().total / 1e6 * 0.9) // usable_cores(), 2000)
