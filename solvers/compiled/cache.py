"""The cache of compiled kernels. Each is one file with a checksum, so a damaged one is only a miss.

numba's own cache has an index that nothing repairs, does not notice a change in a function's
callees, and is void after a checkout. Here, a file's name is a digest of all that it depends on.

This is the only file that uses numba's private cache interfaces. If they change, the cache is
switched off, and each process compiles the kernels for itself.
"""

import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba

from foliobench.environment import kernel_folders
from foliobench.solvers.compiled.groups import CacheUnusable, NotCompiled

_SOLVER_IMPORT = re.compile(rb"^from foliobench\.solvers\.([\w.]+) import", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_may_compile = ContextVar("may_compile", default=True)
_must_store = ContextVar("must_store", default=False)
_failures: list[str] = []  # why the cache is switched off in this process


def cached_only() -> AbstractContextManager[None]:
    """In this context, a kernel that would have to be compiled raises `NotCompiled` instead."""
    return _requiring_cache(_may_compile, False)


def filling_cache() -> AbstractContextManager[None]:
    """In this context, a kernel that cannot go through the cache raises `CacheUnusable`."""
    return _requiring_cache(_must_store, True)


@contextmanager
def _requiring_cache(setting: ContextVar[bool], value: bool) -> Iterator[None]:
    token = setting.set(value)
    try:
        _raise_if_required()
        yield
    finally:
        setting.reset(token)


def attach_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Make numba's `dispatcher` for `function` load and save its code here."""
    with _switching_off_on_failure():
        dispatcher._cache = _KernelCache(function, dispatcher._cache)


class _KernelCache:
    """It takes the place of numba's empty cache, and leaves all other methods to that."""

    def __init__(self, function: Callable[..., Any], empty_cache: Any) -> None:
        if not (hasattr(empty_cache, "load_overload") and hasattr(empty_cache, "save_overload")):
            raise AttributeError("its cache has other methods")
        self._name, self._empty_cache = function.__name__, empty_cache
        # The source is read now. By the time of saving, the file may hold other code.
        self._source = _digest(Path(function.__code__.co_filename))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._empty_cache, name)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        with _switching_off_on_failure():
            if not _failures and (compiled := self._load(*arguments, **keywords)):
                return compiled
        if not _may_compile.get():
            raise NotCompiled
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        with _switching_off_on_failure():
            if not _failures:
                self._save(*arguments, **keywords)

    def _load(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        rtsys.initialize(context)  # all that loading needs of `context.refresh`, which is slow
        name, rebuild = self._file_name(signature, context.codegen()), CompileResult._rebuild
        for folder in kernel_folders():
            with suppress(OSError):
                stored = (folder / name).read_bytes()
                checksum, body = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if hashlib.sha256(body).digest() == checksum:
                    return rebuild(context, *pickle.loads(body))
        return None

    def _save(self, signature: Any, compiled: Any) -> None:
        from numba.core.serialize import dumps

        body = dumps(compiled._reduce())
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
        return f"{self._name}-{hashlib.sha256(key).hexdigest()[:24]}"


@contextmanager
def _switching_off_on_failure() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # a private interface can change in any way
        _failures.append(repr(error))
    _raise_if_required()


def _raise_if_required() -> None:
    if _failures and (_must_store.get() or not _may_compile.get()):
        raise CacheUnusable(_failures[0])


@cache
def _digest(source: Path) -> str:
    """A digest of the file, and of every solver's file that it imports."""
    text, root = source.read_bytes(), Path(__file__).parents[1]
    imported = {name.decode().replace(".", "/") for name in _SOLVER_IMPORT.findall(text)}
    digests = [_digest(root / f"{name}.py") for name in sorted(imported)]
    return hashlib.sha256(text + "".join(digests).encode()).hexdigest()
