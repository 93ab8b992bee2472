"""Importing a solver from its location: `package.module:Name`, `/path/file.py:Name` or `/path:`."""

import atexit
import contextlib
import ctypes
import hashlib
import importlib
import importlib.util
import inspect
import os
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
from functools import cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from foliobench import adapter
from foliobench.adapter import Solver
from foliobench.environment import child_environment
from foliobench.plugins.programs import RESIDENTS

GROUP = "foliobench.solvers"
_IMPORT_SECONDS = 120
_SURVIVED = b"survived"


def load_guarded(location: str) -> type[Solver]:
    """For the harness's own process, which a plug-in must neither crash nor print into."""
    if location.endswith(":"):
        try:
            return load_solver(location)
        finally:
            while RESIDENTS:  # it has said what it is, and the workers start their own
                RESIDENTS.popitem()[1].close()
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
    if source.endswith(".pickle"):
        module = ModuleType("pickled")
        module.__dict__.update(pickle.loads(Path(source).read_bytes()))
        return module
    return _import_file(Path(source)) if source.endswith(".py") else importlib.import_module(source)


def location_of(solver: Any) -> str:
    """For a class or function in hand, as in a notebook: a file that a worker can load it from."""
    import cloudpickle

    name = re.sub(r"\W", "", getattr(solver, "__name__", "solver"))
    pickled = cloudpickle.dumps({name: solver})
    path = _scratch_folder() / f"{hashlib.sha256(pickled).hexdigest()[:16]}.pickle"
    # One that is pickled by name alone still gets a digest that follows its code.
    with contextlib.suppress(OSError, TypeError):
        pickled += inspect.getsource(solver).encode()
    path.write_bytes(pickled)
    return f"{path}:{name}"


@cache
def _scratch_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="foliobench-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def forget_files() -> None:
    for remembered in (load_solver, source_digest, _import_file, _try_elsewhere):
        remembered.cache_clear()


@cache
def load_solver(location: str) -> type[Solver]:
    source, _, name = location.rpartition(":")
    if not name:
        from foliobench.plugins.executables import solver_of

        return solver_of(Path(source))
    found: object = reduce(getattr, name.split("."), _import(source))
    if inspect.isfunction(found):
        found = adapter.solver_from(found)
    if not (isinstance(found, type) and issubclass(found, Solver)):
        raise TypeError(f"{name} is neither a function nor a subclass of foliobench.adapter.Solver")
    if inspect.isabstract(found):
        raise TypeError(f"{name} has no {' or '.join(sorted(found.__abstractmethods__))}() method")
    return found


def is_built_in(location: str) -> bool:
    return location.startswith(f"{GROUP}.")


@cache
def source_digest(location: str) -> str:
    """Of a loaded solver's file and the neighbours that it imports, or of its whole package."""
    source = location.rpartition(":")[0]
    if source.endswith(".pickle") or location.endswith(":"):
        paths = [Path(source)]
    elif source.endswith(".py"):
        paths = _with_neighbours(Path(source))
    else:
        top = sys.modules[GROUP if is_built_in(location) else source.partition(".")[0]]
        paths = [path for root in getattr(top, "__path__", ()) for path in Path(root).rglob("*.py")]
        paths = paths or [Path(top.__file__ or "")]
    digest = hashlib.sha256()
    for path in sorted(filter(Path.is_file, paths)):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _with_neighbours(path: Path) -> list[Path]:
    found = [path]
    for file in found:  # which grows
        imported = re.findall(rb"(?m)^\s*(?:from +(\w+)|import +([\w., ]+))", file.read_bytes())
        for name in re.findall(r"\w+", b" ".join(map(b"".join, imported)).decode()):
            package = path.parent / name
            inside = package.rglob("*.py") if (package / "__init__.py").is_file() else ()
            neighbours = (package.with_suffix(".py"), *inside)
            found += [each for each in neighbours if each.is_file() and each not in found]
    return found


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
