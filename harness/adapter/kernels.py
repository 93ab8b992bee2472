"""Which of our compiled code a solver uses, and how much of that a problem needs."""

from collections.abc import Callable
from typing import NamedTuple, Self

from foliobench.model import Problem
from foliobench.solvers.compiled.parts import Part


class Kernels(NamedTuple):
    always: tuple[Part, ...] = ()
    mandates: tuple[Part, ...] = ()  # also for lots and for cash
    frontiers: tuple[Part, ...] = ()


class Need(NamedTuple):
    """A worker is sent this in place of the parts, which take numba's import to list."""

    kernels: Callable[[], Kernels]
    mandates: bool
    frontiers: bool

    @classmethod
    def of(cls, kernels: Callable[[], Kernels], problem: Problem) -> Self:
        return cls(kernels, bool(problem.mandate or problem.has_lots_or_cash), bool(problem.axes))

    def parts(self) -> tuple[Part, ...]:
        listed = self.kernels()
        return (
            *listed.always,
            *(listed.mandates if self.mandates else ()),
            *(listed.frontiers if self.frontiers else ()),
        )
