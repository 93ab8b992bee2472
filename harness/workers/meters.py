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

_CALIBRATE_EVERY = 0.2


@dataclass(frozen=True)
class Meters:
    """Running totals, of which a trial takes the difference."""

    queued: float
    stolen: float
    sleeps: int
    pages_read: int  # from the disk: memory that the system had taken back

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

    def kept_from_core(self, seconds: float, cpu: float) -> float:
        """Of the `seconds` since this reading, in which it computed for `cpu`.

        A core is taken by other processes, and in a virtual machine by the host. A solver that
        never slept, but to wait for its own memory to be read back, was kept from it for all of
        the time that it did not compute.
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
    """Times a fixed workload between trials. Changing the workload voids every stored pace."""

    def __init__(self) -> None:
        self._matrix = np.cos(np.arange(48.0 * 48)).reshape(48, 48)
        self._recent: deque[float] = deque(maxlen=3)
        self._due = 0.0

    def pace(self) -> float:
        """Processor seconds for the workload: the median of its latest three runs."""
        while time.monotonic() >= self._due or len(self._recent) < 3:
            start = time.thread_time()
            self._work()
            self._recent.append(time.thread_time() - start)
            self._due = time.monotonic() + _CALIBRATE_EVERY
        return statistics.median(self._recent)

    def _work(self) -> None:
        for _ in range(30):
            product = self._matrix @ self._matrix
            np.sort(product, axis=None, kind="stable")[:1].sum()
            hashlib.md5(product.data, usedforsecurity=False)
