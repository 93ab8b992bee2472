"""A panel: a column of values for each asset and a row for each date, oldest first."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from foliobench.errors import InputError
from foliobench.model import Floats


@dataclass(frozen=True, kw_only=True)
class Panel:
    """Prices or returns, with NaN for a gap."""

    source: str
    names: list[str]
    values: Floats
    error_at: Callable[[int, int, str], InputError]  # points from a value to its cell in the file
    dates: list[datetime] | None = None
    kind: str | None = None  # as --kind names it, once percent signs or the numbers have shown it
    hint: str | None = None  # the kind that the headings suggest, which may be wrong
    period: str | None = None  # for a format that has a known period and no dates
    tickers: dict[str, str] = field(default_factory=dict)  # for names that are identifiers
    first_row: int = 0  # where it starts, if it is a later part of what was read
    unadjusted: Floats | None = None  # prices as traded, if `values` are adjusted or are returns

    def when(self, row: int) -> str:
        """Return the row's date, or its number if there are no dates."""
        if self.dates:
            return f"{self.dates[row]:%Y-%m-%d}"
        return f"{self.period or 'row'} {self.first_row + row + 1}"

    def take_rows(self, rows: slice) -> "Panel":
        origin = range(len(self.values))[rows]
        return replace(
            self,
            values=self.values[rows],
            unadjusted=None if self.unadjusted is None else self.unadjusted[rows],
            dates=self.dates and self.dates[rows],
            first_row=self.first_row + (rows.start or 0),
            error_at=lambda row, column, message: self.error_at(origin[row], column, message),
        )

    def take_columns(self, columns: Sequence[int]) -> "Panel":
        return replace(
            self,
            names=[self.names[column] for column in columns],
            values=self.values[:, columns],
            unadjusted=None if self.unadjusted is None else self.unadjusted[:, columns],
            error_at=lambda row, column, message: self.error_at(row, columns[column], message),
        )


def carried_forward(values: Floats) -> Floats:
    """Fill each gap with the last value above it, if there is one."""
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]))
    return np.take_along_axis(values, latest, axis=0)
