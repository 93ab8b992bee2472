"""The events that a worker sends to the harness during a trial."""

from dataclasses import dataclass

import numpy as np

from foliobench.adapter import Claim
from foliobench.model import Floats, Integers
from foliobench.model.bracket import IntervalBound
from foliobench.model.curve import Segment
from foliobench.model.outcome import Usage
from foliobench.solvers.compiled.groups import KernelGroup


@dataclass(frozen=True)
class Weights:
    """The non-zero weights that a solver reported. If they were malformed, `fault` says how."""

    raw_assets: bytes = b""  # bytes, which pickle many times faster than arrays
    raw_values: bytes = b""
    fault: str | None = None

    @property
    def count(self) -> int:
        return len(self.raw_values) // 8  # bytes in a double

    @property
    def assets(self) -> Integers:
        return np.frombuffer(self.raw_assets, np.int64)

    @property
    def values(self) -> Floats:
        return np.frombuffer(self.raw_values, np.float64)


@dataclass(frozen=True)
class Event:
    """The worker sets `seconds` from the trial's clock, so a solver cannot choose it."""

    seconds: float


@dataclass(frozen=True)
class Started(Event):
    at: float  # on the monotonic clock, which the processes of one machine share
    pid: int
    processor_seconds: float  # used so far by the worker and its child processes


@dataclass(frozen=True)
class Incumbent(Event):
    weights: Weights
    evaluations: int | None = None  # so far


@dataclass(frozen=True)
class PopulationReport(Incumbent):
    """Several portfolios at once. `weights` holds them one after another."""

    raw_counts: bytes = b""

    @property
    def counts(self) -> Integers:
        """The number of weights in each portfolio."""
        return np.frombuffer(self.raw_counts, np.int64)


@dataclass(frozen=True)
class CurveReport(Event):
    """A whole frontier, which replaces any earlier curve. It has not been verified yet."""

    segments: tuple[Segment, ...] = ()
    intervals: tuple[IntervalBound, ...] = ()
    evaluations: int | None = None


@dataclass(frozen=True)
class Bound(Event):
    value: float


@dataclass(frozen=True)
class Alternatives(Event):
    portfolios: tuple[Weights, ...]


@dataclass(frozen=True)
class Series(Event):
    name: str
    values: tuple[float, ...]


@dataclass(frozen=True)
class Ended(Event):
    usage: Usage = Usage()  # noqa: RUF009 (frozen)
    claim: Claim | None = None
    declined: str | None = None
    failure: str | None = None
    killed: bool = False
    remark: str | None = None  # why it was killed, if the reason is not simply the time limit
    reusable: bool = True  # false if the solver left a thread or a process behind
    missing: tuple[KernelGroup, ...] = ()  # kernels that it needed and that were not in the cache
    cache_unusable: bool = False  # they are missing because numba's interfaces have changed
