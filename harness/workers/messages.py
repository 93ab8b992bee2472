"""The orders that a worker gets, and how they and its events are framed.

Orders go down a socket. Events come up a pipe that the harness empties now and then, because waking
it for each would take the core from a solver. For an event that cannot wait, the worker rings: it
writes a byte to the socket.
"""

import pickle
import struct
from dataclasses import dataclass
from typing import Any

from foliobench.adapter.kernels import Need
from foliobench.judging.events import Incumbent, Weights
from foliobench.model import Axes, Constraints, Market
from foliobench.options import Clock

_LENGTH = struct.Struct("!Q")


@dataclass(frozen=True)
class Keep:
    """A market, sent once. The worker holds it under `key` and drops those in `forget`."""

    key: int
    market: Market
    forget: tuple[int, ...]


@dataclass(frozen=True)
class Load:
    """Kernels to have ready: from the cache alone, unless `compile`."""

    needs: tuple[Need, ...]
    compile: bool = False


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
    aim: tuple[float | None, float | None, float | None, Axes | None]  # as `Problem` takes them
    seed: int
    time_limit: float
    evaluations: int | None
    clock: Clock


def framed(message: object) -> bytes:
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
