"""The groups in which kernels are compiled. Each group gets a process of its own."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass


class NotCompiled(Exception):
    """A kernel is not in the cache."""


class CacheUnusable(NotCompiled):
    """The cache does not work with the installed numba."""


@dataclass(frozen=True)
class KernelGroup:
    """`call_kernels` calls each kernel of the group once. Compiling takes about `seconds`."""

    call_kernels: Callable[[], None]
    seconds: float
    needs: tuple["KernelGroup", ...] = ()


def with_needs(groups: Iterable[KernelGroup]) -> tuple[KernelGroup, ...]:
    """The groups and all that they need, once each. A group comes after those that it needs."""
    ordered = (each for group in groups for each in (*with_needs(group.needs), group))
    return tuple(dict.fromkeys(ordered))
