"""One trial that is yet to run."""

import hashlib
from dataclasses import dataclass

from foliobench.adapter.kernels import Need
from foliobench.model import Problem
from foliobench.options import Clock
from foliobench.plugins.registry import Configuration


@dataclass(frozen=True)
class Task:
    problem: Problem
    point: int
    configuration: Configuration
    seed: int
    time_limit: float
    evaluations: int | None = None
    memory_limit: int | None = None  # MB
    clock: Clock = "wall"

    @property
    def need(self) -> Need:
        """The compiled code to load before its clock starts."""
        return Need.of(self.configuration.kernels, self.problem)

    @property
    def solver_seed(self) -> int:
        """Mixed with the problem, so that one lucky seed is not lucky at every point."""
        digest = hashlib.sha256(f"{self.seed} {self.problem.key}".encode()).digest()
        return int.from_bytes(digest[:4]) >> 1


def grace(time_limit: float) -> float:
    """How long past the limit a solver may take to return before it is killed."""
    return max(0.5, 0.02 * time_limit)


def wall_limit(time_limit: float) -> float:
    """On the processor clock, when a solver that sleeps is killed.

    A trial that gets only a tenth of a core still has all of its time.
    """
    return 10 * time_limit + 5
