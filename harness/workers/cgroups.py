"""The limits that a container, or a batch scheduler, sets through Linux's control groups."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

ROOT = Path("/")


def core_limit() -> float:
    """How many cores this process may use, or infinity if there is no limit."""
    limits = [math.inf]
    for folder in _groups("cpu"):
        words = _words(folder, "cpu.max") or _words(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            limits.append(int(words[0]) / int(words[1]))
    return min(limits)


def memory_limit() -> float:
    """How many bytes this process may use, or infinity if there is no limit."""
    files = ("memory.max", "memory.limit_in_bytes")
    words = (word for folder in _groups("memory") for word in _words(folder, *files))
    return min((int(word) for word in words if word.isdecimal()), default=math.inf)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and its parents, in cgroup v1 or v2.

    The parents are needed because a container sees its own group at the top of the tree.
    """
    for line in _text(ROOT / "proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = PurePosixPath(name.lstrip("/"))
            for mount in {controllers, controller if controllers else ""}:
                yield from (
                    ROOT / "sys/fs/cgroup" / mount / each for each in (group, *group.parents)
                )


def _words(folder: Path, *files: str) -> list[str]:
    return [word for file in files for word in _text(folder / file).split()]


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text()
    return ""
