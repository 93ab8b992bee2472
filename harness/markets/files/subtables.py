"""Splitting a sheet that holds several tables, side by side or one below another."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise

from foliobench.markets.files import dates
from foliobench.markets.files.data_region import date_column, dated_rows, has_numbers
from foliobench.markets.files.numbers import looks_like_number
from foliobench.markets.files.sheet import Sheet
from foliobench.options import ReadOptions

_TOP_ROWS, _FIRST_COLUMNS = 30, 100  # a second column of dates is looked for only in this corner
_DISTINCT_DATES = 0.9  # if a smaller share of the dates is distinct, it is one long table
_DATES_AHEAD = 400  # over a year of days, which are searched for a date of the table above
_YEAR_DIGITS = 4  # a bare year beside the dates does not begin a table
_DAY_DIGITS = 2  # a date that is this much shorter than the last has lost its day or its month


def side_by_side(sheet: Sheet) -> list[Sheet]:
    """Split at each column of dates that has numbers beside it, unless all the dates agree."""
    tops = range(min(len(sheet.rows), _TOP_ROWS))
    top = next((row for row in tops if len(_date_places(sheet, row, _FIRST_COLUMNS)) > 1), None)
    if top is None:
        return [sheet]
    starts = _date_places(sheet, top, len(sheet.rows[top]))
    columns = [sheet.column(start)[top:] for start in starts]
    stamps = [cell for cell in columns[0] if cell != ""]
    is_long = len(set(stamps)) < _DISTINCT_DATES * len(stamps)
    if is_long or all(each == columns[0] for each in columns):
        return [sheet]
    rows = range(len(sheet.rows))
    return [sheet.part(rows, slice(start, end)) for start, end in pairwise([*starts, None])]


def _date_places(sheet: Sheet, row: int, width: int) -> list[int]:
    def is_date(column: int) -> bool:
        cell = sheet.cell(row, column)
        is_headed = row > 0 and dates.is_time_heading(str(sheet.cell(row - 1, column)))
        return dates.looks_like_date(cell) or (
            is_headed and dates.numeric_date(cell) is not None and len(str(cell)) > _YEAR_DIGITS
        )

    places = [column for column in range(min(len(sheet.rows[row]), width) - 1) if is_date(column)]
    return [
        each
        for each in places
        if each + 1 not in places and looks_like_number(sheet.cell(row, each + 1))
    ]


def stacked(sheet: Sheet, options: ReadOptions) -> list[Sheet]:
    """Split tables that are one below another. A table with no header uses the first one's."""
    column = date_column(sheet, options)
    dated = [] if column is None else dated_rows(sheet, column)
    cuts = [] if column is None else list(_cuts(sheet, column, dated))
    if not cuts:
        return [sheet]
    tables, header = [sheet.part(range(cuts[0]))], dated[0] - 1
    for start, end in pairwise([*cuts, len(sheet.rows)]):
        top = dated[bisect_left(dated, start)]
        borrowed = [header] if header >= 0 and len(sheet.rows[top - 1]) == 1 else []
        tables.append(sheet.part([*range(start, top), *borrowed, *range(top, end)]))
    return tables


def _cuts(sheet: Sheet, column: int, dated: list[int]) -> Iterator[int]:
    """Yield the rows on which a table begins: after text, the dates restart or headings change."""
    cells, header = [sheet.cell(row, column) for row in dated], max(dated[0] - 1, 0)
    first = 0
    for at, (before, row) in enumerate(pairwise(dated), start=1):
        if row == before + 1 or at - first < 2:
            continue
        if row == before + 2 and has_numbers(sheet, before + 1, column):
            continue  # a mistyped date
        is_coarser = len(str(cells[at])) <= len(str(cells[at - 1])) - _DAY_DIGITS
        ahead = cells[at : at + _DATES_AHEAD]
        starts_over = is_coarser or not set(cells[first:at]).isdisjoint(ahead)
        is_header = sheet.cell(row - 1, column) == sheet.cell(header, column)
        is_renamed = is_header and sheet.rows[row - 1] != sheet.rows[header]
        if is_renamed or (starts_over and sheet.rows[before + 1] != sheet.rows[header]):
            first = at
            yield before + 1


def title_of(sheet: Sheet) -> str | None:
    """Return the last line above the numbers that has only one cell."""
    titles = []
    for row, cells in enumerate(sheet.rows):
        if has_numbers(sheet, row) and len(cells) > 1:
            break
        if len(filled := [cell for cell in cells if cell != ""]) == 1:
            titles.append(str(filled[0]))
    return titles[-1] if titles else None
