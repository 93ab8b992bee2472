"""What a run records about the code and the machine."""

import contextlib
import platform
import subprocess
from importlib import metadata
from pathlib import Path

from foliobench.plugins.loading import GROUP
from foliobench.store.records import Provenance
from foliobench.workers.machine import cpu_name

_PACKAGES = ("foliobench", "numpy", "scipy", "numba", "pyscipopt", "cvxpy", "cplex", "gurobipy")
_GIT_SECONDS = 10  # a slow file system must not hold up the run


def current_provenance() -> Provenance:
    """Record the commit of foliobench if it runs from a checkout, else of the working folder."""
    here = Path(__file__)
    folder = here.parent if _git(here.parent, "ls-files", here.name) else Path.cwd()
    commit = _git(folder, "rev-parse", "HEAD")
    changes = _git(folder, "status", "--porcelain", "--untracked-files=no") if commit else None
    return Provenance(
        git_commit=commit,
        git_dirty=None if changes is None else bool(changes),
        packages=_package_versions(),
        cpu=cpu_name(),
        host=platform.node(),
        platform=platform.platform(),
    )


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
            timeout=_GIT_SECONDS,
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout.decode(errors="replace").strip()
