"""The notice that tells the user what was read."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field

_log = logging.getLogger(__name__)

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
