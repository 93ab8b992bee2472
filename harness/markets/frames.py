"""A market from prices or returns that are already in memory."""

from typing import Any

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files.dates import numeric_date
from foliobench.markets.files.numbers import MISSING_CODES
from foliobench.markets.files.panel import Panel, check_size
from foliobench.markets.files.reading import from_panel, from_sheet
from foliobench.markets.files.sheet import Sheet, as_cell
from foliobench.model import Market
from foliobench.options import ReadOptions


def from_table(name: str, table: Any, options: ReadOptions) -> Market:
    """A data frame is read like the file that it would be saved as; an array has dates for rows."""
    if not hasattr(table, "columns"):
        return _from_array(name, table, options)
    if table.index.dtype.kind in "iu":
        # Years or YYYYMMDD are dates. Anything else only numbers the rows.
        is_dated = all(label >= 1800 and numeric_date(float(label)) for label in table.index)
        table = table.rename_axis("date") if is_dated else table.reset_index(drop=True)
    flat = table.reset_index(allow_duplicates=True)
    headers = [flat.columns.get_level_values(level) for level in range(flat.columns.nlevels)]
    rows = [*headers, *flat.astype(object).itertuples(index=False)]
    sheet = Sheet(name)
    sheet.fill((line, [as_cell(value) for value in row]) for line, row in enumerate(rows, start=1))
    return from_sheet(name, sheet, options)


def _from_array(name: str, table: Any, options: ReadOptions) -> Market:
    try:
        values = np.asarray(table, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: expected a table of numbers ({error})") from None
    if values.ndim != 2 or not values.size:
        raise InputError(f"{name}: expected a row for each date and a column for each asset")
    check_size(name, values.shape[1], len(values))

    def fault(row: int, column: int, message: str) -> InputError:
        return InputError(f"{name}[{row}, {column}]: {message}")

    if np.isinf(values).any():
        raise fault(*np.argwhere(np.isinf(values))[0], "not a finite number")  # type: ignore[call-arg]
    values = np.where(np.isin(values, MISSING_CODES), np.nan, values)
    names = [str(place + 1) for place in range(values.shape[1])]
    return from_panel(name, Panel(name, names, values, None, None, fault), options, [])
