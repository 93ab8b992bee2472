"""A table of plain values, which `formats.py` and `terminal.py` render."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

MISSING = "–"


@dataclass(frozen=True)
class Column:
    """`key` names it in CSV and JSON. With no heading, it appears only there.

    A column with no `show` holds text. An `optional` one is left off a narrow terminal.
    """

    key: str
    heading: str | None = None
    show: Callable[[Any], str] | None = None
    optional: bool = False

    def text(self, value: Any) -> str:
        if value is None:
            return MISSING
        return printable(str(value)) if self.show is None else self.show(value)


@dataclass(frozen=True)
class Section:
    """Rows hold one value for each column."""

    heading: str | None
    rows: Sequence[Sequence[Any]]


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[Column]
    sections: Sequence[Section]
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    section_heading: str = "market"  # where sections become a column
    hints: Sequence[str] = ()  # what to type next, which has no place in print
    caption: str | None = None  # for print, where a run's number means nothing

    @property
    def shown(self) -> list[Column]:
        return [column for column in self.columns if column.heading is not None]

    def cells(self, row: Sequence[Any]) -> list[str]:
        pairs = zip(self.columns, row, strict=True)
        return [column.text(value) for column, value in pairs if column.heading is not None]

    def records(self) -> list[dict[str, Any]]:
        keys = [column.key for column in self.columns]
        rows = (row for section in self.sections for row in section.rows)
        return [dict(zip(keys, row, strict=True)) for row in rows]


def printable(text: str) -> str:
    """One line, with no control character that a terminal would obey."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def fixed(places: int) -> Callable[[float], str]:
    """Large values lose places to keep their width, and only zero is shown as zero."""

    def show(value: float) -> str:
        if abs(value) >= 1e5:
            return f"{value:.0e}"
        if 1e-12 < value < 0.5 * 10**-places:
            return f"<{10**-places:.{places}f}".replace("<0", "<")
        whole_digits = len(str(int(abs(value))))
        return f"{value:z.{max(places + 1 - whole_digits, 0)}f}"

    return show


def share(percent: float) -> str:
    """A percentage that rounds to 100 or to 0 only if it is."""
    if percent in (0, 100):
        return f"{percent:.0f}"
    return f"{min(max(percent, 0.1), 99.9):.1f}"


def scientific(value: float) -> str:
    return f"{value:.1e}".replace("e-0", "e-").replace("e+0", "e")


def significant(value: float) -> str:
    """For times that run over many powers of ten."""
    if value >= 1e5 or 0 < value < 1e-4:
        return scientific(value)
    return f"{value:,.0f}" if value >= 99.5 else f"{value:#.2g}".rstrip(".")


def probability(value: float) -> str:
    return f"{value:.3f}" if value >= 0.001 else "<.001"


def in_percent(fraction: float | None) -> float | None:
    return None if fraction is None else 100 * fraction
