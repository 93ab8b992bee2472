"""Settings that come from environment variables."""

import os
from pathlib import Path

import platformdirs


def cache_dir() -> Path:
    """Where downloads and compiled kernels are kept."""
    chosen = os.environ.get("FOLIOBENCH_CACHE")
    return Path(chosen).absolute() if chosen else platformdirs.user_cache_path("foliobench")


def data_dir() -> Path | None:
    """The user's folder of OR-Library files, if there is one."""
    chosen = os.environ.get("FOLIOBENCH_DATA")
    return Path(chosen) if chosen else None


def offline() -> bool:
    return os.environ.get("FOLIOBENCH_OFFLINE", "").strip().lower() not in ("", "0", "false", "no")


def mirror_url() -> str | None:
    return os.environ.get("FOLIOBENCH_MIRROR") or None


def user_path(text: str) -> Path:
    """With `~` expanded where it can be; `Path.expanduser` raises for an unknown user."""
    return Path(os.path.expanduser(text))  # noqa: PTH111
