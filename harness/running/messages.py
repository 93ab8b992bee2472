"""What the harness and a worker say to each other, and how it is framed.

Orders go down a socket. Events come up a pipe that the harness empties now and then, because waking
it for each would take the core from a solver. For an event that cannot wait, the worker rings: it
writes a byte to the socket.
"""

import pickle
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from foliobench.adapter import Claim
from foliobench.model import Constraints, Floats, Integers, Market
from foliobench.model.outcome import Usage

_LENGTH = struct.Struct("!Q")


@dataclass(frozen=True)
class Keep:
    """A market, sent once. The worker holds it under `key` and drops those in `forget`."""

    key: int
    market: Market
    forget: tuple[int, ...]


@dataclass(frozen=True)
class WarmUp:
    location: str
    params: str  # JSON
    source_digest: str


@dataclass(frozen=True)
class Solve:
    location: str
    params: str
    market: int
    constraints: Constraints
    levels: tuple[float | None, float | None, float | None]
    seed: int
    time_limit: float
    evaluations: int | None


@dataclass(frozen=True)
class Weights:
    """A solver's weights without their zeros, or the reason why they are not weights at all."""

    raw_assets: bytes = b""  # bytes, which pickle many times faster than arrays
    raw_values: bytes = b""
    fault: str | None = None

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


@dataclass(frozen=True)
class Incumbent(Event):
    weights: Weights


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
    reusable: bool = True  # false if the solver left a thread or a process behind


def framed(message: object) -> bytes:
    body = pickle.dumps(message, protocol=pickle.HIGHEST_PROTOCOL)
    return _LENGTH.pack(len(body)) + body


def take_messages(buffer: bytearray) -> list[Any]:
    """Remove and decode every whole message at the front of `buffer`."""
    messages = []
    while len(buffer) >= _LENGTH.size:
        end = _LENGTH.size + _LENGTH.unpack_from(buffer)[0]
        if len(buffer) < end:
            break
        with memoryview(buffer) as view:
            messages.append(pickle.loads(view[_LENGTH.size : end]))
        del buffer[:end]
    return messages
