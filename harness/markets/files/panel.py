"""One column of values for each asset, oldest first."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files.limits import MAX_ASSETS, MAX_CELLS
from foliobench.model import Floats


@dataclass(frozen=True)
class Panel:
    """NaN marks a gap. `kind` is set by percent signs, and `hint` by headings, which may err."""

    source: str
    names: list[str]
    values: Floats
    dates: list[datetime] | None
    error_at: Callable[[int, int, str], InputError]  # at a row and column of `values`
    kind: str | None = None
    hint: str | None = None
    period: str | None = None  # where the format says it, and no dates do
    tickers: dict[str, str] = field(default_factory=dict)  # of names that are identifiers
    first_row: int = 0  # if it is a later part of what was read
    unadjusted: Floats | None = None  # prices as traded, cell for cell, where `values` are not

    def unadjusted_at(self, cells: Any) -> Floats | None:
        return None if self.unadjusted is None else self.unadjusted[cells]

    def when(self, row: int) -> str:
        if self.dates:
            return f"{self.dates[row]:%Y-%m-%d}"
        return f"{self.period or 'row'} {self.first_row + row + 1}"


def check_size(source: str, assets: int, rows: int = 1) -> None:
    if assets > MAX_ASSETS:
        raise InputError(f"{source} has {assets:,} assets; the limit is {MAX_ASSETS:,}")
    if assets * rows > MAX_CELLS:
        raise InputError(f"{source} has {assets * rows:,} values; the limit is {MAX_CELLS:,}")


def carried_forward(values: Floats) -> Floats:
    """Each gap takes the last value above it, if there is one."""
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]))
    return np.take_along_axis(values, latest, axis=0)


def listed(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
