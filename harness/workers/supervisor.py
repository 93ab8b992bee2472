"""The supervisor is a worker's first process. It runs no solver code.

It forks the solver process, and waits until that process ends or exceeds its memory limit, or until
the harness closes the control socket. The socket also closes if the harness is killed. Then the
supervisor kills the solver process with all its descendants, and reports why it ended.
"""

import contextlib
import ctypes
import gc
import importlib
import itertools
import os
import select
import signal
import sys

import psutil

from foliobench.errors import OUT_OF_MEMORY

_PR_SET_CHILD_SUBREAPER = 36  # from linux/prctl.h
_POLL_SECONDS = 0.05  # a solver can allocate only so much memory between two checks
_POLLS_PER_LISTING = 20  # listing the descendants is much slower than reading their memory


def adopt_orphans() -> None:
    """On Linux, become the parent of orphaned descendants, so that they can still be found."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def main(orders: int, events: int, control: int, memory_limit: int, imports: list[str]) -> None:
    """Fork the solver process, which imports the modules in `imports` before its first order."""
    adopt_orphans()
    for descriptor in (orders, events, control):
        os.set_inheritable(descriptor, False)
    solver_pid = os.fork()
    if solver_pid == 0:
        os.setpgid(0, 0)
        os.close(control)
        adopt_orphans()
        gc.disable()  # imports leave almost no garbage, so collecting only slows them down
        from foliobench.workers.solver_process import HarnessLink, serve

        for name in imports:
            importlib.import_module(name)
        gc.freeze()
        gc.enable()
        serve(HarnessLink(orders, events), memory_limit)
        os._exit(0)
    os.close(orders)
    os.close(events)
    ending = _watch(solver_pid, control, memory_limit)
    _kill_all(solver_pid)
    with contextlib.suppress(OSError):
        os.write(control, ending.encode())


def _watch(solver_pid: int, control: int, memory_limit: int) -> str:
    """Wait until the solver process has ended or must be killed, and return the reason."""
    descendants: list[psutil.Process] = []
    for tick in itertools.count():
        if select.select([control], [], [], _POLL_SECONDS)[0]:
            break
        if tick % _POLLS_PER_LISTING == 0:
            descendants = psutil.Process().children(recursive=True)
        if _megabytes(descendants) > memory_limit:
            return OUT_OF_MEMORY.format(memory_limit)
        ended, status = os.waitpid(solver_pid, os.WNOHANG)
        if ended:
            code = os.waitstatus_to_exitcode(status)
            if code >= 0:
                return f"the solver's process exited with status {code}"
            return f"the solver's process was killed by {_signal_name(-code)}"
    return "the solver's process was stopped"


def _megabytes(descendants: list[psutil.Process]) -> float:
    total = 0
    for process in descendants:
        with contextlib.suppress(psutil.Error):
            total += process.memory_info().rss
    return total / 1e6


def _signal_name(number: int) -> str:
    try:
        return f"{signal.Signals(number).name} ({signal.strsignal(number)})"
    except ValueError:
        return f"signal {number}"


def _kill_all(solver_pid: int) -> None:
    supervisor = psutil.Process()
    descendants = supervisor.children(recursive=True)
    with contextlib.suppress(OSError):
        os.killpg(solver_pid, signal.SIGKILL)
    while descendants:
        for process in descendants:
            with contextlib.suppress(psutil.Error):
                process.kill()
        with contextlib.suppress(ChildProcessError):
            os.wait()
        descendants = supervisor.children(recursive=True)


if __name__ == "__main__":
    orders, events, control, memory_limit = map(int, sys.argv[1:5])
    main(orders, events, control, memory_limit, sys.argv[5:])
    os._exit(0)  # the harness is waiting, and there is nothing to tidy
