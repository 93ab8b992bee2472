"""Refusing a wide table whose columns do not look like assets, with the flag that fixes it."""

import re
from typing import NamedTuple, NoReturn

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files import dates, patterns
from foliobench.markets.files.headings import ColumnHeading
from foliobench.markets.files.roles import ALL, NamedColumn, as_flag
from foliobench.markets.files.table import DataTable
from foliobench.model import Floats
from foliobench.prose import abridged

_HEADINGS_SHOWN = 12  # in an error: enough for all the fields of a vendor's file


class LayoutProblem(NamedTuple):
    reason: str
    remedy: str
    is_one_asset: bool  # whether the columns seem to be the fields of a single asset


def layout_problem(
    table: DataTable, headings: list[ColumnHeading], named: list[NamedColumn]
) -> LayoutProblem | None:
    """Explain why the columns are not one asset each, or return None if they may be.

    The flag in the remedy keeps the entries of `--columns` that the user has already `named`.
    """
    columns = [each.column for each in headings]
    values = _in_time_order(table, columns) if len(columns) > 1 else np.zeros((0, 0))
    if not values.size:
        return None

    def labels(places: list[int]) -> list[str]:
        return [table.label(columns[place]) for place in places]

    def flag(role: str, titles: list[str]) -> str:
        return as_flag([*named, *(NamedColumn(role, title) for title in titles)])

    otherwise = f". If every column really is an asset, use {flag('value', [ALL])}"
    if bars := patterns.find_bars(values):
        close = columns[patterns.likely_close(values, bars[0])]
        (low, high), middle = labels([bars[0].low, bars[0].high]), table.label(close)
        ends = [columns[bars[0].low], columns[bars[0].high]]
        title = table.label(close) if len(bars) == 1 else _field_name(table, close, ends)
        return LayoutProblem(
            f"column {middle} is always between {low} and {high}, like one asset's close between "
            "its low and its high",
            f"Name the closing price, probably with {flag('value', [title])}{otherwise}",
            is_one_asset=len(bars) == 1,
        )
    if counters := patterns.find_counters(values):
        is_dated = table.date_column is None and dates.numeric_date(values[0, counters[0]])
        remedy = flag("date", labels(counters[:1])) if is_dated else flag("skip", labels(counters))
        reason = f"the numbers under {abridged(labels(counters))} only count the rows or the dates"
        return LayoutProblem(reason, f"Use {remedy}{otherwise}", is_one_asset=False)
    volumes = patterns.find_volumes(values)
    prices = [place for place in range(len(columns)) if place not in volumes]
    if patterns.are_one_asset(values[:, prices]):
        reason = f"{abridged(labels(prices))} move together, like the prices of one asset"
        remedy = f"Name the price to use with --columns value=NAME{otherwise}"
        return LayoutProblem(reason, remedy, is_one_asset=True)
    if multiples := patterns.find_multiples(values):
        first, second = labels([multiples[0] - 1, multiples[0]])
        reason = f"{second} is a multiple of {first}, like two fields of one asset"
        remedy = f"Name the field of prices once, as in --columns value=NAME{otherwise}"
        return LayoutProblem(reason, remedy, is_one_asset=False)
    if volumes:
        reason = f"the numbers under {abridged(labels(volumes))} vary like trading volumes"
        is_alone = len(prices) == 1
        remedy = flag("value", labels(prices)) if is_alone else flag("skip", labels(volumes))
        return LayoutProblem(reason, f"Use {remedy}{otherwise}", is_one_asset=is_alone)
    return None


def _field_name(table: DataTable, close: int, others: list[int]) -> str:
    """Return the heading of `close`, without the asset's name that the `others` share."""
    for row in table.headers:
        cells = [row[column] for column in (close, *others)]
        if cells[0] and len(set(cells)) == len(cells):
            for pattern in (r"(?P<asset>.+?)[ _.:-]+(.+)", r"(.+)[ _.:-]+(?P<asset>.+?)"):
                parts = [found for cell in cells if (found := re.fullmatch(pattern, cell))]
                if len(parts) == len(cells) and len({each["asset"] for each in parts}) == 1:
                    return next(each for each in parts[0].groups() if each != parts[0]["asset"])
            return cells[0]
    return table.label(close)


def _in_time_order(table: DataTable, columns: list[int]) -> Floats:
    times, values = table.calendar[1], table.numbers(columns)[0]
    return values if (np.diff(times) >= 0).all() else values[np.argsort(times, kind="stable")]


def ask_for_value(table: DataTable, columns: list[int], asset: int | None) -> str:
    """Ask for the column of prices. Suggest one if the first asset's rows point to it."""
    with_asset = np.zeros(table.length) if asset is None else table.distinct(asset)[1]
    rows = np.flatnonzero(with_asset == with_asset[0])
    try:
        values = table.numbers(columns)[0][rows[np.argsort(table.calendar[1][rows])]]
    except InputError:
        values = np.zeros((0, len(columns)))
    likely = [patterns.likely_close(values, bar) for bar in patterns.find_bars(values)]
    likely = likely or sorted({*range(len(columns))} - {*patterns.find_volumes(values)})
    if len(likely) != 1 or len(columns) == 1:
        return "Name it with --columns value=NAME"
    flag = as_flag([NamedColumn("value", table.label(columns[likely[0]]))])
    return f"Name it, probably with {flag}"


def refuse(table: DataTable, reason: str, remedy: str) -> NoReturn:
    columns = abridged(list(map(table.label, range(table.width))), _HEADINGS_SHOWN)
    raise InputError(f"{table.source}: {reason}. Its columns are {columns}. {remedy}")
