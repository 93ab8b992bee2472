"""The machine that trials run on, and how much of it they may have."""

import contextlib
import os
import platform
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from foliobench.workers import cgroups

if TYPE_CHECKING:
    from foliobench.model.outcome import Machine

_CPU_OVERRIDES = (
    "NUMBA_CPU_NAME",
    "NUMBA_CPU_FEATURES",
    "NUMBA_ENABLE_AVX",
    "OPENBLAS_CORETYPE",
    "NPY_DISABLE_CPU_FEATURES",
)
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
def this_machine() -> "Machine":
    from foliobench.model.outcome import Machine  # with NumPy, which launching must not wait for

    return Machine(platform.node(), cpu_name())


def cpu_name() -> str:
    """With all that decides how it rounds: a virtual machine's model name alone says too little."""
    facts: dict[str, str] = {}
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines():
            key, _, value = line.partition(":")
            facts[key.strip()] = value.strip()
    flags = (facts.get("flags") or facts.get("Features", "")).split()
    details = [
        "/".join(facts[key] for key in ("cpu family", "model", "CPU part") if key in facts),
        next((each for each in ("avx512f", "avx2", "avx", "sve") if each in flags), ""),
        *(f"{name}={os.environ[name]}" for name in _CPU_OVERRIDES if os.environ.get(name)),
    ]
    name = facts.get("model name") or platform.processor() or platform.machine()
    return f"{name} ({', '.join(filter(None, details))})" if any(details) else name


@cache
def default_memory_limit() -> int:
    """A job's share. Outside a container at least 2,000 MB: not all need theirs at once."""
    share = int(0.9 * usable_megabytes()) // default_jobs()
    is_confined = cgroups.memory_limit() < psutil.virtual_memory().total
    return share if is_confined else max(share, 2000)
