"""Keeps workers running between calls, because starting one takes about a second."""

import atexit
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager

from foliobench.running.session import SolverSession

# Idle sessions by process id, because a forked child cannot use its parent's workers.
_idle: defaultdict[int, list[SolverSession]] = defaultdict(list)


@contextmanager
def borrowed_session(shared: bool) -> Iterator[SolverSession]:
    """A session for one call. A `shared` one is kept afterwards for the next call.

    Share it only for built-in solvers, since a user's solver may be edited between calls.
    """
    if not shared:
        with closing(SolverSession()) as session:
            yield session
        return
    idle = _idle[os.getpid()]
    try:
        session = idle.pop()
    except IndexError:
        session = SolverSession()
    try:
        yield session
    except BaseException:
        session.close()
        raise
    idle.append(session)


@atexit.register
def _close_all() -> None:
    for session in _idle[os.getpid()]:
        session.close()
