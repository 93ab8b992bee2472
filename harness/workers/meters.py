"""What a worker measures about itself, so that times from a noisy machine can be compared."""

import contextlib
import hashlib
import os
import resource
import statistics
import sys
import time
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

_CALIBRATION_INTERVAL = 0.2  # seconds; calibrating before every short trial would slow the run
_CALIBRATION_RUNS = 3  # the fewest whose median ignores one disturbed run


@dataclass(frozen=True)
class Meters:
    """The system's running totals for this process. A trial uses the change in them."""

    queued: float  # seconds spent waiting for a core
    stolen: float  # seconds for which the host of a virtual machine took the core
    sleeps: int  # voluntary context switches
    pages_read: int  # major page faults, each of which also counts as a sleep

    @classmethod
    def read(cls) -> Self:
        queued, stolen = 0.0, 0.0
        with contextlib.suppress(OSError, IndexError, ValueError):  # only Linux has these
            queued = int(Path("/proc/self/schedstat").read_bytes().split()[1]) / 1e9
            with Path("/proc/stat").open("rb") as file:
                ticks = int(file.readline().split()[8])
            stolen = ticks / os.sysconf("SC_CLK_TCK") / (os.cpu_count() or 1)
        usage = resource.getrusage(resource.RUSAGE_SELF)
        return cls(queued, stolen, usage.ru_nvcsw, usage.ru_majflt)

    def seconds_without_core(self, seconds: float, cpu: float) -> float:
        """How long the process waited for a core, of the `seconds` since this reading.

        `cpu` is its processor time since then. If it never slept, except on page faults, then it
        was waiting for a core whenever it did not compute.
        """
        now = self.read()
        idle = max(seconds - cpu, 0.0)
        if now.sleeps - self.sleeps <= now.pages_read - self.pages_read:
            return idle
        return min(now.queued - self.queued + now.stolen - self.stolen, idle)


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


class Calibrator:
    """Times a fixed workload between trials. Do not change it, or stored paces lose meaning."""

    def __init__(self) -> None:
        self._matrix = np.cos(np.arange(48.0 * 48)).reshape(48, 48)
        self._recent: deque[float] = deque(maxlen=_CALIBRATION_RUNS)
        self._next_run_at = 0.0

    def pace(self) -> float:
        """The processor seconds that the workload takes, as the median of its latest runs."""
        while time.monotonic() >= self._next_run_at or len(self._recent) < _CALIBRATION_RUNS:
            start = time.thread_time()
            self._work()
            self._recent.append(time.thread_time() - start)
            self._next_run_at = time.monotonic() + _CALIBRATION_INTERVAL
        return statistics.median(self._recent)

    def _work(self) -> None:
        for _ in range(30):
            product = self._matrix @ self._matrix
            np.sort(product, axis=None, kind="stable")[:1].sum()
            hashlib.md5(product.data, usedforsecurity=False)
