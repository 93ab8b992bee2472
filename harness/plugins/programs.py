"""A running executable, and the lines that it exchanges. See docs/compare/other-languages.md."""

import contextlib
import os
import signal
import subprocess
import tempfile
import threading
from pathlib import Path

import psutil

from foliobench.model import Market

START_SECONDS = 120.0  # to write `ready`: enough for a slow runtime, and still ends a hang
_EXIT_SECONDS = 0.2  # to wait for the exit status of a program that has closed its pipes
_STDERR_BYTES = 1000  # how much of the end of its stderr an error message quotes
RUNNING_PROGRAMS: dict[Path, "Program"] = {}  # a worker keeps them from one trial to the next


class Program:
    """A solver's process. It is suspended between trials, so that it cannot work off the clock."""

    def __init__(self, path: Path) -> None:
        # Files with no name, so that a kill leaves nothing behind.
        self._numbers, self._errors = tempfile.TemporaryFile(), tempfile.TemporaryFile()  # noqa: SIM115
        self._market: Market | None = None
        self.process = subprocess.Popen(
            [path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            pass_fds=[self._numbers.fileno()],
            text=True,
            errors="replace",
            process_group=0,  # so that its own children are suspended with it
        )
        timeout = threading.Timer(START_SECONDS, self.process.kill)
        timeout.start()
        try:
            self.declarations = list(iter(self.read, ["ready"]))
        finally:
            timeout.cancel()
            timeout.join()
        self.suspend()

    def read(self) -> list[str]:
        """The words of its next line that is neither empty nor a comment."""
        assert self.process.stdout is not None
        for line in self.process.stdout:
            if (words := line.split()) and not words[0].startswith("#"):
                return words
        raise self._ended()

    def write(self, text: str) -> None:
        assert self.process.stdin is not None
        try:
            self.process.stdin.write(text + "\n")
            self.process.stdin.flush()
        except OSError:
            raise self._ended() from None

    def path_to(self, market: Market) -> str:
        """The path of a file with the market's means and then its covariance, as native doubles."""
        if market is not self._market:
            self._market = market
            self._numbers.seek(0)
            self._numbers.writelines([market.means.data, market.covariance.data])
            self._numbers.truncate()
        self._numbers.seek(0)
        return f"/dev/fd/{self._numbers.fileno()}"

    def suspend(self) -> None:
        self._signal(signal.SIGSTOP)

    def resume(self) -> None:
        self._signal(signal.SIGCONT)

    def _signal(self, number: int) -> None:
        if self.process.poll() is None:
            with contextlib.suppress(OSError):
                os.killpg(self.process.pid, number)

    def close(self) -> None:
        with contextlib.suppress(psutil.Error):
            for child in psutil.Process(self.process.pid).children(recursive=True):
                child.kill()
        self.process.kill()
        with contextlib.suppress(OSError), self.process, self._numbers, self._errors:
            pass  # leaving the block closes the pipes and the files

    def _ended(self) -> ChildProcessError:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(_EXIT_SECONDS)
        self._errors.seek(max(self._errors.seek(0, os.SEEK_END) - _STDERR_BYTES, 0))
        stderr = self._errors.read().decode(errors="replace").strip()
        expected = "done" if hasattr(self, "declarations") else "ready"
        message = (
            f"the program ended with status {self.process.returncode} before it wrote "
            f"`{expected}` and flushed its output"
        )
        return ChildProcessError(
            f"{message}. Its last message was: {stderr}" if stderr else message
        )
