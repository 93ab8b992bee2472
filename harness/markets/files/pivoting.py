"""Arranging a table's values into a panel, by the roles that its layout gives."""

from collections.abc import Container, Sequence
from contextlib import suppress

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files import long_form, vocabulary
from foliobench.markets.files.adjustments import adjusted
from foliobench.markets.files.headings import ColumnHeading
from foliobench.markets.files.layout import ColumnLayout
from foliobench.markets.files.limits import check_size
from foliobench.markets.files.numbers import Cell, is_missing, without_gap_codes
from foliobench.markets.files.panel import Panel
from foliobench.markets.files.table import DataTable
from foliobench.model import Floats, Integers
from foliobench.options import ReadOptions

_LARGEST_FRACTION = 0.4  # a median return above this, under CRSP's headings, is in percent


def read_panel(layout: ColumnLayout, options: ReadOptions) -> Panel:
    table, chosen, asset = layout.table, layout.roles["value"], layout.column("asset")
    layout.describe()
    calendar, slots = table.calendar
    names, owners = [each.asset for each in chosen], np.zeros(table.length, np.int64)
    if asset is not None:
        names, owners = long_form.assets_in(table, asset)
        if "" in names:
            row = int((owners == names.index("")).argmax())
            raise table.error_at(row, asset, "expected the name of an asset, got an empty cell")
    length, groups = len(calendar or slots), 1 if asset is None else len(names)
    check_size(table.source, len(names), length)
    codes = () if asset is None else vocabulary.LETTER_CODES
    cells, percent = _numbers(table, [each.column for each in chosen], codes)
    values, origin = _placed(table, cells, slots * groups + owners, length * groups)
    values = values.reshape(length, -1)

    def beside(headings: Sequence[ColumnHeading]) -> Floats:
        """Return other columns' numbers in the panel's shape, with NaN where there are none."""
        numbers = np.full(cells.shape, np.nan)
        places = {each.asset: place for place, each in enumerate(chosen)}
        for each in headings:
            if each.asset in places:
                own = _numbers(table, [each.column], vocabulary.LETTER_CODES)[0]
                numbers[:, places[each.asset]] = own[:, 0]
        return np.where(origin[:, None] < 0, np.nan, numbers[origin]).reshape(length, -1)

    def error_at(row: int, column: int, message: str) -> InputError:
        entry = origin[row * groups + column % groups]
        if entry < 0:
            return InputError(f"{table.source}, {(calendar or ())[row]:%Y-%m-%d}: {message}")
        return table.error_at(entry, chosen[column // groups].column, message)

    values = adjusted(values, layout, lambda role: beside(layout.roles[role]))
    unadjusted = None
    with suppress(InputError):  # a bad cell there spoils no return
        # CRSP marks the middle of bid and ask with a minus.
        unadjusted = abs(beside(layout.unadjusted)) if layout.unadjusted else None
    percent |= options.kind is None and all("(%)" in name for name in names)
    return Panel(
        source=table.source,
        names=names,
        values=values,
        error_at=error_at,
        dates=calendar,
        kind=table.stated_kind or ("percent-returns" if percent else None),
        hint=_hint(layout, values, options),
        tickers=_tickers(layout, names, owners),
        unadjusted=unadjusted,
    )


def _numbers(table: DataTable, columns: list[int], codes: Container[Cell]) -> tuple[Floats, bool]:
    """Return the numbers, with NaN for gaps, and whether they have percent signs."""
    values, signed = table.numbers(columns, codes)
    values = without_gap_codes(values)
    if signed.any() and (bare := ~signed & (np.nan_to_num(values) != 0)).any():
        row, place = np.argwhere(bare if bare.sum() < signed.sum() else signed)[0]
        message = "only some numbers have a percent sign. Write all of them in the same way"
        raise table.error_at(row, columns[place], message)
    return values, bool(signed.any())


def _placed(
    table: DataTable, cells: Floats, slots: Integers, count: int
) -> tuple[Floats, Integers]:
    """Put each row in its slot, merging repeats that agree. Also return each slot's row."""
    origin = np.full(count, -1)
    filled = np.flatnonzero(~np.isnan(cells).all(axis=1))
    origin[slots] = np.arange(len(slots))
    origin[slots[filled[::-1]]] = filled[::-1]
    values = cells[origin]
    values[origin < 0] = np.nan
    for entry in filled[origin[slots[filled]] != filled].tolist():
        if (abs(values[slots[entry]] - cells[entry]) > 0).any():
            raise table.error_at(
                entry,
                table.date_column or 0,
                "this is a second, different row for this date. If it belongs to another asset, "
                "name the column of assets with --columns asset=NAME",
            )
        values[slots[entry]] = np.fmax(values[slots[entry]], cells[entry])
    return values, origin


def _hint(layout: ColumnLayout, values: Floats, options: ReadOptions) -> str | None:
    """Return the kind of number that the headings and the titles suggest."""
    table, asset = layout.table, layout.column("asset")
    hint = vocabulary.kind_of_field(layout.roles["value"][0].field)
    permno = long_form.headed_column(table, list(range(table.width)), vocabulary.CRSP_IDS)
    is_crsp = asset is not None and permno is not None
    if hint == "any-returns" and is_crsp and not np.nanmedian(abs(values)) > _LARGEST_FRACTION:
        return "returns"
    lines = [*table.above, *table.headers, [table.source.rpartition("/")[2]]]
    said = any(vocabulary.LOG_RETURNS.search(str(cell)) for line in lines for cell in line)
    if said and hint in (None, "any-returns") and not options.kind and (values < 0).any():
        table.notes.warn("The file mentions log returns. If it holds them, use --kind log-returns.")
    titles = (str(line[0]) for line in table.above if len(set(line) - {""}) == 1)
    is_percent = any(map(vocabulary.IN_PERCENT.search, titles)) and (values < 0).any()
    return "percent-returns" if is_percent and hint in (None, "any-returns") else hint


def _tickers(layout: ColumnLayout, names: list[str], owners: Integers) -> dict[str, str]:
    """Return the latest ticker of each permanent identifier."""
    if (column := layout.column("ticker")) is None:
        return {}
    tickers, rows = layout.table.distinct(column)
    by_age = np.argsort(layout.table.calendar[1], kind="stable")
    by_age = by_age[~np.array(list(map(is_missing, tickers)))[rows[by_age]]]
    latest = dict(zip(owners[by_age].tolist(), rows[by_age].tolist(), strict=True))
    return {names[owner]: tickers[ticker] for owner, ticker in latest.items()}
