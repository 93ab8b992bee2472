"""A running executable, and the lines that it reads and writes. See docs/executables.md."""

import contextlib
import os
import signal
import subprocess
import tempfile
import threading
from pathlib import Path

import psutil

from foliobench.model import Market

START_SECONDS = 120.0
RESIDENTS: dict[Path, "Program"] = {}  # in a worker, they stay from one trial to the next


class Program:
    """Between trials it is suspended, so that it can neither work ahead nor take a core."""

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
        impatience = threading.Timer(START_SECONDS, self.process.kill)
        impatience.start()
        try:
            self.declarations = list(iter(self.read, ["ready"]))
        finally:
            impatience.cancel()
            impatience.join()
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
        """Of a file with its means and then its covariance, as native doubles."""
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
            pass

    def _ended(self) -> ChildProcessError:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(0.2)
        self._errors.seek(max(self._errors.seek(0, 2) - 1000, 0))
        said = self._errors.read().decode(errors="replace").strip()
        expected = "done" if hasattr(self, "declarations") else "ready"
        return ChildProcessError(
            f"the program ended, with status {self.process.returncode}, before it wrote "
            f"`{expected}` and flushed it" + (f": {said}" if said else "")
        )
