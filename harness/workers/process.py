"""The harness's end of one worker process."""

import contextlib
import os
import selectors
import socket
import subprocess
import time
from collections.abc import Iterator

from foliobench.judging.events import Event
from foliobench.workers import messages
from foliobench.workers.launching import PIPE_BYTES, launch

_OUTPUT_KEPT = 64_000
_SEND_SECONDS = 120.0
_POLL_SECONDS = 0.02


class ProcessEnded(Exception):
    """The worker process is gone."""


class WorkerProcess:
    def __init__(self, memory_limit: int, uncompiled: bool = False) -> None:
        self.memory_limit = memory_limit
        started = launch(memory_limit, uncompiled)
        self._keeper, self._channel, self._events = started.keeper, started.channel, started.events
        self._lifeline, self._printed = started.lifeline, started.printed
        self._channel.settimeout(_SEND_SECONDS)
        self._selector = selectors.DefaultSelector()
        for source in (self._channel, self._printed):
            self._selector.register(source, selectors.EVENT_READ)
        self._buffer, self._output = bytearray(), b""
        self.deadline = 0.0

    def send(self, order: object) -> None:
        self._output = b""
        try:
            self._channel.sendall(messages.framed(order))
        except OSError as error:
            raise ProcessEnded from error

    def events(self) -> Iterator[Event]:
        """What the worker says until `deadline` on the monotonic clock, which may be moved."""
        while (left := self.deadline - time.monotonic()) > 0:
            # The rest of a long message is waiting for room in the pipe, and its solver with it.
            wait = _POLL_SECONDS / 20 if self._buffer else _POLL_SECONDS
            for key, _ in self._selector.select(min(left, wait)):
                if not (self._hear_ring() if key.fileobj is self._channel else self._read_output()):
                    raise ProcessEnded
            yield from self.sent_events()

    def sent_events(self) -> list[Event]:
        """What is in the pipe now."""
        with contextlib.suppress(BlockingIOError):
            self._buffer += os.read(self._events.fileno(), PIPE_BYTES)
        try:
            return messages.take_messages(self._buffer)
        except Exception:  # a crashing solver can leave anything in the pipe
            self._buffer = bytearray()
            self.interrupt()
            return []

    def interrupt(self) -> None:
        """Have the keeper kill the solver. Any thread may call this."""
        with contextlib.suppress(OSError):
            self._lifeline.shutdown(socket.SHUT_WR)

    def stop(self, patience: float = 0.0) -> str:
        """Kill what is left after `patience` seconds, and say how it ended and what it printed."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._keeper.wait(patience)
        self.interrupt()
        try:
            self._keeper.wait(10)
        except subprocess.TimeoutExpired:
            self._keeper.kill()
            self._keeper.wait()
        ending = ""
        for source in (self._lifeline, self._printed):
            source.setblocking(False)
        with contextlib.suppress(OSError):
            ending = self._lifeline.recv(1000).decode()
        while self._read_output():
            pass
        return f"{ending or 'the worker died'}\n{self._last_words()}".rstrip()

    def close(self) -> None:
        for resource in (
            self._selector,
            self._channel,
            self._events,
            self._lifeline,
            self._printed,
        ):
            resource.close()

    def _hear_ring(self) -> bool:
        try:
            return bool(self._channel.recv(100))
        except OSError:
            return False

    def _read_output(self) -> bool:
        try:
            received = self._printed.recv(1 << 16)
        except OSError:
            return False
        self._output = (self._output + received)[-_OUTPUT_KEPT:]
        return bool(received)

    def _last_words(self) -> str:
        text = self._output.decode(errors="replace").partition("\nExtension modules:")[0]
        return text.strip()[-2000:]
