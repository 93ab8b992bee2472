"""A task is the description of one trial, before it runs."""

import hashlib
from dataclasses import dataclass

from foliobench.adapter.kernels import NeededKernels
from foliobench.model import Problem
from foliobench.options import Clock
from foliobench.plugins.registry import Configuration

# A solver may overrun its limit by the larger of these, to finish a step and return.
_GRACE_SECONDS, _GRACE_SHARE = 0.5, 0.02
# On the processor clock, a trial that gets only a tenth of a core still has all of its time.
_WALL_FACTOR, _WALL_MARGIN_SECONDS = 10, 5
# Solvers stop early so that their last report is in time. One that used this share of its limit is
# taken to have been stopped by the clock.
STOPPED_AT_SHARE = 0.7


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
    def need(self) -> NeededKernels:
        """The compiled code to load before the trial's clock starts."""
        return NeededKernels.of(self.configuration.kernels, self.problem)

    @property
    def solver_seed(self) -> int:
        """A 31-bit hash of the seed and the problem, so that no seed is lucky at every point."""
        digest = hashlib.sha256(f"{self.seed} {self.problem.key}".encode()).digest()
        return int.from_bytes(digest[:4]) >> 1


def grace(time_limit: float) -> float:
    """The grace period: the seconds after the time limit at which a solver is killed."""
    return max(_GRACE_SECONDS, _GRACE_SHARE * time_limit)


def wall_limit(time_limit: float) -> float:
    """The elapsed seconds after which a solver on the processor clock is killed, if it sleeps."""
    return _WALL_FACTOR * time_limit + _WALL_MARGIN_SECONDS
