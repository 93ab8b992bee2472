"""Which process is writing a run, so that no other resumes or deletes it meanwhile."""

import platform

import psutil

from foliobench.errors import InputError
from foliobench.store.records import RunRecord
from foliobench.store.schema import RunState


def this_process() -> str:
    return _name_of(psutil.Process())


def state_of(run: RunRecord) -> str:
    """The run's state. A run whose process was killed is stored as running, but is interrupted."""
    is_here = run.owner.split(maxsplit=2)[2:] == [platform.node()]
    was_killed = run.state == RunState.RUNNING and is_here and not _is_alive(run.owner)
    return RunState.INTERRUPTED if was_killed else run.state


def refuse_if_running(run: RunRecord) -> None:
    """Raise InputError if another process is writing the run. Other hosts cannot be checked."""
    if run.state == RunState.RUNNING and run.owner != this_process() and _is_alive(run.owner):
        raise InputError(f"{run.title} is still running, as process {run.owner.split()[0]}")


def _is_alive(owner: str) -> bool:
    try:
        process = psutil.Process(int(owner.split()[0]))
        return _name_of(process) == owner and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _name_of(process: psutil.Process) -> str:
    """A process's id, start time and host. The start time is needed because ids are reused."""
    return f"{process.pid} {process.create_time() - psutil.boot_time():.0f} {platform.node()}"
