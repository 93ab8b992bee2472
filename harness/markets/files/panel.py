"""From a table, wide or long, to one column of values for each asset, oldest first."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files import dates
from foliobench.markets.files.body import Body, read_numbers
from foliobench.markets.files.headings import (
    PRICE_FIELDS,
    Columns,
    Heading,
    best_field,
    field_of,
    text_of,
)
from foliobench.markets.files.limits import MAX_ASSETS, MAX_CELLS
from foliobench.model import Floats
from foliobench.options import ReadOptions

_SYMBOL = re.compile(r"(?i)(?:symbol|ticker|tic|asset|stock|security|code|isin|permno|name|id)s?")


@dataclass(frozen=True)
class Panel:
    """NaN marks a gap. `kind` is set where the file itself says it."""

    source: str
    names: list[str]
    values: Floats
    dates: list[datetime] | None
    kind: str | None
    fault: Callable[[int, int, str], InputError]  # at a row and column of `values`
    period: str | None = None  # where the format says it, and no dates do


def check_size(source: str, assets: int, rows: int = 1) -> None:
    if assets > MAX_ASSETS:
        raise InputError(f"{source} has {assets:,} assets; the limit is {MAX_ASSETS:,}")
    if assets * rows > MAX_CELLS:
        raise InputError(f"{source} has {assets * rows:,} values; the limit is {MAX_CELLS:,}")


def read_panel(body: Body, columns: Columns, options: ReadOptions) -> Panel:
    symbol = _symbol_column(body, columns)
    if symbol is None:
        _drop_text(body, columns.text)
        headings = best_field(body, _without_time(body, columns.numeric), options.kind)
        names = [each.name for each in headings]
    else:
        headings = [_long_field(body, columns, symbol, options.kind)]
        symbols = [text_of(cell) for cell in body.column(symbol)]
        if "" in symbols:
            raise body.sheet.fault(body.rows[symbols.index("")], symbol, "expected a symbol")
        names = list(dict.fromkeys(symbols))
    stamps = _dates(body, options)
    calendar = None if stamps is None else sorted(set(stamps))
    check_size(body.sheet.source, len(names), len(calendar or body.rows))
    cells, percent = read_numbers(body, [each.column for each in headings], options)
    slots = {date: place for place, date in enumerate(calendar or ())}
    places = range(len(cells)) if stamps is None else [slots[date] for date in stamps]
    values = np.full((len(calendar or cells), len(names)), np.nan)
    origin = np.full(values.shape, -1, np.int32)
    assets = {name: place for place, name in enumerate(names)}
    for entry, place in enumerate(places):
        at = (
            place,
            slice(None) if symbol is None else slice(first := assets[symbols[entry]], first + 1),
        )
        if origin[at][0] >= 0 and not np.array_equal(values[at], cells[entry], equal_nan=True):
            raise body.sheet.fault(
                body.rows[entry], body.date_column or 0, "a second, different row for this date"
            )
        values[at], origin[at] = cells[entry], entry

    def fault(row: int, column: int, message: str) -> InputError:
        if origin[row, column] < 0:
            return InputError(f"{body.sheet.source}, {(calendar or ())[row]:%Y-%m-%d}: {message}")
        heading = headings[column if symbol is None else 0]
        return body.sheet.fault(body.rows[origin[row, column]], heading.column, message)

    kind = "percent-returns" if percent else None
    if kind is None and options.kind is None and all("(%)" in name for name in names):
        kind = "percent-returns"
    kind = body.sheet.formatted_as or kind
    if kind is None and headings[0].field in PRICE_FIELDS:
        kind = "prices"
    return Panel(body.sheet.source, names, values, calendar, kind, fault)


def _symbol_column(body: Body, columns: Columns) -> int | None:
    """The long form has one: its dates repeat, or its heading says so."""
    if body.date_column is None:
        return None
    stamps = body.column(body.date_column)
    repeats = len(set(stamps)) <= 0.75 * len(stamps)
    top = body.rows[0] - 1
    for each in [*columns.text, *columns.numeric] if top >= 0 else []:
        if _SYMBOL.fullmatch(text_of(body.sheet.cell(top, each.column))) and repeats:
            return each.column
    return columns.text[0].column if repeats and columns.text else None


def _long_field(body: Body, columns: Columns, symbol: int, kind: str | None) -> Heading:
    values = [each for each in columns.numeric if each.column != symbol]
    fields = [Heading(each.column, "", each.field or field_of(each.name)) for each in values]
    if len(values) == 1:
        return fields[0]
    if unknown := [each.name for each, f in zip(values, fields, strict=True) if not f.field]:
        body.sheet.notes.append(f"did not use {', '.join(unknown)}")
    if not any(each.field for each in fields):
        listed = ", ".join(each.name for each in values) or "none"
        raise InputError(
            f"{body.sheet.source} is in long form, and its columns of numbers are: {listed}. "
            "Name the one to use close, price or return"
        )
    return best_field(body, [each for each in fields if each.field], kind)[0]


def _without_time(body: Body, headings: list[Heading]) -> list[Heading]:
    """A column of numbers headed Year or Week is no asset. With no dates, it has to rise."""
    times = [each for each in headings if dates.names_time(each.name)]
    if times and body.date_column is None:
        keys = read_numbers(body, [each.column for each in times], ReadOptions(decimal="point"))[0]
        if not all(earlier < later for earlier, later in pairwise(keys.tolist())):
            raise _unreadable_date(body, times[0].column)
    if len(times) == len(headings):
        raise body.sheet.fault(body.rows[0], times[0].column, "found no column of an asset")
    body.sheet.notes += [f"{each.name} is no asset" for each in times]
    return [each for each in headings if each not in times]


def _unreadable_date(body: Body, column: int) -> InputError:
    cell = text_of(body.sheet.cell(body.rows[0], column))
    message = f"cannot read {cell!r} as a date: write 2024-01-31, or remove the column"
    return body.sheet.fault(body.rows[0], column, message)


def _drop_text(body: Body, headings: list[Heading]) -> None:
    for each in headings:
        cells = body.column(each.column)
        if body.date_column is not None and any(map(dates.looks_like_date, cells[:3] + cells[-3:])):
            for row, own, first in zip(
                body.rows, cells, body.column(body.date_column), strict=True
            ):
                if own != first:
                    message = (
                        "another date than the row's first: align the assets on one date column"
                    )
                    raise body.sheet.fault(row, each.column, message)
            continue
        texts = list(map(text_of, cells))
        has_years = all(re.search(r"(19|20)[0-9]{2}", text) for text in texts)
        unread = dates.DATE_HEADING.fullmatch(each.name) or (has_years and texts != sorted(texts))
        if body.date_column is None and unread:
            raise _unreadable_date(body, each.column)
        body.sheet.notes.append(f"dropped the text column {each.name or each.column + 1}")


def _dates(body: Body, options: ReadOptions) -> list[datetime] | None:
    sheet, column = body.sheet, body.date_column
    if column is None:
        sheet.notes.append("no dates, so that the first row is taken as the oldest")
        return None
    cells = body.column(column)
    distinct = list(dict.fromkeys(cells))
    ways = dates.readings(distinct)
    if options.dates is not None:
        ways = {name: way for name, way in ways.items() if name == options.dates}
    if not ways:
        bad = next(c for c in cells if not dates.parse_date(c, options.dates != "month-first"))
        raise sheet.fault(
            body.rows[cells.index(bad)], column, f"{bad!r} does not fit the other dates"
        )
    (name, chosen), *others = ways.items()
    if others and others[0][1] != chosen:
        other = others[0][1]
        same_order = np.array_equal(np.argsort(np.array(chosen)), np.argsort(np.array(other)))
        if not same_order and (dates.is_ordered(other) or not dates.is_ordered(chosen)):
            raise InputError(
                f"{sheet.source}: dates such as {distinct[1]} can be read two ways. "
                "Say which: --dates day-first or --dates month-first"
            )
        sheet.notes.append(f"dates read {name} (see --dates)")
    if not dates.is_ordered(chosen):
        if not all(re.search(r"[0-9]{4}", text_of(cell)) for cell in distinct):
            raise InputError(
                f"{sheet.source}: read as they look, dates such as {distinct[0]} are out of order. "
                "Write their years with four digits"
            )
        sheet.notes.append("sorted by date")
    by_cell = dict(zip(distinct, chosen, strict=True))
    return [by_cell[cell] for cell in cells]
