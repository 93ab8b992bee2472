"""A table made from a sheet's cells, whose types have to be guessed."""

from collections import Counter
from collections.abc import Container, Iterable, Sequence
from operator import itemgetter

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files import data_region, dates
from foliobench.markets.files.notes import QUOTED_LETTERS
from foliobench.markets.files.numbers import (
    DECIMAL_MARKS,
    Cell,
    ambiguous_mark_error,
    decimal_mark,
    is_counter,
    is_missing,
    looks_like_number,
    parse_number,
    plain_numbers,
    whole_number,
)
from foliobench.markets.files.samples import LARGE_SAMPLE_SIZE, evenly_spaced
from foliobench.markets.files.sheet import Sheet
from foliobench.markets.files.table import DataTable, Parsed, text_of
from foliobench.options import ReadOptions

_CELLS_A_BLOCK = 100_000  # parsed at once; one odd cell sends only its own block the slow way
_MAX_HEADERS = 3  # yfinance writes three: fields, tickers, and the heading of the dates
# A column's type is guessed from a quick sample, or from a larger one if that has too few values.
_QUICK_SAMPLE, _FEWEST_VALUES, _FULL_SAMPLE = 15, 3, 30


class CellTable(DataTable):
    def __init__(self, sheet: Sheet, options: ReadOptions) -> None:
        self._sheet, self.options = sheet, options
        self._parsed: dict[tuple[int, ...], Parsed] = {}
        self.source, self.notes, self.stated_kind = sheet.source, sheet.notes, sheet.formatted_as
        self.date_column = data_region.date_column(sheet, options)
        self._rows = data_region.data_rows(sheet, self.date_column, options.header)
        self.length, self.above = len(self._rows), sheet.rows[: self._rows[0]]
        self.width = max(len(sheet.rows[row]) for row in self._rows)
        self.numeric, self.text = [], []
        for column in range(self.width):
            if column != self.date_column and not self._holds_row_numbers(column):
                self._classify(column)
        if not self.numeric:
            raise self.error_at(0, 0, "the table has no column of numbers")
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
        mark, are_adjacent = choose_mark(sheet, cells, self.options), _are_adjacent(columns)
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

    def _classify(self, column: int) -> None:
        """Add the column to `numeric` or to `text`, by the majority of a sample of its cells."""
        some = (self._sheet.cell(row, column) for row in evenly_spaced(self._rows, _QUICK_SAMPLE))
        present = [cell for cell in some if not is_missing(cell)]
        if len(present) < _FEWEST_VALUES:
            present = [cell for cell in self.cells(column) if not is_missing(cell)]
        if sample := evenly_spaced(present, _FULL_SAMPLE):
            is_numeric = 2 * sum(map(looks_like_number, sample)) >= len(sample)
            (self.numeric if is_numeric else self.text).append(column)

    def _holds_row_numbers(self, column: int) -> bool:
        """Whether it counts the rows, or is the unnamed index that pandas writes first."""
        if column > 1:
            return False
        cells, top = self.cells(column), self._rows[0] - 1
        is_unnamed = top >= 0 and self._sheet.cell(top, column) in ("", "Unnamed: 0")
        is_index = is_unnamed and column == 0 and bool(self.date_column)
        return is_counter(cells) or (is_index and None not in map(whole_number, cells))

    def _header_rows(self) -> list[list[str]]:
        """Return the last rows above the data that have headings over its numeric columns."""
        numeric, rows = self.numeric, []
        for row in range(max(self._rows[0] - _MAX_HEADERS - 1, 0), self._rows[0]):
            cells = [text_of(cell) for cell in self._sheet.rows[row]]
            cells = ["", *cells] if self._lacks_first_heading(row) else cells
            cells += [""] * (self.width - len(cells))
            is_merged = len(cells[numeric[0]].split()) == 1 and numeric[0] > 0
            filled = sum(cells[column] != "" for column in numeric)
            if not data_region.has_fractions(self._sheet, row) and (
                is_merged or filled >= min(2, len(numeric))
            ):
                rows.append(cells)
        return rows[-_MAX_HEADERS:]

    def _lacks_first_heading(self, row: int) -> bool:
        """Whether the header is one cell short, as R writes it above a column of row names."""
        sheet, cells = self._sheet, self._sheet.rows[row]
        if sheet.transposed:
            return False
        widths = Counter(sheet.widths[sheet.lines[each]] for each in self._rows[:LARGE_SAMPLE_SIZE])
        last = widths.most_common(1)[0][0] - 1
        return (
            len(cells) == last >= min(2, len(self.numeric))
            and not (0 in self.numeric or dates.may_head_dates(str(cells[0])))
            and sheet.widths[sheet.lines[row]] == last
            and (last in self.numeric or self._holds_row_numbers(0))
        )


def choose_mark(sheet: Sheet, cells: Iterable[Cell], options: ReadOptions) -> str:
    """Return the decimal mark of the cells, or ask for --decimal if they are ambiguous."""
    if options.decimal is not None:
        return DECIMAL_MARKS[options.decimal]
    if sheet.separator == "," and not sheet.has_quotes:
        return "."
    mark, ambiguous, has_bare = decimal_mark(cells)
    doubtful = sheet.separator == ";" or (has_bare and sheet.separator != ",")
    if ambiguous is not None and ("," in ambiguous or doubtful):
        raise ambiguous_mark_error(sheet.source, ambiguous)
    return mark or "."


def number_at(
    sheet: Sheet, row: int, column: int, mark: str, codes: Container[Cell] = ()
) -> tuple[float, bool]:
    cell = sheet.cell(row, column)
    try:
        return parse_number("" if cell in codes else cell, mark)
    except ValueError:
        expected = "a number"
        if looks_like_number(cell):
            expected += f" with {mark!r} as its decimal mark, like the others"
        message = f"expected {expected}, got {str(cell)[:QUOTED_LETTERS]!r}"
        raise sheet.error_at(row, column, message) from None


def _are_adjacent(columns: Sequence[int]) -> bool:
    return list(columns) == list(range(columns[0], columns[0] + len(columns)))
