"""Compiled kernels on disk: one checksummed file each, so that a damaged one is only a miss.

numba's own cache has an index that nothing repairs, misses a change in a function's callees, and
is void after a checkout. Here a file's name says all that its contents depend on.
"""

import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from foliobench.environment import kernel_folders
from foliobench.solvers.compiled.groups import NotCompiled

_SOLVER_IMPORT = re.compile(rb"^from foliobench\.solvers\.([\w.]+) import", re.MULTILINE)
_DIGEST_BYTES = 32
_may_compile = ContextVar("may_compile", default=True)


@contextmanager
def cached_only() -> Iterator[None]:
    """A kernel that would have to be compiled raises `NotCompiled` instead."""
    token = _may_compile.set(False)
    try:
        yield
    finally:
        _may_compile.reset(token)


class KernelCache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        # Now, and not when it is saved: by then the file may hold other code than was imported.
        self._source = _digest(Path(function.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # all that loading needs of `context.refresh`, which is slow
        name = self._file_name(signature, context.codegen())
        for folder in kernel_folders():
            with suppress(OSError):
                stored = (folder / name).read_bytes()
                checksum, body = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
                if hashlib.sha256(body).digest() == checksum:
                    return compiler.CompileResult._rebuild(context, *pickle.loads(body))
        if not _may_compile.get():
            raise NotCompiled
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        body = serialize.dumps(compiled._reduce())
        target = kernel_folders()[-1] / self._file_name(signature, compiled.codegen)
        draft = target.with_name(f"{target.name}.{os.getpid()}")
        try:
            draft.write_bytes(hashlib.sha256(body).digest() + body)
            draft.replace(target)
        except OSError:  # the harness finds it missing, and says so
            with suppress(OSError):
                draft.unlink()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        key = repr((self._source, versions, signature, codegen.magic_tuple())).encode()
        return f"{self._function.__name__}-{hashlib.sha256(key).hexdigest()[:24]}"


@cache
def _digest(source: Path) -> str:
    """Of a file, and of every solver's file that it imports."""
    text, root = source.read_bytes(), Path(__file__).parents[1]
    imported = {name.decode().replace(".", "/") for name in _SOLVER_IMPORT.findall(text)}
    digests = [_digest(root / f"{name}.py") for name in sorted(imported)]
    return hashlib.sha256(text + "".join(digests).encode()).hexdigest()
