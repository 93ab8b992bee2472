"""Where in a sheet the numbers are, among titles, headers and footers."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files import dates
from foliobench.markets.files.numbers import (
    MISSING_CODES,
    Cell,
    decimal_mark,
    is_missing,
    looks_like_number,
    parse_number,
    whole_number,
)
from foliobench.markets.files.sheet import Sheet
from foliobench.model import Floats
from foliobench.options import ReadOptions

_SAMPLE = 60
_SUMMARY = re.compile(
    r"(?i)(?:grand )?(?:totals?|sum|summe|average|avg|count|min|max|median|std|stdev)\b.*"
)


@dataclass(frozen=True)
class Body:
    """`rows` are the sheet's rows of data; those before the first are its titles and headers."""

    sheet: Sheet
    rows: list[int]
    date_column: int | None

    def column(self, column: int) -> list[Cell]:
        return [self.sheet.cell(row, column) for row in self.rows]

    @property
    def width(self) -> int:
        return max(len(self.sheet.rows[row]) for row in self.rows)


def find_body(sheet: Sheet) -> Body:
    for row, cells in enumerate(sheet.rows[:10]):
        if len(cells) > 3 and all(map(dates.looks_like_date, cells[1:][:_SAMPLE])):
            sheet.transpose(row)
            break
    column = _date_column(sheet)
    rows = _undated_rows(sheet) if column is None else _dated_rows(sheet, column)
    if not rows:
        raise sheet.fault(0, 0, "found no rows of numbers")
    if not sheet.transposed and (ignored := len(sheet.rows) - 1 - rows[-1]):
        sheet.notes.append(
            f"ignored {ignored} more line(s) from line {sheet.lines[rows[-1] + 1]} on"
        )
    return Body(sheet, rows, column)


def read_numbers(body: Body, columns: Sequence[int], options: ReadOptions) -> tuple[Floats, bool]:
    """Those columns, with NaN for what is missing, and whether they carry percent signs."""
    sheet = body.sheet
    mark = choose_mark(sheet, (sheet.cell(row, c) for row in body.rows for c in columns), options)
    values, signed = (
        np.empty((len(body.rows), len(columns))),
        np.empty((len(body.rows), len(columns)), bool),
    )
    for place, row in enumerate(body.rows):
        parsed = [number_at(sheet, row, column, mark) for column in columns]
        values[place], signed[place] = zip(*parsed, strict=True)
    values[np.isin(values, MISSING_CODES)] = np.nan
    bare = ~signed & (np.nan_to_num(values) != 0)
    if signed.any() and bare.any():
        place, column = np.argwhere(bare if bare.sum() < signed.sum() else signed)[0]
        raise sheet.fault(
            body.rows[place], columns[column], "only some numbers have a percent sign"
        )
    return values, bool(signed.any())


def choose_mark(sheet: Sheet, cells: Iterable[Cell], options: ReadOptions) -> str:
    if options.decimal is not None:
        return "." if options.decimal == "point" else ","
    mark, unsettled, has_bare = decimal_mark(cells)
    doubtful = sheet.separator == ";" or (has_bare and sheet.separator != ",")
    if unsettled is not None and ("," in unsettled or doubtful):
        raise InputError(
            f"{sheet.source}: numbers such as {unsettled} could have a decimal mark or a thousands "
            "separator. Say which mark is the decimal one: --decimal point or --decimal comma"
        )
    return mark or "."


def number_at(sheet: Sheet, row: int, column: int, mark: str) -> tuple[float, bool]:
    cell = sheet.cell(row, column)
    try:
        return parse_number(cell, mark)
    except ValueError:
        hint = (
            f" with {mark!r} as its decimal mark, like the rest" if looks_like_number(cell) else ""
        )
        raise sheet.fault(row, column, f"expected a number{hint}, got {str(cell)[:40]!r}") from None


def is_counter(cells: Sequence[Cell]) -> bool:
    """Row numbers: from 0 or 1 up, or down to them."""
    numbers = [whole_number(cell) for cell in cells]
    counts = [list(range(start, start + len(cells))) for start in (0, 1)]
    return len(cells) > 2 and (numbers in counts or numbers[::-1] in counts)


def _date_column(sheet: Sheet) -> int | None:
    sample = range(0, len(sheet.rows), max(len(sheet.rows) // _SAMPLE, 1))
    width = Counter(len(sheet.rows[row]) for row in sample).most_common(1)[0][0]
    numeric_rows = max(sum(any(map(looks_like_number, sheet.rows[row])) for row in sample), 2)
    for column in range(width):
        if 2 * sum(dates.looks_like_date(sheet.cell(row, column)) for row in sample) > numeric_rows:
            return column
    filled = [
        c
        for c in range(width)
        if 2 * sum(sheet.cell(row, c) != "" for row in sample) > numeric_rows
    ]
    return next((c for c in filled[:4] if _holds_numeric_dates(sheet, c, c == filled[0])), None)


def _holds_numeric_dates(sheet: Sheet, column: int, is_first: bool) -> bool:
    """Prices can look like dates, so these need a heading that says so, or to run in order."""
    cells = [sheet.cell(row, column) for row in range(len(sheet.rows))]
    found = [(row, date) for row, cell in enumerate(cells) if (date := dates.numeric_date(cell))]
    if len(found) < 2 or len(found) < 0.8 * sum(map(looks_like_number, cells)):
        return False
    heading = next((str(cell) for cell in reversed(cells[: found[0][0]]) if cell != ""), "")
    if dates.DATE_HEADING.fullmatch(heading):
        return True
    if not is_first or any(whole_number(cells[row]) is None for row, _ in found):
        return False
    steps = [(later > earlier) - (later < earlier) for (_, earlier), (_, later) in pairwise(found)]
    return abs(sum(steps)) >= (0.95 * len(steps) if len(steps) > 3 else len(steps))


def _dated_rows(sheet: Sheet, column: int) -> list[int]:
    """Up to the end of the first table: a second one starts over in time."""
    cells = [sheet.cell(row, column) for row in range(len(sheet.rows))]
    known = {cell: dates.looks_like_date(cell) for cell in set(cells)}
    if sum(known.values()) < 2:
        known = {cell: dates.numeric_date(cell) is not None for cell in known}
    dated = [row for row, cell in enumerate(cells) if known[cell]]
    while len(dated) > 2 and dated[1] > dated[0] + 1 and not _has_numbers(sheet, dated[0], column):
        del dated[0]  # a date in a title
    while len(dated) > 2 and _is_remark(sheet, dated[-1], column):
        dated.pop()
    rows, seen = dated[:1], {cells[dated[0]]}
    for before, row in pairwise(dated):
        between = range(before + 1, row)
        if len(between) == 1 and _has_numbers(sheet, between[0], column):
            raise sheet.fault(
                between[0], column, f"expected a date, got {str(cells[between[0]])!r}"
            )
        starts_over = cells[row] in seen or len(str(cells[row])) <= len(str(cells[before])) - 2
        if (
            between
            and starts_over
            and not any(sheet.rows[b] == sheet.rows[dated[0] - 1] for b in between[:1])
        ):
            break
        if numeric := [b for b in between if _has_numbers(sheet, b, column)]:
            raise sheet.fault(
                numeric[0], column, f"expected a date, got {str(cells[numeric[0]])!r}"
            )
        rows.append(row)
        seen.add(cells[row])
    for edge in (rows[0] - 1, rows[-1] + 1):
        mistyped = 0 <= edge < len(cells) and re.fullmatch(r"[-/. 0-9]{6,}", str(cells[edge]))
        if mistyped and _has_numbers(sheet, edge, column):
            raise sheet.fault(edge, column, f"expected a date, got {str(cells[edge])!r}")
    top = rows[0] - 1
    if top >= 0 and has_fractions(sheet, top) and re.search(r"^$|[0-9]", str(cells[top])):
        raise sheet.fault(top, column, f"expected a date, got {str(cells[top])!r}")
    return rows


def _is_remark(sheet: Sheet, row: int, date_column: int) -> bool:
    """A date with a sentence beside it, as in a footer."""
    cells = [cell for at, cell in enumerate(sheet.rows[row]) if at != date_column and cell != ""]
    return len(cells) == 1 and len(str(cells[0]).split()) > 1 and not looks_like_number(cells[0])


def has_fractions(sheet: Sheet, row: int) -> bool:
    """Whether it is data: names can be whole numbers, but not fractions."""
    cells = [cell for cell in sheet.rows[row][:_SAMPLE] if not is_missing(cell)]
    fractions = sum(looks_like_number(cell) and whole_number(cell) is None for cell in cells)
    return 2 * fractions >= max(len(cells), 1)


def _has_numbers(sheet: Sheet, row: int, but_column: int | None = None) -> bool:
    cells = [c for at, c in enumerate(sheet.rows[row]) if at != but_column and not is_missing(c)]
    return bool(cells) and 2 * sum(map(looks_like_number, cells[:_SAMPLE])) >= len(cells[:_SAMPLE])


def _undated_rows(sheet: Sheet) -> list[int]:
    numeric = [row for row in range(len(sheet.rows)) if _has_numbers(sheet, row)]
    if not numeric:
        return []
    labelled = Counter(_starts_with_text(sheet, row) for row in numeric).most_common(1)[0][0]
    while len(numeric) > 1 and (
        _SUMMARY.fullmatch(str(sheet.rows[numeric[-1]][0]))
        or _starts_with_text(sheet, numeric[-1]) > labelled
    ):
        numeric.pop()
    lines = [sheet.lines[row] for row in numeric]
    if len(lines) > 3 and lines[-2] - lines[0] == len(lines) - 2 and lines[-1] > lines[-2] + 1:
        numeric.pop()  # set apart from the rest, as totals are
    while len(numeric) > 1 and (
        _starts_with_text(sheet, numeric[0]) > labelled
        or (
            numeric[1] > numeric[0] + 1
            and len(sheet.rows[numeric[0]]) < len(sheet.rows[numeric[1]])
        )
        or _is_numeric_header(sheet, numeric)
    ):
        del numeric[0]
    return list(range(numeric[0], numeric[-1] + 1))


def _starts_with_text(sheet: Sheet, row: int) -> bool:
    first = next((cell for cell in sheet.rows[row] if cell != ""), "")
    return not (looks_like_number(first) or is_missing(first))


def _is_numeric_header(sheet: Sheet, numeric: list[int]) -> bool:
    """Such as pandas's 0, 1, 2: the file's first row, distinct whole numbers above fractions."""
    first = [whole_number(cell) for cell in sheet.rows[numeric[0]] if cell != ""]
    below = [whole_number(cell) for row in numeric[1:6] for cell in sheet.rows[row]]
    if numeric[0] or None in first or len(set(first)) < max(len(first), 2):
        return False
    return first == list(range(first[0] or 0, (first[0] or 0) + len(first))) or below.count(
        None
    ) > 0.9 * len(below)
