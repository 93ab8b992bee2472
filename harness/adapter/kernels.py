"""Which built-in kernels a solver uses, and which of those a problem needs."""

from collections.abc import Callable
from typing import NamedTuple, Self

from foliobench.model import Problem
from foliobench.solvers.compiled.groups import KernelGroup


class Kernels(NamedTuple):
    """The groups that a solver uses, by the kind of problem that needs them."""

    always: tuple[KernelGroup, ...] = ()
    mandates: tuple[KernelGroup, ...] = ()  # also for lots and for cash
    frontiers: tuple[KernelGroup, ...] = ()


class NeededKernels(NamedTuple):
    """The kernels that a problem needs, in a form that can be sent to a worker.

    The groups themselves are not sent, because listing them would import numba in the harness.
    """

    kernels: Callable[[], Kernels]
    mandates: bool
    frontiers: bool

    @classmethod
    def of(cls, kernels: Callable[[], Kernels], problem: Problem) -> Self:
        return cls(kernels, bool(problem.mandate or problem.has_lots_or_cash), bool(problem.axes))

    def groups(self) -> tuple[KernelGroup, ...]:
        listed = self.kernels()
        return (
            *listed.always,
            *(listed.mandates if self.mandates else ()),
            *(listed.frontiers if self.frontiers else ()),
        )
