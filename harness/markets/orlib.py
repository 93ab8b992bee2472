"""Loading OR-Library's markets from the data folder or the cache, or else by a download."""

import hashlib
import logging
import threading
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from foliobench import environment
from foliobench.errors import DataUnavailableError, InputError
from foliobench.markets.text import read_text
from foliobench.model import Floats, Frontier, Market
from foliobench.model.arrays import frozen

_log = logging.getLogger(__name__)

_ALL_FILES = (
    "indtrack1.txt … indtrack7.txt",
    "port1.txt … port5.txt and portef1.txt … portef5.txt",
)
CONNECT_SECONDS = 4.0  # short, so that a machine with no network gets its error quickly
DOWNLOAD_SECONDS = 60.0  # the largest file has a few megabytes


@dataclass(frozen=True)
class Library:
    url: str
    titles: dict[str, str]
    indices: dict[str, str]
    checksums: dict[str, str]
    number_checksums: dict[str, str]

    def load(self, name: str, folder: Path | None) -> tuple[Market, Frontier]:
        """Return a market and its frontier. The checksums guarantee the files' shape."""
        numbers, frontier = (_numbers(self._obtain(file, folder)) for file in _files(name))
        size = int(numbers[0])
        means, deviations = numbers[1 : 1 + 2 * size].reshape(-1, 2).T
        first, second, values = numbers[1 + 2 * size :].reshape(-1, 3).T
        rows, columns = first.astype(int) - 1, second.astype(int) - 1
        correlations = np.empty((size, size))
        correlations[rows, columns] = correlations[columns, rows] = values
        market = Market(name, means, correlations * np.outer(deviations, deviations), period="week")
        return market, Frontier(frozen(frontier[::2]), frozen(frontier[1::2]))

    def prices(self, name: str, folder: Path | None) -> tuple[Floats, int]:
        """Return an index-tracking file's prices in columns, and its stated number of assets."""
        numbers = _numbers(self._obtain(f"{name}.txt", folder))
        return numbers[2:].reshape(-1, int(numbers[1]) + 1).T, int(numbers[0])

    def is_local(self, name: str, folder: Path | None) -> bool:
        return all(_in_folder(file, folder) or self._in_cache(file) for file in _files(name))

    def _obtain(self, file: str, folder: Path | None) -> Path:
        copy = _in_folder(file, folder)
        if copy is None:
            return self._in_cache(file) or self._download(file, folder)
        if not self._has_its_numbers(file, copy):
            raise InputError(
                f"{copy} does not hold the numbers of OR-Library's {file}. It was changed or cut "
                "short. Replace it, or give its path to --instance to run it as your own market"
            )
        return copy

    def _in_cache(self, file: str) -> Path | None:
        cached = environment.cache_dir() / "orlib" / file
        with suppress(OSError, InputError):
            if file not in self.checksums:
                return cached if self._has_its_numbers(file, cached) else None
            if hashlib.sha256(cached.read_bytes()).hexdigest() == self.checksums[file]:
                return cached
        return None

    def _has_its_numbers(self, file: str, path: Path) -> bool:
        digest = hashlib.sha256(_numbers(path).astype("<f8").data).hexdigest()
        return digest == self.number_checksums[file]

    def _download(self, file: str, folder: Path | None) -> Path:
        url = (environment.mirror_url() or self.url).rstrip("/") + "/" + file
        cause = "FOLIOBENCH_OFFLINE forbids downloads"
        if not environment.offline():
            host = urlsplit(url).hostname
            _log.info("Downloading %s from %s", file, host)
            target = environment.cache_dir() / "orlib" / file
            with suppress(OSError):
                target.unlink()
            failure = _fetch(url, target, self.checksums.get(file))
            cause = f"the download from {host} failed: {failure}"
        if cached := self._in_cache(file):
            return cached
        places = f"{folder} or the cache" if folder else "the cache"
        raise DataUnavailableError(
            f"OR-Library's {file} is not in {places}, and {cause}. To supply the files, save "
            f"{_ALL_FILES[file.startswith('port')]} from {self.url} in a folder and "
            "name it with --data-dir or FOLIOBENCH_DATA, or set FOLIOBENCH_MIRROR to a mirror's URL"
        )


ORLIB = Library(**tomllib.loads((files("foliobench.data") / "orlib.toml").read_text("utf-8")))


def _numbers(path: Path) -> Floats:
    """Return the file's numbers, or none if it holds anything else."""
    words = read_text(path).split()
    try:
        return frozen([float(word) for word in words])
    except ValueError:
        return np.empty(0)


def _files(name: str) -> list[str]:
    """Return the market's file, and that of its frontier if one is published."""
    return [f"{each}.txt" for each in dict.fromkeys([name, name.replace("port", "portef")])]


def _in_folder(file: str, folder: Path | None) -> Path | None:
    candidates = () if folder is None else (folder / file, folder / file.removesuffix(".txt"))
    return next((path for path in candidates if path.is_file()), None)


def _fetch(url: str, target: Path, checksum: str | None) -> str:
    """Download and verify a file. Return the reason to give if the file is then not usable."""
    import pooch
    import requests

    pooch.get_logger().setLevel(logging.ERROR)
    answered = threading.Event()
    failure = "there was no answer in time"

    def download() -> None:
        nonlocal failure
        downloader = pooch.HTTPDownloader(
            timeout=CONNECT_SECONDS, hooks={"response": lambda *_, **__: answered.set()}
        )
        try:
            pooch.retrieve(url, checksum, target.name, target.parent, downloader=downloader)
            failure = "the downloaded file has other numbers than expected"
        except requests.HTTPError as error:
            failure = f"HTTP status {getattr(error.response, 'status_code', 'unknown')}"
        except requests.RequestException as error:
            failure = type(error).__name__  # its text would repeat a password in the URL
        except OSError as error:
            failure = f"cannot write to {target.parent} ({error.strerror})"
        except ValueError:
            failure = "the downloaded file has the wrong checksum"
        finally:
            answered.set()

    # A thread, because no socket timeout covers a name server that does not answer.
    thread = threading.Thread(target=download, daemon=True)
    thread.start()
    if answered.wait(CONNECT_SECONDS):
        thread.join(DOWNLOAD_SECONDS)
    return failure
