"""How kernels are compiled and cached.

numba renews a cached function when its own file changes, but not when a function that it calls
does. So each kernel is cached under a digest of its file and of every kernel file that it imports.
"""

import fcntl
import hashlib
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from foliobench.environment import cache_dir

Function = TypeVar("Function", bound=Callable[..., Any])

_KERNEL_IMPORT = re.compile(rb"^from foliobench\.solvers\.([\w.]+) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile `function`, cached on disk."""
    return _compile(function, forceinline=False)


def inline_kernel(function: Function) -> Function:
    """Compile a small function into its callers, which saves passing it its arrays."""
    return _compile(function, forceinline=True)


@contextmanager
def compile_lock() -> Iterator[None]:
    """Let one worker compile while the others wait and then load: numba's cache has no lock."""
    with (_cache_root() / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _compile(function: Function, forceinline: bool) -> Function:
    users_cache = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_cache_root() / _digest(Path(function.__code__.co_filename)))
    try:
        compiled = numba.njit(
            cache=True,
            error_model="numpy",
            fastmath={"contract", "reassoc", "nsz"},  # not the flags that assume away infinity
            forceinline=forceinline,
            no_cfunc_wrapper=True,
            _nrt=False,  # counting references to arrays costs more than a small QP
        )(function)
    finally:
        numba.config.CACHE_DIR = users_cache
    return cast(Function, compiled)


@cache
def _digest(source: Path) -> str:
    text = source.read_bytes()
    imported = {name.decode().replace(".", "/") for name in _KERNEL_IMPORT.findall(text)}
    digests = [_digest(Path(__file__).parents[1] / f"{name}.py") for name in sorted(imported)]
    return hashlib.sha256(text + "".join(digests).encode()).hexdigest()[:16]


@cache
def _cache_root() -> Path:
    root = cache_dir() / "kernels"
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="foliobench-kernels-"))
    return root
