"""The notice that tells the user what was read, and helpers for writing its sentences."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

_log = logging.getLogger(__name__)

# How many names a sentence lists: as examples, usually, and where the user must act on each.
FEW_NAMES, SOME_NAMES, MANY_NAMES = 4, 8, 20
QUOTED_LETTERS = 40  # an error quotes no more of a bad cell, so that it stays readable


@dataclass
class Notes:
    """Whole sentences for the user. Remarks say what was done, and warnings what to check."""

    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, sentence: str) -> None:
        self.remarks.append(sentence)

    def warn(self, sentence: str) -> None:
        self.warnings.append(sentence)

    def extend(self, other: "Notes") -> None:
        self.remarks += other.remarks
        self.warnings += other.warnings

    def copy(self) -> "Notes":
        return Notes([*self.remarks], [*self.warnings])

    def __iter__(self) -> Iterator[str]:
        """Yield the remarks and then the warnings, without repeats."""
        return iter(dict.fromkeys([*self.remarks, *self.warnings]))


def log_notice(opening: str, notes: Notes) -> None:
    """Log a line for each note. Python shows this level even if logging was never set up."""
    _log.warning("%s", "\n".join([opening, *notes]), extra={"routine": not notes.warnings})


def listed(names: Sequence[str], most: int = SOME_NAMES) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def counted(count: int, noun: str) -> str:
    """Return a phrase such as "1 date" or "3 dates"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def were(count: int, noun: str) -> str:
    """Return a phrase such as "1 date was" or "3 dates were"."""
    return f"{counted(count, noun)} {'was' if count == 1 else 'were'}"
