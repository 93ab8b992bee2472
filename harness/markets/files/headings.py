"""What the columns are called, and which of them hold an asset's values."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from foliobench.markets.files import dates
from foliobench.markets.files.body import Body, has_fractions, is_counter
from foliobench.markets.files.numbers import Cell, is_missing, looks_like_number, whole_number
from foliobench.markets.files.vocabulary import (
    FIELDS,
    LIKE_ASSETS,
    LIKE_TICKERS,
    SYMBOLS,
    field_of,
    kind_of_field,
    plain,
)

_FIELD = r"adj(?:usted)?[ _.]?close|adjusted|(?:px_)?(?:close|open|high|low|volume)|px_last"
_JOINED = [
    re.compile(rf"(?i)[('\"]*(?P<field>{_FIELD})[ _.,'\"-]+(?P<name>.+?)[)'\"]*"),
    re.compile(rf"(?i)[('\"]*(?P<name>.+?)[ _.,'\"-]+(?P<field>{_FIELD})[)'\"]*"),
]


@dataclass(frozen=True)
class Heading:
    column: int
    name: str
    field: str | None = None  # such as "close", where a column is one of several for an asset
    title: str = ""  # as the file has it


@dataclass(frozen=True)
class Columns:
    numeric: list[Heading]
    text: list[Heading]


def text_of(cell: Cell) -> str:
    return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:.15g}"


def read_columns(body: Body, market_name: str) -> Columns:
    """Empty columns and row numbers are left out."""
    numeric: list[int] = []
    text: list[int] = []
    some_rows = body.rows[:: max(len(body.rows) // 15, 1)]
    for column in range(body.width):
        present = [
            cell for row in some_rows if not is_missing(cell := body.sheet.cell(row, column))
        ]
        if len(present) < 3:
            present = [cell for cell in body.column(column) if not is_missing(cell)]
        if column == body.date_column or not present or _numbers_the_rows(body, column):
            continue
        sample = present[:: max(len(present) // 30, 1)]
        (numeric if 2 * sum(map(looks_like_number, sample)) >= len(sample) else text).append(column)
    if not numeric:
        raise body.sheet.fault(body.rows[0], 0, "found no column of numbers")
    headers = _header_rows(body, numeric)
    names = _name_row(headers, numeric)
    if names is None:
        headings = [Heading(column, str(place)) for place, column in enumerate(numeric, start=1)]
        return Columns(headings, [Heading(column, "") for column in text])
    _note_empty(body, names, [*numeric, *text])
    if security := _security(body):
        headers, market_name = headers[-1:], security
    headings = _with_fields(headers, numeric, market_name) or _named(body, names, numeric)
    titles = max([names, *headers], key=lambda row: sum(bool(field_of(row[at])) for at in numeric))
    return Columns(
        [replace(each, title=titles[each.column]) for each in headings],
        [Heading(column, names[column], None, titles[column]) for column in text],
    )


def _security(body: Body) -> str | None:
    """As a terminal names it above its fields, in a line such as `Security, ACME US Equity`."""
    above = body.sheet.rows[: max(body.rows[0] - 1, 0)]
    named = (row for row in above if len(row) == 2 and plain(str(row[0])) in SYMBOLS[:6])
    has_fields = above and any(field_of(str(cell)) for cell in body.sheet.rows[body.rows[0] - 1])
    return next((text_of(row[1]) for row in named), None) if has_fields else None


def _numbers_the_rows(body: Body, column: int) -> bool:
    """In order; or in any order, as the unnamed index that pandas writes before the dates."""
    if column > 1:
        return False
    cells, top = body.column(column), body.rows[0] - 1
    unnamed = top >= 0 and body.sheet.cell(top, column) in ("", "Unnamed: 0")
    before_dates = column == 0 and bool(body.date_column)
    return is_counter(cells) or (unnamed and before_dates and None not in map(whole_number, cells))


def _header_rows(body: Body, numeric: list[int]) -> list[list[str]]:
    """Up to three rows above the numbers that say something over two of their columns."""
    sheet, rows = body.sheet, []
    for row in range(max(body.rows[0] - 4, 0), body.rows[0]):
        cells = [text_of(cell) for cell in sheet.rows[row]]
        first = cells[0] if cells else ""
        labelled = body.date_column == 0 or 0 not in numeric
        # R and pandas can leave out the heading of the first column altogether.
        if labelled and len(cells) == body.width - 1 and first and not _names_the_dates(first):
            cells = ["", *cells] if len(cells) > 1 or len(numeric) == 1 else cells
        cells += [""] * (body.width - len(cells))
        if has_fractions(sheet, row):
            continue
        if sum(cells[column] != "" for column in numeric) >= min(2, len(numeric)) or (
            cells[numeric[0]] and len(cells[numeric[0]].split()) == 1 and numeric[0] > 0
        ):
            rows.append(cells)
    return rows[-3:]


def _names_the_dates(heading: str) -> bool:
    return bool(dates.DATE_HEADING.fullmatch(heading)) or heading.lower() in ("ticker", "price")


def _name_row(headers: list[list[str]], numeric: list[int]) -> list[str] | None:
    """The one that tells most columns apart; of equals, the one that heads the dates too."""

    def merit(row: list[str]) -> tuple[int, bool]:
        return len({row[column] for column in numeric} - {""}), any(map(_names_the_dates, row))

    return max(reversed(headers), key=merit, default=None)


def _named(body: Body, names: list[str], numeric: list[int]) -> list[Heading]:
    for column in numeric:
        if not names[column]:
            row = next(row for row in body.rows if not is_missing(body.sheet.cell(row, column)))
            raise body.sheet.fault(
                row, column, "a number under no heading. Is a separator also used within numbers?"
            )
    return [Heading(column, names[column]) for column in numeric]


def _with_fields(headers: list[list[str]], numeric: list[int], market_name: str) -> list[Heading]:
    """Columns by asset and field, in two header rows or joined in one; else nothing."""
    filled = [_filled_rightwards(row, numeric) for row in headers]
    for place, row in enumerate(filled):
        fields = [field_of(cell) for cell in row]
        if len(filled) == 1 and fields.count("adjusted close") > 1:
            break  # each has its asset's name in it
        if _are_fields(row, is_alone=len(filled) == 1):
            others = filled[:place] + filled[place + 1 :]
            names = max(others, key=lambda cells: len(set(cells)), default=[market_name] * len(row))
            return list(map(Heading, numeric, names, fields))
    for row in filled:
        for pattern in _JOINED:
            matches = [pattern.fullmatch(cell) for cell in row]
            # High Yield and Close Brothers are names: an asset has a price, or several fields.
            uses = Counter(m["name"] for m in matches if m)
            sound = [
                m
                for m in matches
                if m and (uses[m["name"]] > 1 or kind_of_field(field_of(m["field"])))
            ]
            is_sure = {m["field"].lower() for m in sound} - {"high", "low"}
            if is_sure and 2 * len(sound) > len(row):
                return [
                    Heading(at, m["name"], field_of(m["field"]))
                    if m
                    else Heading(at, cell, "other")
                    for at, cell, m in zip(numeric, row, matches, strict=True)
                ]
    return []


def _are_fields(row: list[str], is_alone: bool) -> bool:
    """Alone, a row of LOW, OPEN and RET may as well be tickers, and Shares an asset."""
    words = [plain(cell) for cell in row]
    wanted = {word for word in words if kind_of_field(field_of(word))}
    unknown = sum(field_of(word) is None for word in words)
    if is_alone and wanted <= set(LIKE_TICKERS):
        return len(wanted) > 1 and not unknown
    if is_alone and unknown:
        unknown += sum(word in LIKE_ASSETS for word in words)
    return bool(wanted) and (2 * unknown < len(words) or "pxlast" in wanted)


def _filled_rightwards(row: list[str], numeric: list[int]) -> list[str]:
    """A merged cell has its text in its first column only."""
    filled, last = [], ""
    for cell in row[: numeric[-1] + 1]:
        filled.append(last := cell or last)
    return [filled[column] for column in numeric]


def _note_empty(body: Body, names: list[str], used: list[int]) -> None:
    skipped = set(range(len(names))) - set(used) - {body.date_column}
    if empty := [
        names[c] for c in sorted(skipped) if names[c] and all(map(is_missing, body.column(c)))
    ]:
        body.sheet.notes.append(f"dropped {', '.join(empty)}: no values at all")


def best_field(body: Body, headings: list[Heading], kind: str | None) -> list[Heading]:
    """One column for each asset: its adjusted close if it has one."""
    chosen: dict[str, Heading] = {}
    if any(each.field for each in headings):
        present = [
            field
            for field in FIELDS
            if kind_of_field(field) and any(each.field == field for each in headings)
        ]
        present.sort(
            key=lambda field: (
                bool(kind) and (kind_of_field(field) == "prices") != (kind == "prices")
            )
        )
        present.sort(key=lambda field: kind == "log-returns" != kind_of_field(field))
        alike = [field for field in present if kind_of_field(field) == kind_of_field(present[0])]
        for field in reversed(alike):
            columns = _distinct([each for each in headings if each.field == field], body)
            chosen |= {each.name: each for each in columns}
        if not chosen:
            raise body.sheet.fault(body.rows[0], headings[0].column, "found no closing prices")
        fields = ", ".join(sorted({str(each.field) for each in chosen.values()}))
        body.sheet.notes.append(f"the field {fields}")
        if lacking := {each.name for each in headings} - set(chosen):
            body.sheet.notes.append(f"dropped {', '.join(sorted(lacking))}: no closing prices")
        headings = sorted(chosen.values(), key=lambda each: each.column)
    return _distinct(headings, body)


def _distinct(headings: list[Heading], body: Body) -> list[Heading]:
    for name, count in Counter(each.name for each in headings).items():
        if count > 1:
            column = [each.column for each in headings if each.name == name][1]
            raise body.sheet.fault(body.rows[0] - 1, column, f"a second column for {name!r}")
    return headings
