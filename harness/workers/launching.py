"""Starting a worker's process. This imports little, so that it can come before all else."""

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
_KEEPER = (sys.executable, "-P", "-u", "-m", "foliobench.workers.keeper")
# What the built-in solvers import, and what takes most of their time to do so.
_SLOW_IMPORTS = ("numba", "scipy.linalg")
PIPE_BYTES = 1 << 20


class Launch:
    """A keeper process, and the harness's ends of the lines to it.

    It is started with `subprocess`, so that it needs no `__main__` guard and may have any parent.
    It has a session of its own: Ctrl-C reaches the harness alone, which then stops it.
    """

    def __init__(self, memory_limit: int, uncompiled: bool, imports: tuple[str, ...] = ()) -> None:
        environment = {**child_environment(), **_ONE_THREAD, "PYTHONHASHSEED": "0"}
        if uncompiled:
            environment["NUMBA_DISABLE_JIT"] = "1"
        self.channel, their_channel = socket.socketpair()
        self.lifeline, their_lifeline = socket.socketpair()
        self.printed, their_output = socket.socketpair()
        self.events, their_events = _roomy_pipe()
        with their_channel, their_events, their_lifeline, their_output:
            passed = (their_channel.fileno(), their_events.fileno(), their_lifeline.fileno())
            self.keeper = subprocess.Popen(
                [*_KEEPER, *map(str, passed), str(memory_limit), *imports],
                stdin=subprocess.DEVNULL,
                stdout=their_output.fileno(),
                stderr=subprocess.STDOUT,
                pass_fds=passed,
                start_new_session=True,
                env=environment,
            )


_ahead: dict[tuple[int, bool], Launch] = {}


def launch_ahead() -> None:
    """Start the first worker now, so that it does its imports while the harness does its own."""
    limit = default_memory_limit()
    _ahead[limit, False] = Launch(limit, uncompiled=False, imports=_SLOW_IMPORTS)


def launch(memory_limit: int, uncompiled: bool) -> Launch:
    return _ahead.pop((memory_limit, uncompiled), None) or Launch(memory_limit, uncompiled)


def _roomy_pipe() -> tuple[io.FileIO, io.FileIO]:
    """Large enough that a solver does not wait for it to be emptied."""
    reading, writing = os.pipe()
    with contextlib.suppress(OSError, AttributeError):  # only Linux can resize one
        fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
    os.set_blocking(reading, False)
    return io.FileIO(reading), io.FileIO(writing, "w")
