"""The harness's connection to one worker: its supervisor and its solver process."""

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

_OUTPUT_KEPT = 64_000  # bytes of a solver's latest output; it may print without end
_OUTPUT_SHOWN = 2000  # characters of that in an error message, enough for a traceback
_SEND_SECONDS = 120.0  # a new process reads no order until it has finished its imports
_STOP_SECONDS = 10  # a supervisor that has not ended by then is itself stuck, and is killed
_POLL_SECONDS = 0.02  # between readings of the pipe; each one takes a core for a moment
_FAST_POLL_SECONDS = _POLL_SECONDS / 20  # while a solver is waiting to send the rest of a message


class ProcessEnded(Exception):
    """The worker process is gone."""


class WorkerProcess:
    def __init__(self, memory_limit: int, uncompiled: bool = False) -> None:
        self.memory_limit = memory_limit
        started = launch(memory_limit, uncompiled)
        self._supervisor, self._channel, self._events = (
            started.supervisor,
            started.channel,
            started.events,
        )
        self._control, self._printed = started.control, started.printed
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
        """Yield events until `deadline` on the monotonic clock, which the caller may move."""
        while (left := self.deadline - time.monotonic()) > 0:
            wait = _FAST_POLL_SECONDS if self._buffer else _POLL_SECONDS
            for key, _ in self._selector.select(min(left, wait)):
                read = self._read_wake_up if key.fileobj is self._channel else self._read_output
                if not read():
                    raise ProcessEnded
            yield from self.sent_events()

    def sent_events(self) -> list[Event]:
        """The events that are in the pipe now."""
        with contextlib.suppress(BlockingIOError):
            self._buffer += os.read(self._events.fileno(), PIPE_BYTES)
        try:
            return messages.take_messages(self._buffer)
        except Exception:  # a crashing solver can leave anything in the pipe
            self._buffer = bytearray()
            self.interrupt()
            return []

    def interrupt(self) -> None:
        """Have the supervisor kill the solver. Any thread may call this."""
        with contextlib.suppress(OSError):
            self._control.shutdown(socket.SHUT_WR)

    def stop(self, wait: float = 0.0) -> str:
        """Kill the process unless it ends in `wait` seconds. Returns the reason and its output."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._supervisor.wait(wait)
        self.interrupt()
        try:
            self._supervisor.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._supervisor.kill()
            self._supervisor.wait()
        ending = ""
        for source in (self._control, self._printed):
            source.setblocking(False)
        with contextlib.suppress(OSError):
            ending = self._control.recv(1000).decode()
        while self._read_output():
            pass
        return f"{ending or 'the worker died'}\n{self._last_output()}".rstrip()

    def close(self) -> None:
        for resource in (
            self._selector,
            self._channel,
            self._events,
            self._control,
            self._printed,
        ):
            resource.close()

    def _read_wake_up(self) -> bool:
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

    def _last_output(self) -> str:
        text = self._output.decode(errors="replace").partition("\nExtension modules:")[0]
        return text.strip()[-_OUTPUT_SHOWN:]
