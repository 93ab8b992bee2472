"""Reading the asset and the field of each column from the headings of a wide table."""

import re
from collections import Counter
from typing import NamedTuple

from foliobench.markets.files.table import DataTable, text_of
from foliobench.markets.files.vocabulary import (
    ASSET_WORDS,
    LIKE_ASSETS,
    LIKE_TICKERS,
    LOG_RETURNS,
    field_of,
    kind_of_field,
    normalized,
)

_FIELDS = r"adj(?:usted)?[ _.]?close|adjusted|(?:px_)?(?:close|open|high|low|volume)|px_last"


class ColumnHeading(NamedTuple):
    column: int
    asset: str  # empty in a long table
    title: str | None = None  # the field as the file spells it; None for an asset's only column

    @property
    def field(self) -> str | None:
        return field_of(self.title) if self.title else None


def read_headings(
    table: DataTable, columns: list[int], name: str, wanted: list[str]
) -> list[ColumnHeading]:
    """`name` names the asset if there is only one. `wanted` are the values of `value=`."""
    if not table.headers:
        return [ColumnHeading(column, str(place)) for place, column in enumerate(columns, start=1)]
    rows = [_filled_rightwards(row, columns) for row in table.headers]
    if security := _security(table):
        rows, name = rows[-1:], security
    said = {each.casefold() for each in wanted}
    for place, row in enumerate(rows):
        others = rows[:place] + rows[place + 1 :]
        is_said = bool(others) and sum(cell.casefold() in said for cell in row) > 1
        if is_said or _are_fields(row, is_alone=not others):
            names = max(others, key=lambda cells: len(set(cells)), default=[name] * len(row))
            return list(map(ColumnHeading, columns, names, row))
    unknown = said - {cell.casefold() for row in rows for cell in row}
    for words in (_FIELDS, *(re.escape(each) for each in unknown if not each.isdecimal())):
        for row in rows:
            if joined := _joined(columns, row, words):
                return joined
    names = [table.headings[column] for column in columns]
    if all(map(LOG_RETURNS.search, names)):
        names = [LOG_RETURNS.sub("", each).strip(" _.-()") or each for each in names]
        return [
            ColumnHeading(at, each, "log return") for at, each in zip(columns, names, strict=True)
        ]
    return list(map(ColumnHeading, columns, names))


def _security(table: DataTable) -> str | None:
    """Return the asset that a title such as `Security, ACME US Equity` names, or None."""
    named = (
        row for row in table.above[:-1] if len(row) == 2 and normalized(str(row[0])) in ASSET_WORDS
    )
    has_fields = any(map(field_of, table.headers[-1]))
    return next((text_of(row[1]) for row in named), None) if has_fields else None


def _are_fields(row: list[str], is_alone: bool) -> bool:
    """Whether a header row names fields. With no other header, LOW and OPEN may be tickers."""
    words, fields = list(map(normalized, row)), list(map(field_of, row))
    wanted = {word for word, field in zip(words, fields, strict=True) if kind_of_field(field)}
    unknown = fields.count(None)
    if is_alone and wanted <= set(LIKE_TICKERS):
        return len(wanted) > 1 and not unknown
    if is_alone and fields.count("adjusted close") > 1:
        return False  # each has its asset's name in it
    if is_alone and unknown:
        unknown += sum(word in LIKE_ASSETS for word in words)
    return bool(wanted) and (2 * unknown < len(words) or "pxlast" in wanted)


def _joined(columns: list[int], row: list[str], words: str) -> list[ColumnHeading]:
    """Split headings such as AAPL.Close, if most are like that. "High Yield" stays a name."""
    field, name = rf"(?P<field>{words})", r"(?P<name>.+?)"
    for first, second in ((field, name), (name, field)):
        pattern = re.compile(rf"(?i)[('\"]*{first}[ _.,:('\"-]+{second}[)'\"]*")
        matches = list(map(pattern.fullmatch, row))
        uses = Counter(m["name"] for m in matches if m)
        sound = [
            m["field"].lower()
            for m in matches
            if m and (uses[m["name"]] > 1 or kind_of_field(field_of(m["field"])))
        ]
        is_usual = set(sound) - {"high", "low"} and 2 * len(sound) > len(row)
        if is_usual or (words != _FIELDS and uses):
            return [
                ColumnHeading(at, m["name"], m["field"]) if m else ColumnHeading(at, cell, "")
                for at, cell, m in zip(columns, row, matches, strict=True)
            ]
    return []


def repeated_endings(names: list[str]) -> list[str]:
    """Return the last words of the headings, if every asset has each of two or more."""
    parts = [re.fullmatch(r"(.+?)[ _.:(-]+([^ _.:()-]+)\)?", name) for name in names]
    stems, endings = ({each[group]: None for each in parts if each} for group in (1, 2))
    is_grid = all(parts) and len(stems) * len(endings) == len(names)
    return list(endings) if is_grid and min(len(stems), len(endings)) > 1 else []


def _filled_rightwards(row: list[str], columns: list[int]) -> list[str]:
    """Repeat each heading over the empty cells to its right, as a merged cell shows it."""
    filled, last = [], ""
    for cell in row[: max(columns) + 1]:
        filled.append(last := cell or last)
    return [filled[column] for column in columns]
