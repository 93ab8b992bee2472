"""The machine that trials run on, and how much of it they may have."""

import contextlib
import os
import platform
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from foliobench.errors import InputError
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
_MEGABYTES_PER_JOB = 500  # for a worker with the built-in solvers, and its part of the harness
_WORKERS_MEMORY_SHARE = 0.9  # the rest is left for the harness and the system
_MIN_MEMORY_LIMIT = 2000  # MB; workers seldom all need their limit at the same time


def usable_cores() -> int:
    """Physical cores that this process may use: two trials on one core would slow each other."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = min(allowed or 1, psutil.cpu_count(logical=False) or allowed or 1)
    return max(int(min(cores, cgroups.core_limit())), 1)


def default_jobs() -> int:
    """One job for each core, or fewer if there is not enough memory."""
    return max(min(usable_cores(), usable_megabytes() // _MEGABYTES_PER_JOB), 1)


def checked_jobs(jobs: int | None) -> int:
    """The number of jobs that the user asked for, or the default."""
    if jobs is None:
        return default_jobs()
    if jobs < 1:
        raise InputError(f"the number of jobs must be at least 1, got {jobs}")
    return jobs


def usable_megabytes() -> int:
    return int(min(psutil.virtual_memory().total, cgroups.memory_limit()) / 1e6)


@cache
def this_machine() -> "Machine":
    from foliobench.model.outcome import Machine  # imports NumPy, which would delay launching

    return Machine(platform.node(), cpu_name())


def cpu_name() -> str:
    """The CPU's name, with the features and settings that affect floating-point results.

    In a virtual machine, different CPUs often report the same model name.
    """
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
    """Each job's share of the memory in MB. Outside a container it is never below a minimum."""
    share = int(_WORKERS_MEMORY_SHARE * usable_megabytes()) // default_jobs()
    is_confined = cgroups.memory_limit() < psutil.virtual_memory().total
    return share if is_confined else max(share, _MIN_MEMORY_LIMIT)
