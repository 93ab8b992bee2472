"""How kernels are compiled. With NUMBA_DISABLE_JIT set they run as they are, in Python."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from foliobench.solvers.compiled.cache import attach_cache

UNCOMPILED = bool(numba.config.DISABLE_JIT)
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function`, cached on disk."""
    return _compile(function, forceinline=False)


def inline_kernel(function: Function) -> Function:
    """Compile a small function into its callers, which saves passing it its arrays.

    Python cannot call it: the wrapper for that would take a fifth of the compiling.
    """
    return _compile(function, forceinline=True)


def callback_kernel(function: Function) -> Function:
    """Compile a function to call by address. It takes two integers and three floats.

    It cannot raise an exception, so it reports a failure as NaN.
    """
    return _compile(function, forceinline=False, for_c=True)


def _compile(function: Function, forceinline: bool, for_c: bool = False) -> Function:
    if UNCOMPILED:
        return function
    compiled = numba.njit(
        error_model="numpy",
        fastmath={"contract", "reassoc", "nsz"},  # not the flags that assume away infinity
        forceinline=forceinline,
        no_cfunc_wrapper=not for_c,
        no_cpython_wrapper=forceinline,
        _nrt=False,  # counting references to arrays costs more than a small QP
    )(function)
    attach_cache(compiled, function)
    return cast(Function, compiled)
