"""The parts in which kernels are compiled, each by a process of its own."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass


class NotCompiled(Exception):
    """A kernel is not in the cache."""


@dataclass(frozen=True)
class Part:
    """`rehearse` calls each of the part's kernels. `seconds` is about what compiling them takes."""

    rehearse: Callable[[], None]
    seconds: float
    needs: tuple["Part", ...] = ()


def with_needs(parts: Iterable[Part]) -> tuple[Part, ...]:
    """Each once, and after those that it needs."""
    return tuple(dict.fromkeys(each for part in parts for each in (*with_needs(part.needs), part)))
