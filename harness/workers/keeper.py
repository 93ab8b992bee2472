"""The first process of a worker. It runs no solver code, and outlives the process that does.

It forks the server and waits until that ends or passes its memory limit, or the harness closes the
lifeline, as happens too when it is killed. Then it kills all that the server started, and
reports how it ended.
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

_PR_SET_CHILD_SUBREAPER = 36


def adopt_orphans() -> None:
    """On Linux, a descendant that detaches itself stays ours, so that it can be found."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def main(orders: int, events: int, lifeline: int, memory_limit: int, imports: list[str]) -> None:
    """The server takes its `imports` without waiting for the first order."""
    adopt_orphans()
    for descriptor in (orders, events, lifeline):
        os.set_inheritable(descriptor, False)
    server = os.fork()
    if server == 0:
        os.setpgid(0, 0)
        os.close(lifeline)
        adopt_orphans()
        gc.disable()  # what is imported stays, and searching it for garbage only takes time
        from foliobench.workers.server import Line, serve

        for name in imports:
            importlib.import_module(name)
        gc.freeze()
        gc.enable()
        serve(Line(orders, events), memory_limit)
        os._exit(0)
    os.close(orders)
    os.close(events)
    ending = _watch(server, lifeline, memory_limit)
    _kill_all(server)
    with contextlib.suppress(OSError):
        os.write(lifeline, ending.encode())


def _watch(server: int, lifeline: int, memory_limit: int) -> str:
    family: list[psutil.Process] = []
    for tick in itertools.count():
        if select.select([lifeline], [], [], 0.05)[0]:
            break
        if tick % 20 == 0:  # listing processes is slow
            family = psutil.Process().children(recursive=True)
        if _megabytes(family) > memory_limit:
            return OUT_OF_MEMORY.format(memory_limit)
        ended, status = os.waitpid(server, os.WNOHANG)
        if ended:
            code = os.waitstatus_to_exitcode(status)
            if code >= 0:
                return f"the solver's process exited with status {code}"
            return f"the solver's process died of {_signal_name(-code)}"
    return "the solver's process was stopped"


def _megabytes(family: list[psutil.Process]) -> float:
    total = 0
    for process in family:
        with contextlib.suppress(psutil.Error):
            total += process.memory_info().rss
    return total / 1e6


def _signal_name(number: int) -> str:
    try:
        return f"{signal.Signals(number).name} ({signal.strsignal(number)})"
    except ValueError:
        return f"signal {number}"


def _kill_all(server: int) -> None:
    keeper = psutil.Process()
    descendants = keeper.children(recursive=True)
    with contextlib.suppress(OSError):
        os.killpg(server, signal.SIGKILL)
    while descendants:
        for process in descendants:
            with contextlib.suppress(psutil.Error):
                process.kill()
        with contextlib.suppress(ChildProcessError):
            os.wait()
        descendants = keeper.children(recursive=True)


if __name__ == "__main__":
    orders, events, lifeline, memory_limit = map(int, sys.argv[1:5])
    main(orders, events, lifeline, memory_limit, sys.argv[5:])
    os._exit(0)  # the harness is waiting, and there is nothing to tidy
