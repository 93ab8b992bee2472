"""Where in a sheet the numbers are, among titles, headers and footers."""

import re
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, takewhile
from operator import itemgetter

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
    plain_numbers,
    whole_number,
)
from foliobench.markets.files.sheet import NoNumbers, Sheet
from foliobench.markets.files.vocabulary import DATES, plain
from foliobench.model import Floats
from foliobench.model.names import find_name
from foliobench.options import ReadOptions

_SAMPLE, _BLOCK = 60, 100_000
_ROLES = ("date", "asset", "value")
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

    @cached_property
    def width(self) -> int:
        return max(len(self.sheet.rows[row]) for row in self.rows)


def turn_upright(sheet: Sheet) -> None:
    """So that dates run down, if they ran across."""
    for row, cells in enumerate(sheet.rows[:10]):
        if len(cells) > 3 and all(map(dates.looks_like_date, cells[1:][:_SAMPLE])):
            sheet.transpose(row)
            return


def find_body(sheet: Sheet, options: ReadOptions) -> Body:
    column = date_column(sheet, options)
    rows = _undated_rows(sheet, options.header) if column is None else _table_rows(sheet, column)
    if not rows:
        raise NoNumbers(str(sheet.fault(0, 0, "found no rows of numbers")))
    if not sheet.transposed and (ignored := len(sheet.rows) - 1 - rows[-1]):
        sheet.notes.append(
            f"ignored {ignored} more line(s) from line {sheet.lines[rows[-1] + 1]} on"
        )
    return Body(sheet, rows, column)


def named_column(sheet: Sheet, options: ReadOptions, role: str) -> int | None:
    """The one that --columns names as the date, the asset or the value: by heading, or from 1."""
    if options.columns is None:
        return None
    given = [each.rpartition("=") for each in options.columns.split(",")]
    roles = {
        key.strip().lower() or usual: name.strip()
        for (key, _, name), usual in zip(given, _ROLES, strict=False)
    }
    if len(roles) != len(given) or not set(roles) <= set(_ROLES):
        raise InputError(
            f"--columns takes date=NAME,asset=NAME,value=NAME or some of them, got "
            f"{options.columns!r}"
        )
    if (name := roles.get(role)) is None:
        return None
    above = takewhile(
        lambda row: row == 0 or not has_numbers(sheet, row), range(min(len(sheet.rows), _SAMPLE))
    )
    places = {
        str(cell): at for row in above for at, cell in reversed(list(enumerate(sheet.rows[row])))
    }
    if (
        name.isdecimal()
        and name not in places
        and 1 <= int(name) <= max(map(len, sheet.rows[:_SAMPLE]))
    ):
        return int(name) - 1
    return list(places.values())[find_name(name, list(places), f"{sheet.source} has no column")]


def read_numbers(
    body: Body, columns: Sequence[int], options: ReadOptions, codes: Container[Cell] = ()
) -> tuple[Floats, bool]:
    """Those columns, with NaN for what is missing, and whether they carry percent signs."""
    sheet, width, step = body.sheet, max(columns) + 1, max(_BLOCK // len(columns), 1)
    mark = choose_mark(sheet, (sheet.cell(row, c) for row in body.rows for c in columns), options)
    values = np.empty((len(body.rows), len(columns)))
    signed, pick = np.zeros(values.shape, bool), itemgetter(*columns, 0)
    for start in range(0, len(body.rows), step):
        rows, cells = body.rows[start : start + step], []
        for row in rows:
            own = sheet.rows[row]
            cells += pick(own if len(own) >= width else own + [""] * (width - len(own)))[:-1]
        if (block := plain_numbers(cells, mark)) is not None:
            values[start : start + step] = block.reshape(len(rows), -1)
            continue
        for place, row in enumerate(rows, start):
            parsed = [
                (np.nan, False)
                if sheet.cell(row, column) in codes
                else number_at(sheet, row, column, mark)
                for column in columns
            ]
            values[place], signed[place] = zip(*parsed, strict=True)
    values[np.isin(values, MISSING_CODES)] = np.nan
    if signed.any() and (bare := ~signed & (np.nan_to_num(values) != 0)).any():
        place, column = np.argwhere(bare if bare.sum() < signed.sum() else signed)[0]
        raise sheet.fault(
            body.rows[place], columns[column], "only some numbers have a percent sign"
        )
    return values, bool(signed.any())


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


def date_column(sheet: Sheet, options: ReadOptions) -> int | None:
    sample = range(0, len(sheet.rows), max(len(sheet.rows) // _SAMPLE, 1))
    width = Counter(len(sheet.rows[row]) for row in sample).most_common(1)[0][0]
    numeric_rows = max(sum(any(map(looks_like_number, sheet.rows[row])) for row in sample), 2)
    named = named_column(sheet, options, "date")
    headed = [
        at
        for row in sheet.rows[:10]
        for at, cell in enumerate(row[:200])
        if plain(str(cell)) in DATES
    ]
    for column in headed if named is None else [named]:
        cells = [sheet.cell(row, column) for row in sample]
        if (
            2 * sum(bool(dates.looks_like_date(cell) or dates.numeric_date(cell)) for cell in cells)
            > numeric_rows
        ):
            return column
    if named is not None:
        raise sheet.fault(len(sheet.rows) // 2, named, "expected a date, such as 2024-01-31")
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
            raise sheet.fault(row, column, f"expected a date, got {str(cells[row])!r}")
    for edge in (rows[0] - 1, rows[-1] + 1):
        mistyped = 0 <= edge < len(cells) and re.fullmatch(r"[-/. 0-9]{6,}", str(cells[edge]))
        if mistyped and has_numbers(sheet, edge, column):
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
