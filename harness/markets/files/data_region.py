"""Finding the rows of data and the column of dates, among titles, headers and footers."""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from itertools import chain, islice, pairwise, takewhile

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files import dates
from foliobench.markets.files.numbers import (
    Cell,
    is_missing,
    looks_like_number,
    plain_numbers,
    whole_number,
)
from foliobench.markets.files.roles import NONE, find_column, parse_columns
from foliobench.markets.files.samples import LARGE_SAMPLE_SIZE, SAMPLE_SIZE, evenly_spaced
from foliobench.markets.files.sheet import NoNumbersError, Sheet
from foliobench.markets.files.table import text_of
from foliobench.options import ReadOptions

_TOP_ROWS = 10  # a header or a row of dates comes after a few lines of titles at most
_LEADING_COLUMNS = 4  # numbers with no date heading are taken for dates only this far to the left
_FEW_ROWS = 5  # in so few rows, a pattern may be chance
_FEW_STEPS = 3  # so few steps must all follow a pattern for it to count
# The shares of a column that must be dates, and in order. The rest may be totals or mistakes.
_SHARE_OF_DATES, _SHARE_IN_ORDER = 0.8, 0.95
_SHARE_OF_FRACTIONS = 0.9  # of the cells below a header of whole numbers; some prices are whole
# A first row is a header if the step from it is this many times any other, and above this size.
_HEADER_JUMP_RATIO, _MIN_HEADER_JUMP = 3, 0.05
_SUMMARY = re.compile(
    r"(?i)(?:grand )?(?:totals?|sum|summe|average|avg|count|min|max|median|std|stdev)\b.*"
)


def transpose_if_dates_run_across(sheet: Sheet) -> None:
    for row, cells in enumerate(sheet.rows[:_TOP_ROWS]):
        stamps = cells[1 : SAMPLE_SIZE + 1]
        if len(stamps) >= dates.FEWEST_DATES_ACROSS and all(map(dates.looks_like_date, stamps)):
            sheet.transpose(row)
            return


def data_rows(sheet: Sheet, dated_by: int | None, header: str | None) -> list[int]:
    """Return the rows of data. `dated_by` is the column of dates, and `header` is --header."""
    rows = _undated_rows(sheet, header) if dated_by is None else _table_rows(sheet, dated_by)
    if not rows:
        raise NoNumbersError(str(sheet.error_at(0, 0, "the file has no rows of numbers")))
    if not sheet.transposed and rows[-1] + 1 < len(sheet.rows):
        sheet.note_ignored(sheet.lines[rows[-1] + 1])
    return rows


def top_rows(sheet: Sheet) -> list[list[str]]:
    """Return the rows above the numbers, in which `--columns` can find a heading."""
    rows = range(min(len(sheet.rows), SAMPLE_SIZE))
    above = takewhile(lambda row: row == 0 or not has_numbers(sheet, row), rows)
    return [list(map(text_of, sheet.rows[row])) for row in above]


def date_column(sheet: Sheet, options: ReadOptions) -> int | None:
    """Find the column of dates: from `--columns`, or else by its heading or its cells."""
    sample = evenly_spaced(range(len(sheet.rows)), SAMPLE_SIZE)
    width = Counter(len(sheet.rows[row]) for row in sample).most_common(1)[0][0]
    numeric_rows = max(sum(any(map(looks_like_number, sheet.rows[row])) for row in sample), 2)

    def mostly(column: int, *tests: Callable[[Cell], object]) -> bool:
        cells = (sheet.cell(row, column) for row in sample)
        return 2 * sum(any(test(cell) for test in tests) for cell in cells) > numeric_rows

    taken, widest = set(), max(map(len, sheet.rows[:SAMPLE_SIZE]))
    for role, wanted in parse_columns(options.columns):
        if role != "date":
            with suppress(InputError):  # the layout says what is wrong with it
                taken.add(find_column(wanted, top_rows(sheet), widest, sheet.source))
        elif wanted == NONE:
            return None
        else:
            column = find_column(wanted, top_rows(sheet), widest, sheet.source)
            if not mostly(column, dates.looks_like_date, dates.numeric_date):
                raise _not_a_date(sheet, len(sheet.rows) // 2, column)
            return column
    free = [column for column in range(width) if column not in taken]
    tops = (enumerate(row[:LARGE_SAMPLE_SIZE]) for row in sheet.rows[:_TOP_ROWS])
    headed = (at for row in tops for at, cell in row if dates.is_main_date(str(cell)))
    first = list(islice((at for at in free if mostly(at, lambda cell: cell != "")), SAMPLE_SIZE))
    candidates = chain(
        (
            at
            for at in headed
            if at not in taken and mostly(at, dates.looks_like_date, dates.numeric_date)
        ),
        (at for at in free if mostly(at, dates.looks_like_date)),
        (at for at in first if mostly(at, dates.compact_date) and _are_compact_dates(sheet, at)),
        (at for at in first[:_LEADING_COLUMNS] if _holds_numeric_dates(sheet, at, at == first[0])),
    )
    return next(candidates, None)


def _not_a_date(sheet: Sheet, row: int, column: int) -> InputError:
    cell = str(sheet.cell(row, column))
    return sheet.error_at(row, column, f"expected a date such as 2024-01-31, got {cell!r}")


def _are_compact_dates(sheet: Sheet, column: int) -> bool:
    """Whether all numbers but one are valid as YYYYMMDD or YYYYMM, which prices hardly ever are."""
    numbers = [cell for cell in set(sheet.column(column)) if looks_like_number(cell)]
    return len(numbers) > _FEW_ROWS and sum(not dates.compact_date(cell) for cell in numbers) <= 1


def _holds_numeric_dates(sheet: Sheet, column: int, is_first: bool) -> bool:
    """Prices can look like dates, so the column must have a date heading or be in order."""
    cells = sheet.column(column)
    found = [(row, date) for row, cell in enumerate(cells) if (date := dates.numeric_date(cell))]
    if len(found) < 2 or len(found) < _SHARE_OF_DATES * sum(map(looks_like_number, cells)):
        return False
    heading = next((str(cell) for cell in reversed(cells[: found[0][0]]) if cell != ""), "")
    if dates.DATE_HEADING.fullmatch(heading):
        return True
    if not is_first or any(whole_number(cells[row]) is None for row, _ in found):
        return False
    steps = [(later > earlier) - (later < earlier) for (_, earlier), (_, later) in pairwise(found)]
    return abs(sum(steps)) >= (_SHARE_IN_ORDER if len(steps) > _FEW_STEPS else 1) * len(steps)


def dated_rows(sheet: Sheet, column: int) -> list[int]:
    cells = sheet.column(column)
    known = {cell: dates.looks_like_date(cell) for cell in set(cells)}
    if sum(known.values()) < 2:
        known = {cell: known[cell] or dates.numeric_date(cell) is not None for cell in known}
    dated = [row for row, cell in enumerate(cells) if known[cell]]
    while len(dated) > 2 and dated[1] > dated[0] + 1 and not has_numbers(sheet, dated[0], column):
        del dated[0]  # a date in a title
    while len(dated) > 2 and _is_remark(sheet, dated[-1], column):
        dated.pop()
    return dated


def _table_rows(sheet: Sheet, column: int) -> list[int]:
    """Return the dated rows. Text between them is skipped, but undated numbers are an error."""
    rows, cells = dated_rows(sheet, column), sheet.column(column)
    top = rows[0] - 1
    mistyped = [
        edge
        for edge in (top, rows[-1] + 1)
        if 0 <= edge < len(cells) and re.fullmatch(r"[-/. 0-9]{6,}", str(cells[edge]))
    ]
    for row in [*sorted(set(range(rows[0], rows[-1])) - set(rows)), *mistyped]:
        if has_numbers(sheet, row, column):
            raise _not_a_date(sheet, row, column)
    if top >= 0 and has_fractions(sheet, top) and re.search(r"^$|[0-9]", str(cells[top])):
        raise _not_a_date(sheet, top, column)
    return rows


def _is_remark(sheet: Sheet, row: int, date_column: int) -> bool:
    """Whether the row is a date with a sentence beside it, as in a footer."""
    cells = [cell for at, cell in enumerate(sheet.rows[row]) if at != date_column and cell != ""]
    return len(cells) == 1 and len(str(cells[0]).split()) > 1 and not looks_like_number(cells[0])


def has_fractions(sheet: Sheet, row: int) -> bool:
    """Whether half of the row's cells have decimals. Such a row is data, and not names."""
    cells = [cell for cell in sheet.rows[row][:SAMPLE_SIZE] if not is_missing(cell)]
    fractions = sum(looks_like_number(cell) and whole_number(cell) is None for cell in cells)
    return 2 * fractions >= max(len(cells), 1)


def has_numbers(sheet: Sheet, row: int, but_column: int | None = None) -> bool:
    """Whether at least half of the row's filled cells are numbers."""
    cells = [c for at, c in enumerate(sheet.rows[row]) if at != but_column and not is_missing(c)]
    return bool(cells) and 2 * sum(map(looks_like_number, cells[:SAMPLE_SIZE])) >= len(
        cells[:SAMPLE_SIZE]
    )


def _undated_rows(sheet: Sheet, header: str | None) -> list[int]:
    """Return the rows of numbers, without totals below them and titles or a header above."""
    numeric = [row for row in range(len(sheet.rows)) if has_numbers(sheet, row)]
    if not numeric:
        return []
    labelled = Counter(_starts_with_text(sheet, row) for row in numeric).most_common(1)[0][0]
    while len(numeric) > 1 and (
        _SUMMARY.fullmatch(str(sheet.rows[numeric[-1]][0]))
        or _starts_with_text(sheet, numeric[-1]) > labelled
    ):
        numeric.pop()
    lines = [sheet.lines[row] for row in numeric]
    is_unbroken = len(lines) > _FEW_STEPS and lines[-2] - lines[0] == len(lines) - 2
    if is_unbroken and lines[-1] > lines[-2] + 1:
        numeric.pop()  # a last row after a blank line holds totals
    while len(numeric) > 1 and (
        _starts_with_text(sheet, numeric[0]) > labelled
        or (
            numeric[1] > numeric[0] + 1
            and len(sheet.rows[numeric[0]]) < len(sheet.rows[numeric[1]])
        )
        or (header is None and _is_numeric_header(sheet, numeric))
    ):
        del numeric[0]
    if (
        numeric[0] == 0
        and len(numeric) > 1
        and (header == "yes" or (header is None and _jumps_from(sheet, numeric)))
    ):
        if header is None:
            sheet.notes.warn(
                "The first row was read as the names of the assets, because its numbers are far "
                "from those below it. If it holds prices, use --header no."
            )
        del numeric[0]
    return list(range(numeric[0], numeric[-1] + 1))


def _starts_with_text(sheet: Sheet, row: int) -> bool:
    first = next((cell for cell in sheet.rows[row] if cell != ""), "")
    return not (looks_like_number(first) or is_missing(first))


def _is_numeric_header(sheet: Sheet, numeric: list[int]) -> bool:
    """Whether the first row is names such as 0, 1, 2: distinct whole numbers above decimals."""
    first = [whole_number(cell) for cell in sheet.rows[numeric[0]] if cell != ""]
    below = [whole_number(cell) for row in numeric[1 : 1 + _FEW_ROWS] for cell in sheet.rows[row]]
    if numeric[0] or None in first or len(set(first)) < max(len(first), 2):
        return False
    start = first[0] or 0
    is_counting = first == list(range(start, start + len(first)))
    return is_counting or below.count(None) > _SHARE_OF_FRACTIONS * len(below)


def _jumps_from(sheet: Sheet, numeric: list[int]) -> bool:
    """Whether the first row has whole numbers far from the prices below, as a header would."""
    rows = [sheet.rows[row][:SAMPLE_SIZE] for row in numeric[:SAMPLE_SIZE]]
    if len(rows) < _FEW_ROWS or None in map(whole_number, rows[0]) or len(set(map(len, rows))) > 1:
        return False
    values = plain_numbers([cell for row in rows for cell in row], ".")
    if values is None or not (values > 0).all():
        return False
    steps = abs(np.diff(np.log(values.reshape(len(rows), -1)), axis=0))
    least = np.maximum(_HEADER_JUMP_RATIO * steps[1:].max(axis=0), _MIN_HEADER_JUMP)
    return bool(2 * (steps[0] > least).sum() > len(least))
