"""The orders that the harness sends to a solver process, and the encoding of all messages.

Orders go through a socket. Events come back through a pipe that the harness empties at intervals,
because waking it for each event would take the core from a solver. When an event cannot wait, the
solver process also writes one byte to the socket, which wakes the harness.
"""

import pickle
import struct
from dataclasses import dataclass
from typing import Any

from foliobench.adapter.kernels import NeededKernels
from foliobench.judging.events import Incumbent, Weights
from foliobench.model import Axes, Constraints, Market
from foliobench.options import Clock

_LENGTH = struct.Struct("!Q")


@dataclass(frozen=True)
class KeepMarket:
    """Keep this market under `key` for later trials, and drop the markets in `forget`."""

    key: int
    market: Market
    forget: tuple[int, ...]


@dataclass(frozen=True)
class LoadKernels:
    """Load kernels from the cache. Missing ones are compiled only if `compile` is set."""

    needs: tuple[NeededKernels, ...]
    compile: bool = False


@dataclass(frozen=True)
class WarmUp:
    """Load a solver, check that its code is unchanged, and call its `warm_up`."""

    location: str
    params: str  # JSON
    source_digest: str


@dataclass(frozen=True)
class Solve:
    """Run one trial. `market` is the key of a market that was sent earlier."""

    location: str
    params: str
    market: int
    constraints: Constraints
    aim: tuple[float | None, float | None, float | None, Axes | None]  # `Problem`'s last arguments
    seed: int
    time_limit: float
    evaluations: int | None
    clock: Clock


def framed(message: object) -> bytes:
    """Encode a message as its length followed by its pickle."""
    # A solver may report 100,000 portfolios, and a plain tuple pickles seven times as fast.
    if type(message) is Incumbent:
        sent = message.weights
        message = message.seconds, message.evaluations, sent.raw_assets, sent.raw_values, sent.fault
    body = pickle.dumps(message, protocol=pickle.HIGHEST_PROTOCOL)
    return _LENGTH.pack(len(body)) + body


def take_messages(buffer: bytearray) -> list[Any]:
    """Remove and decode every whole message at the front of `buffer`."""
    messages, start = [], 0
    with memoryview(buffer) as view:
        while (body := start + _LENGTH.size) <= len(view):
            if (end := body + _LENGTH.unpack_from(view, start)[0]) > len(view):
                break
            message, start = pickle.loads(view[body:end]), end
            if type(message) is tuple:
                message = Incumbent(message[0], Weights(*message[2:]), message[1])
            messages.append(message)
    del buffer[:start]
    return messages
