"""The common interface of tables that come from a sheet's cells or from a data frame."""

import re
from abc import ABC, abstractmethod
from collections.abc import Container, Sequence
from datetime import datetime
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from foliobench.errors import InputError
from foliobench.markets.files.dates import (
    is_ordered,
    may_head_dates,
    numeric_date,
    parse_date,
    readings,
)
from foliobench.markets.files.notes import Notes
from foliobench.markets.files.numbers import Cell
from foliobench.markets.files.roles import find_column
from foliobench.model import Floats, Integers
from foliobench.options import ReadOptions

Parsed = tuple[Floats, NDArray[np.bool_]]


class DataTable(ABC):
    """Columns of data under their headings.

    `numeric` and `text` list the columns of each type, except for dates, row numbers and empty
    columns.
    """

    source: str
    options: ReadOptions
    notes: Notes
    length: int
    width: int
    date_column: int | None
    numeric: list[int]
    text: list[int]
    headers: list[list[str]]  # each has a cell for every column
    above: Sequence[Sequence[Cell]] = ()  # every line above the data, titles included
    stated_kind: str | None = None  # the kind that a workbook's number formats show

    @abstractmethod
    def cells(self, column: int) -> list[Cell]: ...

    @abstractmethod
    def numbers(self, columns: Sequence[int], codes: Container[Cell] = ()) -> Parsed:
        """Return the numbers, with NaN for gaps and `codes`, and which had a percent sign."""

    @abstractmethod
    def error_at(self, row: int, column: int, message: str) -> InputError:
        """Return an error that names the cell. Row −1 is the header."""

    def dates(self) -> tuple[list[datetime], Integers]:
        """Return the distinct dates, read in the one way that fits them all, and each row's."""
        column, order = self.date_column or 0, self.options.dates
        texts, rows = self.distinct(column)
        ways = {name: way for name, way in readings(texts).items() if order in (None, name)}
        if not ways:
            day_first = order != "month-first"
            read = (parse_date(each, day_first) or numeric_date(each) for each in texts)
            bad = next(place for place, date in enumerate(read) if date is None)
            message = f"the date {texts[bad]!r} is not written like the other dates"
            raise self.error_at(int((rows == bad).argmax()), column, message)
        (name, chosen), *others = ways.items()
        if others and (other := others[0][1]) != chosen:
            same_order = np.array_equal(np.argsort(np.array(chosen)), np.argsort(np.array(other)))
            if not same_order and (is_ordered(other) or not is_ordered(chosen)):
                raise InputError(
                    f"{self.source}: dates such as {texts[1]} can be read in two ways. Choose one "
                    "with --dates day-first or --dates month-first"
                )
            self.notes.add(f"The dates were read as {name} (see --dates).")
        if not is_ordered(chosen):
            if not all(re.search(r"[0-9]{4}", each) for each in texts):
                raise InputError(
                    f"{self.source}: the dates are out of order, so dates such as {texts[0]} may "
                    "have been misread. Write their years with four digits"
                )
            self.notes.add("The rows were sorted by date.")
        return chosen, rows

    def distinct(self, column: int) -> tuple[list[str], Integers]:
        """Return the column's distinct texts in order of appearance, and each row's index."""
        cells = self.cells(column)
        places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
        return list(map(text_of, places)), np.fromiter(map(places.get, cells), np.int64, len(cells))

    @cached_property
    def calendar(self) -> tuple[list[datetime] | None, Integers]:
        """The dates in order, if there are any, and each row's place in time."""
        if self.date_column is None:
            return None, np.arange(self.length)
        stamps, rows = self.dates()
        places = {date: place for place, date in enumerate(sorted(set(stamps)))}
        return list(places), np.array([places[date] for date in stamps])[rows]

    @cached_property
    def headings(self) -> list[str]:
        """The header row that tells most columns apart. A row that heads the dates wins a tie."""

        def merit(row: list[str]) -> tuple[int, bool]:
            return len({row[column] for column in self.numeric} - {""}), any(
                map(may_head_dates, row)
            )

        return max(reversed(self.headers), key=merit, default=[""] * self.width)

    def label(self, column: int) -> str:
        """Return the column's heading if that is unique, and otherwise its number."""
        heading = self.headings[column]
        return heading if heading and self.headings.count(heading) == 1 else str(column + 1)

    def find(self, wanted: str) -> int:
        return find_column(wanted, self.headers, self.width, self.source)


def text_of(cell: Cell) -> str:
    return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:.15g}"
