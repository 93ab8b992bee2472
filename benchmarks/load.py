"""Other work on the machine, for measuring what the harness does beside it."""

import multiprocessing
import os
import random
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

_LONGEST_BURST = 1.0  # seconds: long enough to cover all of a quick solver's trials on one market
_BLOCK_BYTES = 32 << 20  # more than a core's caches hold


def _compute() -> None:
    sum(range(100_000))


def _sweep_memory() -> None:
    np.ones(_BLOCK_BYTES, np.uint8).sum()


def _write_to_disk() -> None:
    with tempfile.TemporaryFile(dir=".") as file:
        file.write(bytes(_BLOCK_BYTES))
        os.fsync(file.fileno())


def _in_bursts(work: Callable[[], None]) -> None:
    stream = random.Random()
    while True:
        until = time.monotonic() + stream.uniform(0, _LONGEST_BURST)
        while time.monotonic() < until:
            work()
        time.sleep(stream.uniform(0, _LONGEST_BURST))


@contextmanager
def bursts_of_load() -> Iterator[None]:
    """Processes that take the cores, the memory's bandwidth and the disk, each now and then."""
    works = (_compute, _compute, _sweep_memory, _write_to_disk)
    processes = [multiprocessing.Process(target=_in_bursts, args=(work,)) for work in works]
    for process in processes:
        process.start()
    try:
        yield
    finally:
        for process in processes:
            process.kill()
            process.join()
