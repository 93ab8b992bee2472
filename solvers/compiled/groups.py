"""The parts in which kernels are compiled, each by a process of its own."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass


class NotCompiled(Exception):
    """A kernel is not in the cache."""


@dataclass(frozen=True)
class KernelGroup:
    """`call_kernels` calls each of the part's kernels. `seconds` is about what compiling them takes."""

    call_kernels: Callable[[], None]
    seconds: float
    needs: tuple["KernelGroup", ...] = ()


def with_needs(parts: Iterable[KernelGroup]) -> tuple[KernelGroup, ...]:
    """Each once, and after those that it needs."""
    return tuple(dict.fromkeys(each for part in parts for each in (*with_needs(part.needs), part)))
