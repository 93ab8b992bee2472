"""What a solver says during a trial, as its worker passes it on."""

from dataclasses import dataclass

import numpy as np

from foliobench.adapter import Claim
from foliobench.model import Floats, Integers
from foliobench.model.bracket import Strip
from foliobench.model.curve import Segment
from foliobench.model.outcome import Usage
from foliobench.solvers.compiled.parts import Part


@dataclass(frozen=True)
class Weights:
    """A solver's weights without their zeros, or the reason why they are not weights at all."""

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
    """Anything from a worker, stamped by the harness's code there with the trial's clock."""

    seconds: float


@dataclass(frozen=True)
class Started(Event):
    at: float  # on the monotonic clock, which the processes of one machine share
    pid: int
    processor_seconds: float  # that the worker and its descendants had used by then


@dataclass(frozen=True)
class Incumbent(Event):
    weights: Weights
    evaluations: int | None = None  # so far


@dataclass(frozen=True)
class Population(Incumbent):
    """Several portfolios, end to end in `weights`."""

    raw_counts: bytes = b""

    @property
    def counts(self) -> Integers:
        """How many weights each has."""
        return np.frombuffer(self.raw_counts, np.int64)


@dataclass(frozen=True)
class CurveReport(Event):
    """A whole frontier, in place of any earlier curve. Its figures are the solver's own."""

    segments: tuple[Segment, ...] = ()
    strips: tuple[Strip, ...] = ()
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
    remark: str | None = None  # why it was killed, where that is not plain
    reusable: bool = True  # false if the solver left a thread or a process behind
    missing: tuple[Part, ...] = ()  # from the cache, of the kernels that were to be loaded
