"""A table from a sheet's cells: its rows of data, its headers, and its dates and numbers."""

import re
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from datetime import datetime
from operator import itemgetter

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files import data_region, dates
from foliobench.markets.files.numbers import (
    Cell,
    decimal_mark,
    is_counter,
    is_missing,
    looks_like_number,
    parse_number,
    plain_numbers,
    whole_number,
)
from foliobench.markets.files.sheet import Sheet
from foliobench.markets.files.table import DataTable, Parsed, text_of
from foliobench.model import Integers
from foliobench.options import ReadOptions

_CELLS_A_BLOCK = 100_000  # parsed at once; one odd cell sends only its own block the slow way
_MOST_HEADERS = 3
_ROWS_FOR_WIDTH = 200  # are enough to tell the table's width from that of a row with a note


class CellTable(DataTable):
    def __init__(self, sheet: Sheet, options: ReadOptions) -> None:
        self._sheet, self._options = sheet, options
        self._parsed: dict[tuple[int, ...], Parsed] = {}
        self.source, self.notes, self.stated_kind = sheet.source, sheet.notes, sheet.formatted_as
        self.date_column = data_region.date_column(sheet, options)
        self._rows = data_region.data_rows(sheet, self.date_column, options.header)
        self.length, self.above = len(self._rows), sheet.rows[: self._rows[0]]
        self.width = max(len(sheet.rows[row]) for row in self._rows)
        self.numeric, self.text = [], []
        for column in range(self.width):
            if column != self.date_column and not self._numbers_the_rows(column):
                self._sort(column)
        if not self.numeric:
            raise self.error_at(0, 0, "found no column of numbers")
        self.headers = self._header_rows()

    def cells(self, column: int) -> list[Cell]:
        return [self._sheet.cell(row, column) for row in self._rows]

    def error_at(self, row: int, column: int, message: str) -> InputError:
        return self._sheet.error_at(
            self._rows[row] if row >= 0 else self._rows[0] - 1, column, message
        )

    def numbers(self, columns: Sequence[int], codes: Container[Cell] = ()) -> Parsed:
        if (known := self._parsed.get(tuple(columns))) is not None:
            return known
        sheet, width, step = self._sheet, max(columns) + 1, max(_CELLS_A_BLOCK // len(columns), 1)
        cells: Iterable[Cell] = (sheet.cell(row, at) for row in self._rows for at in columns)
        mark, are_adjacent = choose_mark(sheet, cells, self._options), _are_adjacent(columns)
        pick = itemgetter(slice(columns[0], width)) if are_adjacent else itemgetter(*columns)
        values = np.empty((self.length, len(columns)))
        signed = np.zeros(values.shape, bool)
        for start in range(0, self.length, step):
            rows, cells = self._rows[start : start + step], []
            for own in map(sheet.rows.__getitem__, rows):
                cells += pick(own if len(own) >= width else own + [""] * (width - len(own)))
            if (block := plain_numbers(cells, mark)) is not None:
                values[start : start + step] = block.reshape(len(rows), -1)
                continue
            for place, row in enumerate(rows, start):
                parsed = [number_at(sheet, row, column, mark, codes) for column in columns]
                values[place], signed[place] = zip(*parsed, strict=True)
        return self._parsed.setdefault(tuple(columns), (values, signed))

    def dates(self) -> tuple[list[datetime], Integers]:
        column, order = self.date_column or 0, self._options.dates
        texts, rows = self.distinct(column)
        return read_dates(self, column, texts, rows, order), rows

    def _sort(self, column: int) -> None:
        """By most of a sample of its cells."""
        some = (self._sheet.cell(row, column) for row in self._rows[:: max(self.length // 15, 1)])
        present = [cell for cell in some if not is_missing(cell)]
        if len(present) < 3:
            present = [cell for cell in self.cells(column) if not is_missing(cell)]
        if sample := present[:: max(len(present) // 30, 1)]:
            is_numeric = 2 * sum(map(looks_like_number, sample)) >= len(sample)
            (self.numeric if is_numeric else self.text).append(column)

    def _numbers_the_rows(self, column: int) -> bool:
        """In order; or in any order, as the unnamed index that pandas writes before the dates."""
        if column > 1:
            return False
        cells, top = self.cells(column), self._rows[0] - 1
        is_unnamed = top >= 0 and self._sheet.cell(top, column) in ("", "Unnamed: 0")
        is_index = is_unnamed and column == 0 and bool(self.date_column)
        return is_counter(cells) or (is_index and None not in map(whole_number, cells))

    def _header_rows(self) -> list[list[str]]:
        """The last rows above the numbers that say something over two of their columns."""
        numeric, rows = self.numeric, []
        for row in range(max(self._rows[0] - _MOST_HEADERS - 1, 0), self._rows[0]):
            cells = [text_of(cell) for cell in self._sheet.rows[row]]
            cells = ["", *cells] if self._lacks_first_heading(row) else cells
            cells += [""] * (self.width - len(cells))
            is_merged = len(cells[numeric[0]].split()) == 1 and numeric[0] > 0
            filled = sum(cells[column] != "" for column in numeric)
            if not data_region.has_fractions(self._sheet, row) and (
                is_merged or filled >= min(2, len(numeric))
            ):
                rows.append(cells)
        return rows[-_MOST_HEADERS:]

    def _lacks_first_heading(self, row: int) -> bool:
        """R writes no cell above its row names. A note beside the table must not look like that."""
        sheet, cells = self._sheet, self._sheet.rows[row]
        if sheet.transposed:
            return False
        widths = Counter(sheet.widths[sheet.lines[each]] for each in self._rows[:_ROWS_FOR_WIDTH])
        last = widths.most_common(1)[0][0] - 1
        return (
            len(cells) == last >= min(2, len(self.numeric))
            and not (0 in self.numeric or dates.may_head_dates(str(cells[0])))
            and sheet.widths[sheet.lines[row]] == last
            and (last in self.numeric or self._numbers_the_rows(0))
        )


def read_dates(
    table: DataTable, column: int, texts: list[str], rows: Integers, order: str | None
) -> list[datetime]:
    """The column's distinct `texts`, in the one way that fits them all."""
    ways = {name: way for name, way in dates.readings(texts).items() if order in (None, name)}
    if not ways:
        day_first = order != "month-first"
        read = (dates.parse_date(each, day_first) or dates.numeric_date(each) for each in texts)
        bad = next(place for place, date in enumerate(read) if date is None)
        message = f"{texts[bad]!r} does not fit the other dates"
        raise table.error_at(int((rows == bad).argmax()), column, message)
    (name, chosen), *others = ways.items()
    if others and (other := others[0][1]) != chosen:
        same_order = np.array_equal(np.argsort(np.array(chosen)), np.argsort(np.array(other)))
        if not same_order and (dates.is_ordered(other) or not dates.is_ordered(chosen)):
            raise InputError(
                f"{table.source}: dates such as {texts[1]} can be read two ways. "
                "Say which: --dates day-first or --dates month-first"
            )
        table.notes.append(f"dates read {name} (see --dates)")
    if not dates.is_ordered(chosen):
        if not all(re.search(r"[0-9]{4}", each) for each in texts):
            raise InputError(
                f"{table.source}: read as they look, dates such as {texts[0]} are out of order. "
                "Write their years with four digits"
            )
        table.notes.append("sorted by date")
    return chosen


def choose_mark(sheet: Sheet, cells: Iterable[Cell], options: ReadOptions) -> str:
    if options.decimal is not None:
        return "." if options.decimal == "point" else ","
    if sheet.separator == "," and not sheet.has_quotes:
        return "."
    mark, unsettled, has_bare = decimal_mark(cells)
    doubtful = sheet.separator == ";" or (has_bare and sheet.separator != ",")
    if unsettled is not None and ("," in unsettled or doubtful):
        raise InputError(
            f"{sheet.source}: numbers such as {unsettled} could have a decimal mark or a thousands "
            "separator. Say which mark is the decimal one: --decimal point or --decimal comma"
        )
    return mark or "."


def number_at(
    sheet: Sheet, row: int, column: int, mark: str, codes: Container[Cell] = ()
) -> tuple[float, bool]:
    cell = sheet.cell(row, column)
    try:
        return parse_number("" if cell in codes else cell, mark)
    except ValueError:
        hint = (
            f" with {mark!r} as its decimal mark, like the rest" if looks_like_number(cell) else ""
        )
        raise sheet.error_at(
            row, column, f"expected a number{hint}, got {str(cell)[:40]!r}"
        ) from None


def _are_adjacent(columns: Sequence[int]) -> bool:
    return list(columns) == list(range(columns[0], columns[0] + len(columns)))
