"""What a run records about the code and the machine."""

import contextlib
import os
import platform
import subprocess
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path

import psutil

from foliobench.model.outcome import Machine
from foliobench.running.loading import GROUP

_PACKAGES = ("foliobench", "numpy", "scipy", "numba", "pyscipopt", "cvxpy", "cplex", "gurobipy")


@dataclass(frozen=True)
class Provenance:
    git_commit: str | None
    git_dirty: bool | None
    packages: dict[str, str]
    cpu: str
    host: str
    platform: str


def current_provenance() -> Provenance:
    """The commit is foliobench's own if it runs from a checkout, else the working folder's."""
    here = Path(__file__)
    folder = here.parent if _git(here.parent, "ls-files", here.name) else Path.cwd()
    commit = _git(folder, "rev-parse", "HEAD")
    changes = _git(folder, "status", "--porcelain", "--untracked-files=no") if commit else None
    return Provenance(
        commit,
        None if changes is None else bool(changes),
        _package_versions(),
        cpu_name(),
        platform.node(),
        platform.platform(),
    )


def usable_cores() -> int:
    """Physical cores that this process may use: two trials on one core would slow each other."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, psutil.cpu_count(logical=False) or allowed or 1)


@cache
def this_machine() -> Machine:
    return Machine(platform.node(), cpu_name())


def cpu_name() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _package_versions() -> dict[str, str]:
    plugins = [point.dist.name for point in metadata.entry_points(group=GROUP) if point.dist]
    versions = {"python": platform.python_version()}
    for name in (*_PACKAGES, *plugins):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def _git(folder: Path, *arguments: str) -> str | None:
    try:
        done = subprocess.run(
            ["git", "--no-optional-locks", *arguments],
            cwd=folder,
            capture_output=True,
            check=True,
            timeout=10,
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout.decode(errors="replace").strip()
