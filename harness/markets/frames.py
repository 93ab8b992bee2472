"""A market from prices or returns that are already in memory."""

from typing import Any

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files.limits import check_size
from foliobench.markets.files.notes import Notes
from foliobench.markets.files.numbers import without_gap_codes
from foliobench.markets.files.panel import Panel
from foliobench.markets.files.reading import Observed, Source, from_frame
from foliobench.options import ReadOptions


def from_table(name: str, table: Any, options: ReadOptions) -> Source:
    """Read a data frame, or an array with a row for each date."""
    if not hasattr(table, "columns"):
        if options.columns:
            raise InputError(f"{name} is an array, but `columns` needs a data frame or a file")
        return _from_array(name, table, options)
    return from_frame(name, table, options)


def _from_array(name: str, table: Any, options: ReadOptions) -> Source:
    try:
        values = np.asarray(table, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: expected a table of numbers ({error})") from None
    if values.ndim != 2 or not values.size:
        raise InputError(f"{name}: expected a row for each date and a column for each asset")
    check_size(name, values.shape[1], len(values))

    def error_at(row: int, column: int, message: str) -> InputError:
        return InputError(f"{name}[{row}, {column}]: {message}")

    for row, column in np.argwhere(np.isinf(values))[:1]:
        raise error_at(row, column, "expected a finite number")
    names = [str(place + 1) for place in range(values.shape[1])]
    panel = Panel(source=name, names=names, values=without_gap_codes(values), error_at=error_at)
    return Observed(name, panel, options, Notes())
