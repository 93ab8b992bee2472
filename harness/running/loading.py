"""Importing a solver from its location: `package.module:Name` or `/path/file.py:Name`."""

import contextlib
import ctypes
import hashlib
import importlib
import importlib.util
import inspect
import os
import subprocess
import sys
from functools import cache, reduce
from pathlib import Path
from types import ModuleType

from foliobench.adapter import Solver

GROUP = "foliobench.solvers"
_IMPORT_SECONDS = 120
_SURVIVED = b"survived"


def child_environment() -> dict[str, str]:
    """For a process that has to import whatever this one can."""
    return {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}


def load_guarded(location: str) -> type[Solver]:
    """For the harness's own process, which a plug-in must neither crash nor print into."""
    _try_elsewhere(location.rpartition(":")[0])
    sys.stdout.flush()
    stdout = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            return load_solver(location)
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(stdout, 1)
        os.close(stdout)


@cache
def _try_elsewhere(source: str) -> None:
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__, source],
            env=child_environment(),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_IMPORT_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise ImportError(f"importing it took over {_IMPORT_SECONDS} s") from None
    if not done.stdout.endswith(_SURVIVED):
        raise ImportError(f"importing it ended the process, with status {done.returncode}")


def _import(source: str) -> ModuleType:
    return _import_file(Path(source)) if source.endswith(".py") else importlib.import_module(source)


@cache
def load_solver(location: str) -> type[Solver]:
    source, _, name = location.rpartition(":")
    found: object = reduce(getattr, name.split("."), _import(source))
    if not (isinstance(found, type) and issubclass(found, Solver)):
        raise TypeError(f"{name} is not a subclass of foliobench.adapter.Solver")
    if inspect.isabstract(found):
        raise TypeError(f"{name} has no solve() method")
    return found


def is_built_in(location: str) -> bool:
    return location.startswith(f"{GROUP}.")


@cache
def source_digest(location: str) -> str:
    """Of a loaded solver's file, or of every Python file in its package."""
    source = location.rpartition(":")[0]
    if source.endswith(".py"):
        paths = [Path(source)]
    else:
        top = sys.modules[GROUP if is_built_in(location) else source.partition(".")[0]]
        paths = [path for root in getattr(top, "__path__", ()) for path in Path(root).rglob("*.py")]
        paths = paths or [Path(top.__file__ or "")]
    digest = hashlib.sha256()
    for path in sorted(filter(Path.is_file, paths)):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _import_file(path: Path) -> ModuleType:
    """Under a name of its own, so that a user's `random.py` replaces nobody's."""
    name = f"foliobench_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    # From the source: cached bytecode misses an edit made within the same second.
    exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    return module


if __name__ == "__main__":
    with contextlib.suppress(BaseException):  # the harness will meet an exception for itself
        _import(sys.argv[1])
    os.write(1, _SURVIVED)
    os._exit(0)
