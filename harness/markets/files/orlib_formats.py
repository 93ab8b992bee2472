"""Reading OR-Library's `port` and `indtrack` formats."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, takewhile

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files.cell_table import choose_mark, number_at
from foliobench.markets.files.limits import MAX_ASSETS, check_size
from foliobench.markets.files.notes import Notes
from foliobench.markets.files.numbers import (
    FRENCH_GAP,
    Cell,
    is_missing,
    looks_like_number,
    whole_number,
)
from foliobench.markets.files.panel import Panel
from foliobench.markets.files.sheet import Sheet
from foliobench.model import Floats, Market
from foliobench.options import ReadOptions
from foliobench.prose import counted

Lines = Iterator[tuple[int, list[int], list[float]]]  # a row, its filled columns, their numbers


_LAST_LINES, _FEWEST_PAIRS = 8, 3  # a port file ends in correlations, and perhaps a footer
_FIRST_LINES = 4  # of numbers: they hold the counts, and at least one line after those
_RANGE_TOLERANCE = 1e-9  # a computed correlation may exceed 1 by a rounding error
_DIAGONAL_TOLERANCE = 1e-6  # OR-Library prints six decimals


def format_of(sheet: Sheet) -> str | None:
    """Return "port", "indtrack" or None, from the file's first and last numbers."""
    if sum(_is_pair(cells) for cells in sheet.rows[-_LAST_LINES:]) >= _FEWEST_PAIRS:
        return "port"
    first = islice(_numeric_rows(sheet), _FIRST_LINES)
    rows = [[cell for cell in sheet.rows[row] if cell != ""] for row in first]
    counts = [[whole_number(cell) for cell in row] for row in rows]
    if not rows or None in counts[0] or len(rows[0]) > 2:
        return None
    if len(rows[0]) == 1 and (len(rows) == 1 or len(rows[1]) == 2):
        return "port"
    head = counts[0] if len(rows[0]) == 2 or len(rows) == 1 else counts[0] + counts[1]
    if len(head) != 2 or None in head or len(rows) < 3:
        return None
    # Two short columns of prices can begin with whole numbers too.
    total = sum(len(sheet.rows[row]) for row in _numeric_rows(sheet))
    fits = total == 2 + ((head[0] or 0) + 1) * ((head[1] or 0) + 1)
    return "indtrack" if fits or len(rows[2]) > 2 else None


def read_port(name: str, sheet: Sheet, options: ReadOptions) -> Market:
    """Read N, then N lines `mean stdev`, then `i j correlation` for each pair i ≤ j, from 1."""
    sheet.rows = [_words(cells) or ["#"] for cells in sheet.rows]
    lines = _lines(sheet, options, _line_of_count(sheet))
    row, columns, (count,) = next(lines)
    if count < 1:
        raise sheet.error_at(row, columns[0], "expected a number of assets")
    check_size(sheet.source, size := int(count))
    means, deviations = np.empty((2, size))
    for asset in range(size):
        expected = f"the mean and standard deviation of asset {asset + 1} of {size}"
        row, columns, numbers = next(lines, (-1, [], []))
        if row < 0:
            raise InputError(f"{sheet.source}: the file ends before {expected}. Was it cut short?")
        if len(numbers) != 2:
            raise sheet.error_at(
                row, columns[0], f"expected {expected}, got {len(numbers)} numbers"
            )
        means[asset], deviations[asset] = numbers
        if deviations[asset] < 0:
            raise sheet.error_at(row, columns[1], "this is a negative standard deviation")
    correlations = np.full((size, size), np.nan)
    for row, columns, numbers in lines:
        i, j, value = _pair(sheet, row, columns, numbers, size)
        if not math.isnan(correlations[i, j]) and correlations[i, j] != value:
            message = f"this is a second, different correlation for assets {i + 1} and {j + 1}"
            raise sheet.error_at(row, columns[2], message)
        correlations[i, j] = correlations[j, i] = value
    missing = np.isnan(correlations)
    if missing.any():
        i, j = divmod(int(missing.argmax()), size)
        raise InputError(
            f"{sheet.source} has no correlation for assets {i + 1} and {j + 1}. It is missing "
            f"{counted(np.triu(missing).sum(), 'pair')} in all, and its numbers end on line "
            f"{sheet.lines[row]}. Was it cut short?"
        )
    return Market(name, means, correlations * np.outer(deviations, deviations))


def read_indtrack(sheet: Sheet, options: ReadOptions) -> Panel:
    """Read N and T, then T + 1 weekly prices of the index and of each asset in turn."""
    entries = [
        (row, *each) for row, *line in _lines(sheet, options) for each in zip(*line, strict=True)
    ]
    size, dates = int(entries[0][2]), int(entries[1][2]) + 1
    check_size(sheet.source, size, dates)
    if len(entries) not in (2 + (size + 1) * dates, 2 + (size + 2) * dates):
        row, column, _ = entries[-1]
        expected = f"{(size + 1) * dates:,} prices for the index and {size} assets"
        raise sheet.error_at(row, column, f"expected {expected}, got {len(entries) - 2:,}")
    prices = np.reshape([value for _, _, value in entries[2:]], (-1, dates)).T
    panel = index_panel(sheet.source, prices, size, options, sheet.notes)

    def error_at(date: int, asset: int, message: str) -> InputError:
        row, column, _ = entries[2 + (asset + (options.benchmark is None)) * dates + date]
        return sheet.error_at(row, column, message)

    return replace(panel, error_at=error_at)


def index_panel(
    source: str, prices: Floats, declared: int, options: ReadOptions, notes: Notes
) -> Panel:
    """Make a panel of weekly prices. The first column is the index, kept only as a benchmark."""
    names = ["index", *map(str, range(1, prices.shape[1]))]
    if len(names) - 1 != declared:
        notes.warn(
            f"The file says that it has {declared:,} assets, but it has {len(names) - 1:,}. All of "
            "them were read."
        )
    if options.benchmark is None:
        names, prices = names[1:], prices[:, 1:]
        notes.add("The index was left out, because it is not an asset.")

    def error_at(date: int, asset: int, message: str) -> InputError:
        return InputError(f"{source}, asset {names[asset]}, week {date + 1}: {message}")

    return Panel(
        source=source, names=names, values=prices, error_at=error_at, hint="prices", period="week"
    )


def _words(cells: list[Cell]) -> list[Cell]:
    """Split the cells at blanks too, and drop a comment that starts with #."""
    words = (w for cell in cells for w in (cell.split() if isinstance(cell, str) else [cell]))
    return list(takewhile(lambda word: word != "#", words))


def _is_pair(cells: list[Cell]) -> bool:
    words = _words(cells)
    if len(words) != 3 or not re.fullmatch(r"-?(0?[.,][0-9]+|[01]([.,]0*)?)", str(words[2])):
        return False
    return 0 < (whole_number(words[0]) or 0) <= (whole_number(words[1]) or 0) <= MAX_ASSETS


def _line_of_count(sheet: Sheet) -> int:
    """Find N: the last lone number before the data, since a title may hold numbers too."""
    found = None
    for row in _numeric_rows(sheet):
        cells = sheet.rows[row]
        if len(cells) == 1 and whole_number(cells[0]) is not None:
            found = row
        elif all(map(looks_like_number, cells)):
            break
    if found is None:
        raise sheet.error_at(0, 0, "a port file begins with its number of assets, alone on a line")
    return found


def _pair(
    sheet: Sheet, row: int, columns: list[int], numbers: list[float], size: int
) -> tuple[int, int, float]:
    if len(numbers) != 3:
        message = f"expected two assets and their correlation, got {len(numbers)} numbers"
        raise sheet.error_at(row, columns[0], message)
    first, second, value = numbers
    for column, asset in zip(columns, (first, second), strict=False):
        if asset != int(asset) or not 1 <= asset <= size:
            raise sheet.error_at(row, column, f"expected an asset from 1 to {size}, got {asset:g}")
    is_bad_diagonal = first == second and abs(value - 1) > _DIAGONAL_TOLERANCE
    if abs(value) > 1 + _RANGE_TOLERANCE or is_bad_diagonal:
        expected = "1" if first == second else "a correlation from −1 to 1"
        raise sheet.error_at(row, columns[2], f"expected {expected}, got {value:g}")
    return int(first) - 1, int(second) - 1, value


def _numeric_rows(sheet: Sheet) -> Iterator[int]:
    """Yield the rows that begin with a number. The rest are titles, footers and comments."""
    for row, cells in enumerate(sheet.rows):
        first = next(cell for cell in cells if cell != "")
        if looks_like_number(first) or (is_missing(first) and len(cells) > 1):
            yield row


def _lines(sheet: Sheet, options: ReadOptions, first: int = 0) -> Lines:
    rows = [row for row in _numeric_rows(sheet) if row >= first]
    mark = choose_mark(sheet, (cell for row in rows for cell in sheet.rows[row]), options)
    for row in rows:
        columns = [column for column, cell in enumerate(sheet.rows[row]) if cell != ""]
        numbers = []
        for column in columns:
            value, percent = number_at(sheet, row, column, mark)
            if math.isnan(value) or value == FRENCH_GAP:
                raise sheet.error_at(row, column, "expected a number, got a gap")
            numbers.append(value / 100 if percent else value)
        yield row, columns, numbers
