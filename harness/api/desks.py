"""Workers that outlast a call, since starting one takes about a second."""

import atexit
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager

from foliobench.running.desk import Desk

# By process, as a forked child cannot use its parent's. Not by thread: threads come and go.
_idle: defaultdict[int, list[Desk]] = defaultdict(list)


@contextmanager
def borrowed_desk(shared: bool) -> Iterator[Desk]:
    """Only the built-in solvers' desks are `shared`. There is one for each call at a time."""
    if not shared:
        with closing(Desk()) as desk:
            yield desk
        return
    idle = _idle[os.getpid()]
    try:
        desk = idle.pop()
    except IndexError:
        desk = Desk()
    try:
        yield desk
    except BaseException:
        desk.close()
        raise
    idle.append(desk)


@atexit.register
def _close_all() -> None:
    for desk in _idle[os.getpid()]:
        desk.close()
