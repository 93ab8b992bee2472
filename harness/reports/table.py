"""A table of plain values, which `formats.py` and `terminal.py` render."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

MISSING = "–"
LEAST_P = 0.001  # the tests are approximate, so smaller p-values are not printed
_LONGEST_PLAIN = 1e5  # from here up, a power of ten is shorter than the digits
_SMALLEST_PLAIN = 1e-4  # and likewise from here down
_ROUNDING_NOISE = 1e-12  # a value up to this is printed as zero


@dataclass(frozen=True)
class Marked:
    """A value that is set in bold, or after a sign. CSV and JSON have the value alone."""

    value: Any
    is_best: bool = False
    sign: str = ""


@dataclass(frozen=True)
class Column:
    """`key` is its name in CSV and JSON. A column with no `heading` appears only there.

    `show` formats a number, and a column without it holds text. If room is short, `optional`
    columns are left out, starting from the last.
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
    """Rows with one value for each column. CSV and JSON have them only if `is_data`."""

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
    section_heading: str = "market"  # of the column in which Markdown names the sections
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

    @property
    def groups(self) -> list[tuple[str, list[int]]]:
        """Each heading that neighbouring columns share, with their positions in `shown`."""
        shown = self.shown
        runs = groupby(range(len(shown)), key=lambda at: shown[at].group)
        return [(printable(group), list(positions)) for group, positions in runs]

    def without_empty_columns(self) -> "Table":
        rows = self.rows
        columns = [
            replace(c, heading=None) if rows and all(row[at] in (None, "") for row in rows) else c
            for at, c in enumerate(self.columns)
        ]
        return replace(self, columns=columns)

    def narrowed(self, fits: Callable[["Table"], bool]) -> "Table":
        """Drops optional columns until the table fits."""
        optional = [each for each in self.shown if each.optional]
        if not optional or fits(self):
            return self
        columns = [replace(c, heading=None) if c is optional[-1] else c for c in self.columns]
        return replace(self, columns=columns).narrowed(fits)

    def records(self) -> list[dict[str, Any]]:
        keys = [column.key for column in self.columns]
        rows = (row for section in self.sections if section.is_data for row in section.rows)
        return [dict(zip(keys, map(_plain, row), strict=True)) for row in rows]


# For lists of runs.
STARTED = Column("started_at", "started (UTC)", lambda when: when[:16].replace("T", " "))
COMMIT = Column("commit", "commit", lambda commit: commit[:7])


def _plain(value: Any) -> Any:
    return value.value if isinstance(value, Marked) else value


def signs_in(rows: Iterable[Iterable[Marked | None]]) -> set[str]:
    return {cell.sign for row in rows for cell in row if cell}


def printable(text: str) -> str:
    """One line, with no control character that a terminal would obey."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def fixed(places: int) -> Callable[[float], str]:
    """A format of constant width: large values lose places, and tiny ones read as "<.001"."""

    def show(value: float) -> str:
        if abs(value) >= _LONGEST_PLAIN:
            return f"{value:.0e}"
        if _ROUNDING_NOISE < value < 0.5 * 10**-places:
            return f"<{10**-places:.{places}f}".replace("<0", "<")
        whole_digits = len(str(int(abs(value))))
        return f"{value:z.{max(places + 1 - whole_digits, 0)}f}"

    return show


def percent(places: int, factor: float = 1) -> Callable[[float], str]:
    """A format that shows a fraction, times `factor`, in percent."""
    return lambda value: fixed(places)(100 * factor * value)


def share(percent: float) -> str:
    """Formats a percentage, and never rounds it to 100 or to 0."""
    if percent in (0, 100):
        return f"{percent:.0f}"
    return f"{min(max(percent, 0.1), 99.9):.1f}"


def scientific(value: float, places: int = 1) -> str:
    return f"{value:.{places}e}".replace("e-0", "e-").replace("e+0", "e")


def significant(value: float) -> str:
    """At least two significant digits, for times that range over many powers of ten."""
    if value >= _LONGEST_PLAIN or 0 < value < _SMALLEST_PLAIN:
        return scientific(value)
    return f"{value:,.0f}" if value >= 99.5 else f"{value:#.2g}".rstrip(".")


def probability(value: float) -> str:
    return f"{value:.3f}" if value >= LEAST_P else "<.001"


def yes_or_no(value: bool) -> str:
    return "yes" if value else "no"


def in_percent(fraction: float | None) -> float | None:
    return None if fraction is None else 100 * fraction
