"""From a table, wide or long, to a panel."""

import re
from dataclasses import replace
from datetime import datetime
from itertools import pairwise

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files import dates, long_form
from foliobench.markets.files.body import Body, named_column, read_numbers
from foliobench.markets.files.headings import Columns, Heading, best_field, text_of
from foliobench.markets.files.panel import Panel, check_size
from foliobench.markets.files.vocabulary import IN_PERCENT, LOG_RETURNS, kind_of_field
from foliobench.model import Floats, Integers
from foliobench.options import ReadOptions


def read_panel(body: Body, columns: Columns, options: ReadOptions) -> Panel:
    sheet, asset = body.sheet, long_form.asset_column(body, columns, options)
    stamps = _dates(body, options)
    calendar = None if stamps is None else sorted(set(stamps))
    slots = {date: place for place, date in enumerate(calendar or ())}
    rows = (
        np.arange(len(body.rows)) if stamps is None else np.array([slots[date] for date in stamps])
    )
    if asset is None:
        headings = _wide_headings(body, columns, options)
        names = [each.name for each in headings]
        check_size(sheet.source, len(names), len(calendar or rows))
        cells, percent = read_numbers(body, [each.column for each in headings], options)
        groups, tickers = 1, dict[str, str]()
    else:
        if calendar is None:
            raise InputError(
                f"{sheet.source} is in long form, and has no dates: name them with --columns "
                f"date=NAME"
            )
        owners, tickers = long_form.assets_of(body, columns, asset, rows)
        places = {name: place for place, name in enumerate(dict.fromkeys(owners))}
        names, groups = list(places), len(places)
        check_size(sheet.source, groups, len(calendar))
        heading, cells, percent = long_form.values_of(body, columns, asset, options)
        headings, rows = [heading], rows * groups + [places[name] for name in owners]
    values, origin = _placed(body, cells, rows, len(calendar or rows) * groups)

    def fault(row: int, column: int, message: str) -> InputError:
        entry = origin[row * groups + column % groups]
        if entry < 0:
            return InputError(f"{sheet.source}, {(calendar or ())[row]:%Y-%m-%d}: {message}")
        return sheet.fault(body.rows[entry], headings[column // groups].column, message)

    percent |= options.kind is None and all("(%)" in name for name in names)
    kind, hint = (
        sheet.formatted_as or ("percent-returns" if percent else None),
        kind_of_field(headings[0].field),
    )
    above = (str(cell) for row in sheet.rows[: body.rows[0]] for cell in row)
    if not (hint or options.kind) and any(map(LOG_RETURNS.search, above)):
        sheet.notes.append("check --kind: it speaks of log returns, which need --kind log-returns")
    titles = (str(row[0]) for row in sheet.rows[: body.rows[0]] if len(set(row) - {""}) == 1)
    if hint in (None, "any-returns") and any(map(IN_PERCENT.search, titles)) and (values < 0).any():
        hint = "percent-returns"
    values = values.reshape(-1, len(names))
    return Panel(sheet.source, names, values, calendar, fault, kind, hint, tickers=tickers)


def _placed(body: Body, cells: Floats, slots: Integers, count: int) -> tuple[Floats, Integers]:
    """Each entry in its slot, and which entry each slot has. An empty repeat gives way."""
    values, origin = np.full((count, cells.shape[1]), np.nan), np.full(count, -1)
    filled = np.flatnonzero(~np.isnan(cells).all(axis=1))
    origin[slots] = np.arange(len(slots))
    origin[slots[filled[::-1]]] = filled[::-1]
    values[origin >= 0] = cells[origin[origin >= 0]]
    for entry in filled[origin[slots[filled]] != filled].tolist():
        if (abs(values[slots[entry]] - cells[entry]) > 0).any():
            raise body.sheet.fault(
                body.rows[entry],
                body.date_column or 0,
                "a second, different row for this date. If it is another asset's, name their "
                "column with --columns asset=NAME",
            )
        values[slots[entry]] = np.fmax(values[slots[entry]], cells[entry])
    return values, origin


def _wide_headings(body: Body, columns: Columns, options: ReadOptions) -> list[Heading]:
    _drop_text(body, columns.text)
    headings = _without_time(body, columns.numeric)
    if (named := named_column(body.sheet, options, "value")) is not None:
        title = next((each.title for each in headings if each.column == named), None)
        if title is None:
            raise body.sheet.fault(body.rows[0], named, "expected a column of numbers")
        return [each for each in headings if each.title == title]
    if all(LOG_RETURNS.search(each.name) for each in headings):
        bare = [LOG_RETURNS.sub("", each.name).strip(" _.-()") or each.name for each in headings]
        headings = [
            replace(each, name=name, field="log return")
            for each, name in zip(headings, bare, strict=True)
        ]
    return best_field(body, headings, options.kind)


def _without_time(body: Body, headings: list[Heading]) -> list[Heading]:
    """A column of numbers headed Year or Week is no asset. With no dates, it has to rise."""
    times = [each for each in headings if dates.names_time(each.name) and not each.field]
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
