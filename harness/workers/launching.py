"""Starts a worker's supervisor process. This module imports little, so that it can run first."""

import contextlib
import fcntl
import io
import os
import socket
import subprocess
import sys

from foliobench.environment import child_environment
from foliobench.workers.machine import default_memory_limit

_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "BLIS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMEXPR_NUM_THREADS",
        "NUMBA_NUM_THREADS",
        "RAYON_NUM_THREADS",
    ),
    "1",
)
_SUPERVISOR = (sys.executable, "-P", "-u", "-m", "foliobench.workers.supervisor")
# The slowest imports of the built-in solvers.
_SLOW_IMPORTS = ("numba", "scipy.linalg")
PIPE_BYTES = 1 << 20  # the largest pipe that Linux gives an ordinary user by default


class LaunchedProcess:
    """A supervisor process, and the harness's ends of the sockets and the pipe that lead to it.

    It is started with `subprocess`, so it needs no `__main__` guard and may have any parent. It is
    in a separate process session, so Ctrl-C reaches only the harness, which then stops it.
    """

    def __init__(self, memory_limit: int, uncompiled: bool, imports: tuple[str, ...] = ()) -> None:
        environment = {**child_environment(), **_ONE_THREAD, "PYTHONHASHSEED": "0"}
        if uncompiled:
            environment["NUMBA_DISABLE_JIT"] = "1"
        self.channel, their_channel = socket.socketpair()
        self.control, their_control = socket.socketpair()
        self.printed, their_output = socket.socketpair()
        self.events, their_events = _large_pipe()
        with their_channel, their_events, their_control, their_output:
            passed = (their_channel.fileno(), their_events.fileno(), their_control.fileno())
            self.supervisor = subprocess.Popen(
                [*_SUPERVISOR, *map(str, passed), str(memory_limit), *imports],
                stdin=subprocess.DEVNULL,
                stdout=their_output.fileno(),
                stderr=subprocess.STDOUT,
                pass_fds=passed,
                start_new_session=True,
                env=environment,
            )


_launched_ahead: dict[tuple[int, bool], LaunchedProcess] = {}


def launch_ahead() -> None:
    """Start the first worker now, so that it does its imports while the harness does its own."""
    limit = default_memory_limit()
    _launched_ahead[limit, False] = LaunchedProcess(limit, uncompiled=False, imports=_SLOW_IMPORTS)


def launch(memory_limit: int, uncompiled: bool) -> LaunchedProcess:
    launched = _launched_ahead.pop((memory_limit, uncompiled), None)
    return launched or LaunchedProcess(memory_limit, uncompiled)


def _large_pipe() -> tuple[io.FileIO, io.FileIO]:
    """A pipe so large that a solver seldom has to wait for the harness to empty it."""
    reading, writing = os.pipe()
    with contextlib.suppress(OSError, AttributeError):  # only Linux can resize one
        fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
    os.set_blocking(reading, False)
    return io.FileIO(reading), io.FileIO(writing, "w")
