"""Importing a solver from its location: `package.module:Name` or `/path/file.py:Name`."""

import hashlib
import importlib
import importlib.util
import inspect
import sys
from functools import cache, reduce
from pathlib import Path
from types import ModuleType

from foliobench.adapter import Solver


@cache
def load_solver(location: str) -> type[Solver]:
    source, _, name = location.rpartition(":")
    module = (
        _import_file(Path(source)) if source.endswith(".py") else importlib.import_module(source)
    )
    found: object = reduce(getattr, name.split("."), module)
    if not (isinstance(found, type) and issubclass(found, Solver)):
        raise TypeError(f"{name} is not a subclass of foliobench.adapter.Solver")
    if inspect.isabstract(found):
        raise TypeError(f"{name} has no solve() method")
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
