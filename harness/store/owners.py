"""Which process is writing a run, so that no other resumes or deletes it meanwhile."""

import platform

import psutil

from foliobench.errors import InputError
from foliobench.store.records import RunRecord
from foliobench.store.schema import RunState


def this_process() -> str:
    return _name_of(psutil.Process())


def refuse_if_running(run: RunRecord) -> None:
    """A process on another host cannot be seen, and is taken to have ended."""
    pid = int(run.owner.split()[0])
    try:
        process = psutil.Process(pid)
        alive = _name_of(process) == run.owner and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return
    if alive and run.state == RunState.RUNNING and run.owner != this_process():
        raise InputError(f"{run.title} is still running, as process {pid}")


def _name_of(process: psutil.Process) -> str:
    """With its age at boot, since process ids are used again."""
    return f"{process.pid} {process.create_time() - psutil.boot_time():.0f} {platform.node()}"
