"""Columns of data under their headings, whether they come from cells or from a data frame."""

from abc import ABC, abstractmethod
from collections.abc import Container, Sequence
from datetime import datetime
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from foliobench.errors import InputError
from foliobench.markets.files.dates import may_head_dates
from foliobench.markets.files.numbers import Cell
from foliobench.markets.files.roles import find_column
from foliobench.model import Floats, Integers

Parsed = tuple[Floats, NDArray[np.bool_]]


class DataTable(ABC):
    """`numeric` and `text` leave out the dates, row numbers and empty columns."""

    source: str
    notes: list[str]  # for the user
    length: int
    width: int
    date_column: int | None
    numeric: list[int]
    text: list[int]
    headers: list[list[str]]  # each has a cell for every column
    above: Sequence[Sequence[Cell]] = ()  # every line above the data, titles included
    stated_kind: str | None = None  # by a workbook's formats

    @abstractmethod
    def cells(self, column: int) -> list[Cell]: ...

    @abstractmethod
    def numbers(self, columns: Sequence[int], codes: Container[Cell] = ()) -> Parsed:
        """With NaN for gaps and `codes`; and whether each had a percent sign."""

    @abstractmethod
    def error_at(self, row: int, column: int, message: str) -> InputError:
        """Row −1 is the headings."""

    @abstractmethod
    def dates(self) -> tuple[list[datetime], Integers]:
        """The dates of `date_column`, and which of them each row has."""

    def distinct(self, column: int) -> tuple[list[str], Integers]:
        """The column's texts in the order of their first rows, and which of them each row has."""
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
        """The header that tells most columns apart; of equals, the one that heads the dates too."""

        def merit(row: list[str]) -> tuple[int, bool]:
            return len({row[column] for column in self.numeric} - {""}), any(
                map(may_head_dates, row)
            )

        return max(reversed(self.headers), key=merit, default=[""] * self.width)

    def label(self, column: int) -> str:
        """What `--columns` can call it."""
        heading = self.headings[column]
        return heading if heading and self.headings.count(heading) == 1 else str(column + 1)

    def find(self, wanted: str) -> int:
        return find_column(wanted, self.headers, self.width, self.source)


def text_of(cell: Cell) -> str:
    return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:.15g}"
