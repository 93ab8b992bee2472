"""The first process of a worker. It runs no solver code, and outlives the process that does.

It forks the server and waits until that ends or the harness closes the lifeline, as happens too
when the harness is killed. Then it kills all that the server started and reports how it ended.
"""

import contextlib
import ctypes
import os
import select
import signal
import sys

import psutil

_PR_SET_CHILD_SUBREAPER = 36


def adopt_orphans() -> None:
    """On Linux, a descendant that detaches itself stays ours, so that it can be found."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def main(orders: int, events: int, lifeline: int) -> None:
    adopt_orphans()
    for descriptor in (orders, events, lifeline):
        os.set_inheritable(descriptor, False)
    server = os.fork()
    if server == 0:
        from foliobench.running.server import Line, serve

        os.setpgid(0, 0)
        os.close(lifeline)
        adopt_orphans()
        serve(Line(orders, events))
        os._exit(0)
    os.close(orders)
    os.close(events)
    ending = _watch(server, lifeline)
    _kill_all(server)
    with contextlib.suppress(OSError):
        os.write(lifeline, ending.encode())


def _watch(server: int, lifeline: int) -> str:
    while not select.select([lifeline], [], [], 0.05)[0]:
        ended, status = os.waitpid(server, os.WNOHANG)
        if ended:
            code = os.waitstatus_to_exitcode(status)
            if code >= 0:
                return f"the solver's process exited with status {code}"
            return f"the solver's process died of {_signal_name(-code)}"
    return "the solver's process was stopped"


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
    main(*map(int, sys.argv[1:]))
