"""Settings that come from environment variables."""

import os
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import platformdirs


def cache_dir() -> Path:
    """Where downloads and compiled kernels are kept."""
    chosen = os.environ.get("FOLIOBENCH_CACHE")
    return Path(chosen).absolute() if chosen else platformdirs.user_cache_path("foliobench")


def kernel_folders() -> list[Path]:
    """The folders to search for compiled kernels. New kernels are written to the last one.

    If the cache cannot be written, the last is a private folder among the temporary files.
    """
    usual = cache_dir() / "kernels"
    with suppress(OSError):
        usual.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=usual).close()
        return [usual]
    with suppress(OSError):
        spare = Path(tempfile.gettempdir()) / f"foliobench-kernels-{os.geteuid()}"
        spare.mkdir(mode=0o700, exist_ok=True)
        found = spare.lstat()
        # Its files are executed, so only this user may have access to it.
        if (
            found.st_uid == os.geteuid()
            and stat.S_ISDIR(found.st_mode)
            and not found.st_mode & 0o77
        ):
            return [usual, spare]
    return [usual]


def child_environment() -> dict[str, str]:
    """The environment for a child process that must be able to import what this one can."""
    return {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}


def data_dir() -> Path | None:
    """The user's folder of OR-Library files, if there is one."""
    chosen = os.environ.get("FOLIOBENCH_DATA")
    return Path(chosen) if chosen else None


def offline() -> bool:
    return os.environ.get("FOLIOBENCH_OFFLINE", "").strip().lower() not in ("", "0", "false", "no")


def mirror_url() -> str | None:
    return os.environ.get("FOLIOBENCH_MIRROR") or None


def user_path(text: str) -> Path:
    """The path with `~` expanded. Unlike `Path.expanduser`, it accepts an unknown user."""
    return Path(os.path.expanduser(text))  # noqa: PTH111
