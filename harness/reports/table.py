"""A table of plain values, which `formats.py` and `terminal.py` render."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

MISSING = "–"


@dataclass(frozen=True)
class Marked:
    """A value that is set in bold, or after a sign. CSV and JSON have the value alone."""

    value: Any
    is_best: bool = False
    sign: str = ""


@dataclass(frozen=True)
class Column:
    """`key` names it in CSV and JSON. With no heading, it appears only there.

    A column with no `show` holds text. `optional` ones are left out, last first, if room is short.
    """

    key: str
    heading: str | None = None
    show: Callable[[Any], str] | None = None
    optional: bool = False
    place: int = 0  # columns are shown in this order, which CSV and JSON ignore
    group: str = ""  # a heading that neighbouring columns share, above their own

    @property
    def full_heading(self) -> str:
        return printable(" ".join(filter(None, (self.group, self.heading))))

    def text(self, value: Any) -> str:
        if value is None:
            return MISSING
        if isinstance(value, Marked):
            return value.sign + self.text(value.value)
        return printable(str(value)) if self.show is None else self.show(value)


@dataclass(frozen=True)
class Section:
    """Rows hold one value for each column. CSV and JSON leave out those that are no data."""

    heading: str | None
    rows: Sequence[Sequence[Any]]
    is_data: bool = True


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
    verdict: str | None = None  # on a terminal and in Markdown, it comes before the rows
    subtables: Sequence["Table"] = ()  # there too, their rows come before the notes

    @cached_property
    def _order(self) -> list[int]:
        shown = [at for at, column in enumerate(self.columns) if column.heading is not None]
        return sorted(shown, key=lambda at: self.columns[at].place)

    @property
    def shown(self) -> list[Column]:
        return [self.columns[at] for at in self._order]

    @property
    def rows(self) -> list[Sequence[Any]]:
        return [row for section in self.sections for row in section.rows]

    def cells(self, row: Sequence[Any]) -> list[str]:
        return [self.columns[at].text(row[at]) for at in self._order]

    def bests(self, row: Sequence[Any]) -> list[bool]:
        """For each of the row's cells, whether it is set in bold."""
        return [isinstance(row[at], Marked) and row[at].is_best for at in self._order]

    def narrowed(self, fits: Callable[["Table"], bool]) -> "Table":
        """Without as many of its optional columns as it takes to fit."""
        optional = [each for each in self.shown if each.optional]
        if not optional or fits(self):
            return self
        columns = [replace(c, heading=None) if c is optional[-1] else c for c in self.columns]
        return replace(self, columns=columns).narrowed(fits)

    def records(self) -> list[dict[str, Any]]:
        keys = [column.key for column in self.columns]
        rows = (row for section in self.sections if section.is_data for row in section.rows)
        return [dict(zip(keys, map(_plain, row), strict=True)) for row in rows]


def _plain(value: Any) -> Any:
    return value.value if isinstance(value, Marked) else value


def signs_in(rows: Iterable[Iterable[Marked | None]]) -> set[str]:
    return {cell.sign for row in rows for cell in row if cell}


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


def scientific(value: float, places: int = 1) -> str:
    return f"{value:.{places}e}".replace("e-0", "e-").replace("e+0", "e")


def significant(value: float) -> str:
    """For times that run over many powers of ten."""
    if value >= 1e5 or 0 < value < 1e-4:
        return scientific(value)
    return f"{value:,.0f}" if value >= 99.5 else f"{value:#.2g}".rstrip(".")


def probability(value: float) -> str:
    return f"{value:.3f}" if value >= 0.001 else "<.001"


def in_percent(fraction: float | None) -> float | None:
    return None if fraction is None else 100 * fraction
