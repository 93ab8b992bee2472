"""Splitting a text file or a workbook into rows of cells."""

import csv
import io
import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import chain, zip_longest
from operator import itemgetter
from pathlib import Path
from typing import Any, cast

from foliobench.errors import InputError
from foliobench.markets.files.archives import ZIP, unpacked
from foliobench.markets.files.dates import looks_like_date
from foliobench.markets.files.limits import MAX_BYTES, MAX_CELLS, SizeBudget
from foliobench.markets.files.notes import Notes
from foliobench.markets.files.numbers import Cell, is_missing, looks_like_number
from foliobench.markets.files.parquet import PARQUET, parquet_frame
from foliobench.markets.files.samples import LARGE_SAMPLE_SIZE, SAMPLE_SIZE, evenly_spaced
from foliobench.markets.text import decode
from foliobench.options import ReadOptions
from foliobench.prose import were

_BLANKS = " \t\u00a0\u202f\u2009\u200b\ufeff"
# The separator is guessed from the start of the file, and from the start of each line.
_SAMPLE_LETTERS, _SAMPLE_LINES, _LETTERS_A_LINE = 2_000_000, 800, 600
_HEADER_LINES = 20  # the header of a table of assets comes after a few lines of titles at most
_FEWEST_NUMERIC_ROWS = 3  # a sheet with fewer rows of numbers holds notes, and is no table
_FORMATTED_ROWS = 40  # looking up number formats is slow, so only the first rows are checked
_LETTERS_A_CELL = 32  # more than an ordinary cell has
_EXCEL_ROWS = 2**20  # the most that Excel allows


class NoNumbersError(InputError):
    """The file has no numbers. If it is one of several files, it is skipped."""


@dataclass
class Sheet:
    """The rows that are not empty. `lines` gives the line of the file on which each one was."""

    source: str
    rows: list[list[Cell]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)
    separator: str = ""
    formatted_as: str | None = None  # the kind, where a workbook's formats show percentages
    transposed: bool = False
    has_quotes: bool = True
    first_column: int = 0
    widths: dict[int, int] = field(default_factory=dict)  # by line, with its empty last cells

    def cell(self, row: int, column: int) -> Cell:
        cells = self.rows[row]
        return cells[column] if column < len(cells) else ""

    def column(self, column: int) -> list[Cell]:
        return [cells[column] if column < len(cells) else "" for cells in self.rows]

    def note_ignored(self, first_line: int) -> None:
        count = sum(line >= first_line for line in self.lines)
        self.notes.warn(f"{were(count, 'line')} ignored, from line {first_line} on.")

    def error_at(self, row: int, column: int, message: str) -> InputError:
        if self.transposed:
            line, place = self.lines[column], row + 1
        else:
            line, place = self.lines[row], self.first_column + column + 1
        return InputError(f"{self.source}, line {line}, column {place}: {message}")

    def fill(self, numbered: Iterable[tuple[int, list[Cell]]]) -> None:
        cells = 0
        for line, row in numbered:
            cells += (width := len(row))
            if cells > MAX_CELLS:
                SizeBudget(self.source).spend(cells=cells)
            while row and row[-1] == "":
                row.pop()
            if row:
                self.rows.append(row)
                self.lines.append(line)
                self.widths.setdefault(line, width)
        if not self.rows:
            raise NoNumbersError(f"{self.source} is empty")

    def part(self, rows: Iterable[int], columns: slice = slice(0, None)) -> "Sheet":
        """Return those rows and columns as a sheet that shares this one's notes."""
        part = replace(self, rows=[], lines=[], first_column=columns.start)
        part.fill((self.lines[row], self.rows[row][columns]) for row in rows)
        return replace(part, lines=self.lines) if self.transposed else part

    def transpose(self, first_row: int) -> None:
        self.rows = [list(cells) for cells in zip_longest(*self.rows[first_row:], fillvalue="")]
        self.lines, self.transposed = self.lines[first_row:], True


IsHeading = Callable[[list[Cell]], bool]


def read_sheet(path: Path, options: ReadOptions, is_heading: IsHeading | None = None) -> Sheet:
    first, *others = unpacked([path])
    if others:
        raise InputError(f"{path} holds {len(others) + 1} files, but only one is expected here")
    return parse_sheet(*first, options, is_heading)


def parse_sheet(
    path: Path, raw: bytes, options: ReadOptions, is_heading: IsHeading | None = None
) -> Sheet:
    """Split a file into cells. `is_heading` finds the separator of a table with few numbers."""
    sheet = Sheet(str(path))
    if raw.startswith(PARQUET):
        return sheet_of_frame(sheet.source, parquet_frame(sheet.source, raw))
    if raw.startswith(ZIP):
        _fill_from_workbook(sheet, raw, options.sheet)
    else:
        text, guessed = decode(raw, path, options.encoding, or_legacy=True)
        if guessed:
            sheet.notes.add(f"The file is not UTF-8, so it was read as {guessed} (see --encoding).")
        sheet.separator = (is_heading and _headed_separator(text, is_heading)) or _separator(text)
        sheet.has_quotes = '"' in text
        try:
            sheet.fill(_split(text, sheet.separator))
        except csv.Error as error:
            raise InputError(f"{path} cannot be read as a table: {error}") from None
    return sheet


def sheet_of_frame(source: str, frame: Any) -> Sheet:
    """Convert a data frame to the cells of its CSV file. A numeric index is left out."""
    flat = frame.reset_index(allow_duplicates=True, drop=frame.index.dtype.kind in "fiu")
    headers = [flat.columns.get_level_values(level) for level in range(flat.columns.nlevels)]
    sheet, rows = Sheet(source), [*headers, *flat.to_numpy(object).tolist()]
    sheet.fill((line, [as_cell(value) for value in row]) for line, row in enumerate(rows, start=1))
    return sheet


def as_cell(value: Any) -> Cell:
    """Convert a value from a workbook or a data frame."""
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if value == value else ""
    return "" if value is None else str(value).strip(_BLANKS)


def _split(text: str, separator: str) -> Iterator[tuple[int, list[Cell]]]:
    if separator == " ":
        text = re.sub(r"(?m)^[ \t]+", "", text).replace("\t", " ")
    lines, names_separator = text.split("\n"), text[:4].lower() == "sep="
    if '"' not in text and not names_separator and separator != " ":
        for line, own in filter(itemgetter(1), enumerate(lines, start=1)):
            joined = own.replace(separator, "") if separator == "\t" else own
            yield line, _stripped(own.split(separator), joined)
        return
    # An empty line is added. If the last row includes it, a quotation mark was never closed.
    ended = (own + "\n" for own in chain(lines, [""]))
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    line, width = 1, 0
    try:
        for row in reader:
            if reader.line_num > line:
                spanned = [own for own in lines[line - 1 : reader.line_num] if own.strip()]
                is_open = reader.line_num > len(lines)
                if spanned[1:] and (is_open or _are_rows(spanned, separator, len(row), width)):
                    raise csv.Error
            if row and not (line == 1 and names_separator):
                yield line, _stripped(row, "".join(row))
            line, width = reader.line_num + 1, len(row) if len(row) > 1 else width
    except csv.Error:  # also the reader's own, for a cell that runs on and on
        if reader.line_num == line:
            raise csv.Error(f"a cell on line {line} is too long") from None
        raise csv.Error(f"a quotation mark on line {line} is never closed") from None


def _are_rows(lines: list[str], separator: str, cells: int, cells_above: int) -> bool:
    """Whether several lines within quotation marks are rows of data, and not one long text."""
    is_unpaired = sum(line.count('"') for line in lines) % 2  # then `cells` means nothing
    width, rows = max(0 if is_unpaired else cells, cells_above), 0
    for line in lines:
        parts = [part.strip() for part in line.replace('"', "").split(separator) if part]
        figures = sum(looks_like_number(part) or looks_like_date(part) for part in parts)
        # In prose, a blank follows each comma.
        tight = 0 if separator == " " else line.count(separator) - line.count(f"{separator} ")
        rows += tight >= max(width - 1, 1) or 2 * figures >= len(parts) >= max(width, 1)
    # One line of a whole row with a long cell may look like a row by itself.
    return 2 * rows >= len(lines) and (rows > 1 or cells < cells_above)


def _stripped(cells: list[str], joined: str) -> list[Cell]:
    is_bare = joined.isascii() and " " not in joined and "\t" not in joined
    return cast(list[Cell], cells if is_bare else [cell.strip(_BLANKS) for cell in cells])


def _headed_separator(text: str, is_heading: IsHeading) -> str | None:
    lines = text[:_SAMPLE_LETTERS].split("\n", _HEADER_LINES)[:_HEADER_LINES]
    found = (each for line in lines for each in "\t;|," if is_heading([*line.split(each)]))
    return next(found, None)


def _separator(text: str) -> str:
    """Guess the separator: the one that splits most of the file into numbers and dates.

    A tab, a semicolon or a bar is never part of a number, so it wins if most lines have it.
    """
    lines = text[:_SAMPLE_LETTERS].split("\n")[:_SAMPLE_LINES]
    # A long quoted footer must not outvote the rows. The sample's last line may be cut short.
    if any(line.count('"') % 2 for line in lines[:-1]):
        sample = re.sub(r'"[^"]*"', lambda cell: cell[0].partition("\n")[0], "\n".join(lines))
        lines = sample.split("\n")
    chosen = evenly_spaced([line for line in lines if line.strip()], LARGE_SAMPLE_SIZE)
    for separator in ";|\t":
        if 2 * sum(separator in line.strip() for line in chosen) > len(chosen):
            return separator

    def readable_share(separator: str) -> float:
        try:
            rows = [row for line in chosen for _, row in _split(line[:_LETTERS_A_LINE], separator)]
        except csv.Error:
            return 0.0
        cells = [cell for row in rows for cell in row if not is_missing(cell)]
        good = sum(looks_like_number(cell) or looks_like_date(cell) for cell in cells)
        several = sum(len(row) > 1 for row in rows) / max(len(rows), 1)
        return good / max(len(cells), 1) + several

    return max(", ", key=readable_share)


def _fill_from_workbook(sheet: Sheet, raw: bytes, wanted: str | None) -> None:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheet.fill(_workbook_rows(sheet, _chosen_page(sheet, book, wanted), len(raw)))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise InputError(f"{sheet.source} cannot be read as an .xlsx workbook: {error}") from None


def _chosen_page(sheet: Sheet, book: Any, wanted: str | None) -> Any:
    pages = {page.title: page for page in book.worksheets}
    if wanted is None:
        tables = [name for name, page in pages.items() if _holds_numbers(page)]
        if len(tables) > 1:
            raise InputError(
                f"{sheet.source} has numbers on several sheets ({', '.join(tables)}). Choose one "
                "with --sheet"
            )
        wanted = (tables or list(pages))[0]
    if wanted not in pages:
        raise InputError(
            f"{sheet.source} has no sheet {wanted!r}. Its sheets are {', '.join(pages)}"
        )
    if len(pages) > 1:
        sheet.notes.add(f"The data comes from the sheet {wanted}.")
    pages[wanted].reset_dimensions()  # some programs state them wrongly
    return pages[wanted]


def _holds_numbers(page: Any) -> bool:
    page.reset_dimensions()
    rows = page.iter_rows(max_row=SAMPLE_SIZE, values_only=True)
    count = sum(any(looks_like_number(as_cell(value)) for value in row) for row in rows)
    return count >= _FEWEST_NUMERIC_ROWS


def _workbook_rows(sheet: Sheet, page: Any, size: int) -> Iterator[tuple[int, list[Cell]]]:
    # Empty cells and shared texts let a small file hold a huge table. Measure it once that shows.
    room: float = min(size, MAX_BYTES // _LETTERS_A_CELL)
    for line, row in enumerate(page.iter_rows(), start=1):
        room -= len(row) or 1
        if room < 0:
            _measure_page(sheet.source, page)
            room = math.inf
        is_early = len(sheet.rows) < _FORMATTED_ROWS
        formats = [cell.number_format or "" for cell in row] if is_early else []
        if signed := [each for each in formats if "%" in each]:
            # A quoted or escaped sign is only shown; a bare one also multiplies by 100.
            scales = "%" in re.sub(r'"[^"]*"|\\.', "", signed[0])
            if 2 * len(signed) >= sum(cell.value is not None for cell in row):
                sheet.formatted_as = "returns" if scales else "percent-returns"
        cells = [as_cell(cell.value) for cell in row]
        room -= sum([len(cell) for cell in cells if type(cell) is str]) / _LETTERS_A_CELL
        yield line, cells


def _measure_page(source: str, page: Any) -> None:
    """Check a sheet against the limits, counting empty cells and each use of a shared text."""
    budget = SizeBudget(source)
    for line, row in enumerate(page.iter_rows(values_only=True), start=1):
        texts = (value for value in filter(None, row) if isinstance(value, str))
        budget.spend(size=sum(map(len, texts)), cells=len(row))
        if line > _EXCEL_ROWS:
            raise InputError(f"{source} has more than {_EXCEL_ROWS:,} rows, which is Excel's limit")
