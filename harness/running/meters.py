"""What a worker measures about itself, so that times from a noisy machine can be compared."""

import contextlib
import hashlib
import os
import resource
import statistics
import sys
import time
from collections import deque
from pathlib import Path

import numpy as np

_CALIBRATE_EVERY = 0.2


def cpu_seconds() -> float:
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def queued_seconds() -> float:
    """How long this process has been ready to run but without a core; 0 where that is unknown."""
    with contextlib.suppress(OSError, IndexError, ValueError):
        return int(Path("/proc/self/schedstat").read_bytes().split()[1]) / 1e9
    return 0.0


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
