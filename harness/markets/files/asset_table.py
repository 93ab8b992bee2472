"""The table of assets: a row for each, with its limits, holding, cost and groups."""

import logging
import random
import re
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from foliobench.errors import InputError
from foliobench.markets.files.numbers import Cell, decimal_mark, is_missing, parse_number
from foliobench.markets.files.sheet import Sheet, as_cell, read_sheet
from foliobench.options import ReadOptions

# By asset and then by column. A number is a fraction, and a text names a group.
AssetTable = dict[str, dict[str, float | str]]

_log = logging.getLogger(__name__)

MADE_UP = "made-up"
NUMBERS = ("min_weight", "max_weight", "current", "cost")
_NAMES = ("asset", "assets", "ticker", "symbol", "permno", "security", "stock", "name")
_SYNONYMS = {
    **dict.fromkeys(("min", "minimum", "minimum_weight", "minweight"), "min_weight"),
    **dict.fromkeys(("max", "maximum", "maximum_weight", "maxweight"), "max_weight"),
    **dict.fromkeys(("weight", "current_weight", "holding", "holdings"), "current"),
    **dict.fromkeys(("costs", "transaction_cost", "trading_cost"), "cost"),
}
_TOTAL = re.compile(r"(?:[Gg]rand )?(?:[Tt]otal|TOTAL|Sum):?")
_SECTORS = ("Banks", "Energy", "Health", "Retail", "Tech")


def read_asset_table(path: Path, options: ReadOptions) -> AssetTable:
    """Only the code page is shared with the market's file."""
    sheet = read_sheet(path, ReadOptions(encoding=options.encoding), _is_heading)
    for note in sheet.notes:
        _log.warning("%s: %s.", path, note)
    return _from_sheet(sheet)


def from_frame(frame: Any) -> AssetTable:
    """The names are in a column, or else in the index."""
    if not any(_key(str(column)) in _NAMES[:-1] for column in frame.columns):
        frame = frame.rename_axis("asset").reset_index()
    rows = [frame.columns, *frame.astype(object).where(frame.notna(), None).itertuples(index=False)]
    sheet = Sheet("the table of assets")
    sheet.fill((line, [as_cell(value) for value in row]) for line, row in enumerate(rows, start=1))
    return _from_sheet(sheet)


def made_up_table(names: tuple[str, ...]) -> AssetTable:
    """Five sectors of even size, and equal holdings of ten assets, seeded by the market's size."""
    stream = random.Random(f"made up {len(names)}")
    by_sector, by_holding = (sorted(names, key=lambda _: stream.random()) for _ in range(2))
    held = by_holding[:10]
    return {
        name: {"sector": _SECTORS[place % len(_SECTORS)], "current": (name in held) / len(held)}
        for place, name in enumerate(by_sector)
    }


def _from_sheet(sheet: Sheet) -> AssetTable:
    top = next((at for at, row in enumerate(sheet.rows) if _is_heading(row)), 0)
    headings = [_text(cell) for cell in sheet.rows[top]]
    keys = [_key(heading) for heading in headings]
    named = next((keys.index(name) for name in _NAMES if name in keys), 0)
    for column, key in enumerate(keys):
        if key and keys.index(key) != column:
            raise sheet.fault(top, column, f"a second column for {key}")
        if key not in NUMBERS and (near := get_close_matches(key, NUMBERS, 1, 0.88)):
            raise sheet.fault(
                top, column, f"{headings[column]!r} would name groups: did you mean {near[0]}?"
            )
    rows = [
        row for row in range(top + 1, len(sheet.rows)) if not all(map(is_missing, sheet.rows[row]))
    ]
    while len(rows) > 1 and (
        len(sheet.rows[rows[-1]]) == 1 or _TOTAL.fullmatch(_text(sheet.cell(rows[-1], named)))
    ):
        rows.pop()  # a footer, or a name with nothing to say
    numbers = (sheet.cell(row, at) for row in rows for at, key in enumerate(keys) if key in NUMBERS)
    mark, unsettled, _ = decimal_mark(numbers)
    mark = mark or ("," if "," in (unsettled or "") else ".")  # no share reaches a thousand
    table: AssetTable = {}
    for row in rows:
        name = _text(sheet.cell(row, named))
        if not name or name in table:
            raise sheet.fault(
                row, named, f"a second row for {name}" if name else "no asset is named"
            )
        if len(sheet.rows[row]) > len(keys):
            raise sheet.fault(row, len(keys), "this column has no heading")
        table[name] = {}
        for column, (heading, key) in enumerate(zip(headings, keys, strict=True)):
            cell = sheet.cell(row, column)
            if key in NUMBERS and not is_missing(cell):
                table[name][key] = _share(sheet, row, column, mark, heading)
            elif key not in NUMBERS and column != named and cell != "" and heading:
                table[name][heading] = _text(cell)
    if not table:
        raise InputError(f"{sheet.source} needs a row of headings, and then a row for each asset")
    return table


def _share(sheet: Sheet, row: int, column: int, mark: str, heading: str) -> float:
    cell = sheet.cell(row, column)
    try:
        value, is_percent = parse_number(cell, mark)
    except ValueError:
        raise sheet.fault(row, column, f"expected a number, got {cell!r}") from None
    if is_percent or ("%" in heading and sheet.formatted_as != "returns"):
        value = float(f"{value / 100:.15g}")
    if not 0 <= value <= 1:
        advice = ": write 15 % as 0.15 or 15%" if value > 1 else ""
        raise sheet.fault(
            row, column, f"{heading} must lie between 0 and 1, got {_text(cell)}{advice}"
        )
    return value


def _is_heading(row: list[Cell]) -> bool:
    return len(row) > 1 and any(_key(_text(cell)) in (*_NAMES, *NUMBERS) for cell in row)


def _key(heading: str) -> str:
    key = re.sub(r"[\W_]+", "_", heading.casefold()).strip("_")
    return _SYNONYMS.get(key, key)


def _text(cell: Cell) -> str:
    return re.sub(r"^([0-9]+)\.0$", r"\1", cell) if isinstance(cell, str) else f"{cell:.15g}"
