"""Where in a sheet the numbers are, among titles, headers and footers."""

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
from foliobench.markets.files.sheet import NoNumbersError, Sheet
from foliobench.markets.files.table import text_of
from foliobench.options import ReadOptions

_SAMPLE = 60  # rows or cells, which are enough to tell what most of them are
_FIRST_COLUMNS = 200  # in which a heading of dates is looked for
_SUMMARY = re.compile(
    r"(?i)(?:grand )?(?:totals?|sum|summe|average|avg|count|min|max|median|std|stdev)\b.*"
)


def transpose_if_dates_run_across(sheet: Sheet) -> None:
    """So that dates run down, if they ran across."""
    for row, cells in enumerate(sheet.rows[:10]):
        if len(cells) > 3 and all(map(dates.looks_like_date, cells[1:][:_SAMPLE])):
            sheet.transpose(row)
            return


def data_rows(sheet: Sheet, dated_by: int | None, header: str | None) -> list[int]:
    """Those before the first are titles and headers."""
    rows = _undated_rows(sheet, header) if dated_by is None else _table_rows(sheet, dated_by)
    if not rows:
        raise NoNumbersError(str(sheet.error_at(0, 0, "found no rows of numbers")))
    if not sheet.transposed and (ignored := len(sheet.rows) - 1 - rows[-1]):
        sheet.notes.append(
            f"ignored {ignored} more line(s) from line {sheet.lines[rows[-1] + 1]} on"
        )
    return rows


def top_rows(sheet: Sheet) -> list[list[str]]:
    """Those above the first row of numbers, in which `--columns` can find a heading."""
    rows = range(min(len(sheet.rows), _SAMPLE))
    above = takewhile(lambda row: row == 0 or not has_numbers(sheet, row), rows)
    return [list(map(text_of, sheet.rows[row])) for row in above]


def date_column(sheet: Sheet, options: ReadOptions) -> int | None:
    """The one that `--columns` names; or else by its heading, or by its cells."""
    sample = range(0, len(sheet.rows), max(len(sheet.rows) // _SAMPLE, 1))
    width = Counter(len(sheet.rows[row]) for row in sample).most_common(1)[0][0]
    numeric_rows = max(sum(any(map(looks_like_number, sheet.rows[row])) for row in sample), 2)

    def mostly(column: int, *tests: Callable[[Cell], object]) -> bool:
        cells = (sheet.cell(row, column) for row in sample)
        return 2 * sum(any(test(cell) for test in tests) for cell in cells) > numeric_rows

    taken, widest = set(), max(map(len, sheet.rows[:_SAMPLE]))
    for role, wanted in parse_columns(options.columns):
        if role != "date":
            with suppress(InputError):  # the layout says what is wrong with it
                taken.add(find_column(wanted, top_rows(sheet), widest, sheet.source))
        elif wanted == NONE:
            return None
        else:
            column = find_column(wanted, top_rows(sheet), widest, sheet.source)
            if not mostly(column, dates.looks_like_date, dates.numeric_date):
                raise sheet.error_at(len(sheet.rows) // 2, column, "expected a date, as 2024-01-31")
            return column
    free = [column for column in range(width) if column not in taken]
    tops = (enumerate(row[:_FIRST_COLUMNS]) for row in sheet.rows[:10])
    headed = (at for row in tops for at, cell in row if dates.is_main_date(str(cell)))
    first = list(islice((at for at in free if mostly(at, lambda cell: cell != "")), _SAMPLE))
    candidates = chain(
        (
            at
            for at in headed
            if at not in taken and mostly(at, dates.looks_like_date, dates.numeric_date)
        ),
        (at for at in free if mostly(at, dates.looks_like_date)),
        (at for at in first if mostly(at, dates.compact_date) and _are_compact_dates(sheet, at)),
        (at for at in first[:4] if _holds_numeric_dates(sheet, at, at == first[0])),
    )
    return next(candidates, None)


def _are_compact_dates(sheet: Sheet, column: int) -> bool:
    """No prices, volumes or identifiers are all valid as YYYYMMDD, and hardly any as YYYYMM."""
    cells = {sheet.cell(row, column) for row in range(len(sheet.rows))}
    numbers = [cell for cell in cells if looks_like_number(cell)]
    return len(numbers) > 5 and sum(not dates.compact_date(cell) for cell in numbers) <= 1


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


def dated_rows(sheet: Sheet, column: int) -> list[int]:
    cells = [sheet.cell(row, column) for row in range(len(sheet.rows))]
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
    """Text between them is passed over, but numbers without a date are a fault."""
    rows, cells = (
        dated_rows(sheet, column),
        [sheet.cell(row, column) for row in range(len(sheet.rows))],
    )
    for row in sorted(set(range(rows[0], rows[-1])) - set(rows)):
        if has_numbers(sheet, row, column):
            raise sheet.error_at(row, column, f"expected a date, got {str(cells[row])!r}")
    for edge in (rows[0] - 1, rows[-1] + 1):
        mistyped = 0 <= edge < len(cells) and re.fullmatch(r"[-/. 0-9]{6,}", str(cells[edge]))
        if mistyped and has_numbers(sheet, edge, column):
            raise sheet.error_at(edge, column, f"expected a date, got {str(cells[edge])!r}")
    top = rows[0] - 1
    if top >= 0 and has_fractions(sheet, top) and re.search(r"^$|[0-9]", str(cells[top])):
        raise sheet.error_at(top, column, f"expected a date, got {str(cells[top])!r}")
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


def has_numbers(sheet: Sheet, row: int, but_column: int | None = None) -> bool:
    cells = [c for at, c in enumerate(sheet.rows[row]) if at != but_column and not is_missing(c)]
    return bool(cells) and 2 * sum(map(looks_like_number, cells[:_SAMPLE])) >= len(cells[:_SAMPLE])


def _undated_rows(sheet: Sheet, header: str | None) -> list[int]:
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
    if len(lines) > 3 and lines[-2] - lines[0] == len(lines) - 2 and lines[-1] > lines[-2] + 1:
        numeric.pop()  # set apart from the rest, as totals are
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
        sheet.notes += [
            "check: the first row jumps to the second, so that it was taken as the header of names "
            "(see --header)"
        ] * (header is None)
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


def _jumps_from(sheet: Sheet, numeric: list[int]) -> bool:
    """Whether the first row is whole numbers that most columns' prices come nowhere near."""
    rows = [sheet.rows[row][:_SAMPLE] for row in numeric[:_SAMPLE]]
    if len(rows) < 5 or None in map(whole_number, rows[0]) or len(set(map(len, rows))) > 1:
        return False
    values = plain_numbers([cell for row in rows for cell in row], ".")
    if values is None or not (values > 0).all():
        return False
    steps = abs(np.diff(np.log(values.reshape(len(rows), -1)), axis=0))
    return bool((steps[0] > np.maximum(3 * steps[1:].max(axis=0), 0.05)).mean() > 0.5)
