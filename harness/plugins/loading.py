"""Imports a solver from its location.

A location is `package.module:Name`, `/path/file.py:Name`, or `/path:` for an executable.
"""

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
from difflib import get_close_matches
from functools import cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from foliobench import adapter
from foliobench.adapter import Solver
from foliobench.environment import child_environment
from foliobench.errors import InputError
from foliobench.plugins.programs import RUNNING_PROGRAMS

GROUP = "foliobench.solvers"
_IMPORT_SECONDS = 120  # enough for a large library on a slow disk, and still ends a hang
_DIGEST_LENGTH = 16  # hexadecimal digits, as stored in the database
_SURVIVED = b"survived"


def load_guarded(location: str) -> type[Solver]:
    """Loads a plug-in into the harness's process, without letting it crash or print to stdout."""
    if location.endswith(":"):
        try:
            return load_solver(location)
        finally:
            while (
                RUNNING_PROGRAMS
            ):  # only its declarations were needed, as workers start their own copy
                RUNNING_PROGRAMS.popitem()[1].close()
    _try_import_in_subprocess(location.rpartition(":")[0])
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
def _try_import_in_subprocess(source: str) -> None:
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__, source],
            env=child_environment(),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_IMPORT_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise ImportError(f"importing it took more than {_IMPORT_SECONDS} s") from None
    if not done.stdout.endswith(_SURVIVED):
        raise ImportError(f"importing it crashed or exited Python, with status {done.returncode}")


def _import(source: str) -> ModuleType:
    if source.endswith(".pickle"):
        module = ModuleType("pickled")
        module.__dict__.update(pickle.loads(Path(source).read_bytes()))
        return module
    return _import_file(Path(source)) if source.endswith(".py") else importlib.import_module(source)


def location_of(solver: Any) -> str:
    """Pickles a class or function, such as one from a notebook, so that a worker can load it."""
    import cloudpickle

    name = re.sub(r"\W", "", getattr(solver, "__name__", "solver"))
    pickled = cloudpickle.dumps({name: solver})
    path = _scratch_folder() / f"{hashlib.sha256(pickled).hexdigest()[:_DIGEST_LENGTH]}.pickle"
    # A solver may be pickled by name alone. Adding its source makes the digest follow its code.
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
    """Clears the caches, so that a solver's file is read again after an edit."""
    for remembered in (load_solver, source_digest, _import_file, _try_import_in_subprocess):
        remembered.cache_clear()


@cache
def load_solver(location: str) -> type[Solver]:
    source, _, name = location.rpartition(":")
    if not name:
        from foliobench.plugins.executables import solver_of

        return solver_of(Path(source))
    module, outermost = _import(source), name.partition(".")[0]
    if not hasattr(module, outermost):
        near = get_close_matches(outermost, dir(module), 1)
        hint = f". Did you mean {near[0]!r}?" if near else ""
        raise InputError(f"{source} has no function or class {outermost!r}{hint}")
    found: object = reduce(getattr, name.split("."), module)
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
    """A hash of a loaded solver's package, or of its file and the local modules that it imports."""
    source = location.rpartition(":")[0]
    if source.endswith(".pickle") or location.endswith(":"):
        paths = [Path(source)]
    elif source.endswith(".py"):
        paths = _with_local_imports(Path(source))
    else:
        top = sys.modules[GROUP if is_built_in(location) else source.partition(".")[0]]
        paths = [path for root in getattr(top, "__path__", ()) for path in Path(root).rglob("*.py")]
        paths = paths or [Path(top.__file__ or "")]
    digest = hashlib.sha256()
    for path in sorted(filter(Path.is_file, paths)):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:_DIGEST_LENGTH]


def _with_local_imports(path: Path) -> list[Path]:
    found = [path]
    for file in found:  # the list grows as imports are found
        imported = re.findall(rb"(?m)^\s*(?:from +(\w+)|import +([\w., ]+))", file.read_bytes())
        for name in re.findall(r"\w+", b" ".join(map(b"".join, imported)).decode()):
            package = path.parent / name
            inside = package.rglob("*.py") if (package / "__init__.py").is_file() else ()
            neighbours = (package.with_suffix(".py"), *inside)
            found += [each for each in neighbours if each.is_file() and each not in found]
    return found


@cache
def _import_file(path: Path) -> ModuleType:
    """Imports a file under a unique name, so that a user's `random.py` hides no other module."""
    name = f"foliobench_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    # Compile the source, because cached bytecode misses an edit made within the same second.
    exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    return module


if __name__ == "__main__":
    with contextlib.suppress(BaseException):  # the harness reports it when it imports the file
        _import(sys.argv[1])
    os.write(1, _SURVIVED)
    os._exit(0)
