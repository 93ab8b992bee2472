"""A sheet may hold several tables: side by side with their own dates, or one below another."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise

from foliobench.markets.files import dates
from foliobench.markets.files.data_region import date_column, dated_rows, has_numbers
from foliobench.markets.files.numbers import looks_like_number
from foliobench.markets.files.sheet import Sheet
from foliobench.options import ReadOptions

_AHEAD = 400


def side_by_side(sheet: Sheet) -> list[Sheet]:
    """Each column of dates that has numbers next to it begins one, unless all agree."""
    top = next(
        (row for row in range(min(len(sheet.rows), 30)) if len(_date_places(sheet, row, 100)) > 1),
        None,
    )
    if top is None:
        return [sheet]
    starts = _date_places(sheet, top, len(sheet.rows[top]))
    columns = [[sheet.cell(row, start) for row in range(top, len(sheet.rows))] for start in starts]
    stamps = [cell for cell in columns[0] if cell != ""]
    if len(set(stamps)) < 0.9 * len(stamps) or all(each == columns[0] for each in columns):
        return [sheet]
    rows = range(len(sheet.rows))
    return [sheet.part(rows, slice(start, end)) for start, end in pairwise([*starts, None])]


def _date_places(sheet: Sheet, row: int, width: int) -> list[int]:
    def is_date(column: int) -> bool:
        cell = sheet.cell(row, column)
        is_headed = row > 0 and dates.is_time_heading(str(sheet.cell(row - 1, column)))
        return dates.looks_like_date(cell) or (
            is_headed and (dates.numeric_date(cell) is not None) and len(str(cell)) > 4
        )

    places = [column for column in range(min(len(sheet.rows[row]), width) - 1) if is_date(column)]
    return [
        each
        for each in places
        if each + 1 not in places and looks_like_number(sheet.cell(row, each + 1))
    ]


def stacked(sheet: Sheet, options: ReadOptions) -> list[Sheet]:
    """One that has a title and no header takes the first one's header."""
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
    """A table ends where, after some text, time starts over or the headings change."""
    cells, header = [sheet.cell(row, column) for row in dated], max(dated[0] - 1, 0)
    first = 0
    for at, (before, row) in enumerate(pairwise(dated), start=1):
        if row == before + 1 or at - first < 2:
            continue
        if row == before + 2 and has_numbers(sheet, before + 1, column):
            continue  # a mistyped date
        is_coarser = len(str(cells[at])) <= len(str(cells[at - 1])) - 2
        starts_over = is_coarser or not set(cells[first:at]).isdisjoint(cells[at : at + _AHEAD])
        is_header = sheet.cell(row - 1, column) == sheet.cell(header, column)
        is_renamed = is_header and sheet.rows[row - 1] != sheet.rows[header]
        if is_renamed or (starts_over and sheet.rows[before + 1] != sheet.rows[header]):
            first = at
            yield before + 1


def title_of(sheet: Sheet) -> str | None:
    """The last line of one cell above a table's numbers."""
    titles = []
    for row, cells in enumerate(sheet.rows):
        if has_numbers(sheet, row) and len(cells) > 1:
            break
        if len(filled := [cell for cell in cells if cell != ""]) == 1:
            titles.append(str(filled[0]))
    return titles[-1] if titles else None
