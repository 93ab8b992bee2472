"""A table made from a data frame, whose columns already have types."""

from collections.abc import Container, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files import dates
from foliobench.markets.files.notes import Notes
from foliobench.markets.files.numbers import Cell, is_missing, looks_like_number, whole_number
from foliobench.markets.files.roles import NONE, columns_for, parse_columns
from foliobench.markets.files.samples import SAMPLE_SIZE
from foliobench.markets.files.sheet import Sheet, as_cell, sheet_of_frame
from foliobench.markets.files.table import DataTable, Parsed, text_of
from foliobench.model import Integers
from foliobench.options import ReadOptions

_FEWEST_INDEXED = 3  # an index of two rows runs downwards by chance as often as not


class FrameTable(DataTable):
    def __init__(self, source: str, given: Any, options: ReadOptions) -> None:
        self.source, self.notes, self.options = source, Notes(), options
        self._frame = frame = _flattened(given)
        self.length, self.width = frame.shape
        levels = map(frame.columns.get_level_values, range(frame.columns.nlevels))
        self.headers = [[text_of(as_cell(label)) for label in level] for level in levels]
        self._kinds = [each.kind for each in frame.dtypes]
        filled = frame.notna().to_numpy().any(axis=0)
        self.numeric = [at for at, kind in enumerate(self._kinds) if kind in "fiu" and filled[at]]
        self.text = [at for at, kind in enumerate(self._kinds) if kind not in "fiu" and filled[at]]
        if named := columns_for("date", parse_columns(options.columns)):
            self.date_column = None if named == [NONE] else self.find(named[0])
        else:
            dated = sorted(
                filter(self._holds_dates, self.text + self.numeric), key=self._rank_as_dates
            )
            # A year beside a month only orders the rows.
            times = [at for at in self.numeric if dates.is_time_heading(self.headers[0][at])]
            is_split = len(times) > 1 and set(dated) <= set(times)
            self.date_column = (
                None if is_split and self._are_years(dated) else next(iter(dated), None)
            )
        index = given.index
        is_undated = self.date_column is None and len(index) >= _FEWEST_INDEXED
        if is_undated and index.is_monotonic_decreasing:
            self.notes.warn(
                "The index runs downwards, but it was not read as dates. If the first row is the "
                "newest, use --order newest-first."
            )
        self.numeric = [at for at in self.numeric if at != self.date_column]
        self.text = [at for at in self.text if at != self.date_column]

    @property
    def is_typed(self) -> bool:
        """False if its numbers are still text, or if it is several tables side by side."""

        def is_text_of_numbers(column: int) -> bool:
            sample = self._sample(column)
            numbers = [cell for cell in sample if looks_like_number(cell)]
            return None in map(whole_number, numbers) and 2 * len(numbers) > len(sample)

        if not self.numeric or any(map(is_text_of_numbers, self.text)):
            return False
        if self.date_column is None or not any(map(self._holds_dates, self.text)):
            return True
        return bool(self._frame.iloc[:, self.date_column].dropna().duplicated().any())

    def as_sheet(self) -> Sheet:
        return sheet_of_frame(self.source, self._frame)

    def cells(self, column: int) -> list[Cell]:
        return list(map(as_cell, self._frame.iloc[:, column].tolist()))

    def numbers(self, columns: Sequence[int], codes: Container[Cell] = ()) -> Parsed:
        try:
            values = self._frame.iloc[:, list(columns)].to_numpy(np.float64, na_value=np.nan)
        except (TypeError, ValueError):
            column = next(at for at in columns if self._kinds[at] not in "fiu")
            raise self.error_at(-1, column, "expected a column of numbers") from None
        for row, place in np.argwhere(np.isinf(values))[:1]:
            raise self.error_at(row, columns[place], "expected a finite number")
        return values, np.zeros(values.shape, bool)

    def error_at(self, row: int, column: int, message: str) -> InputError:
        where = f", row {row + 1}" if row >= 0 else ""
        return InputError(f"{self.source}{where}, column {self.label(column)}: {message}")

    def distinct(self, column: int) -> tuple[list[str], Integers]:
        rows, values = self._frame.iloc[:, column].factorize(use_na_sentinel=False)
        return [text_of(as_cell(each)) for each in values.tolist()], rows

    def dates(self) -> tuple[list[datetime], Integers]:
        column = self.date_column or 0
        if self._kinds[column] != "M":
            return super().dates()
        rows, stamps = self._frame.iloc[:, column].factorize()
        if rows.min() < 0:
            raise self.error_at(int(rows.argmin()), column, "expected a date, got an empty cell")
        return [datetime(*each.timetuple()[:6]) for each in stamps.tolist()], rows

    def _sample(self, column: int) -> list[Cell]:
        values = self._frame.iloc[:: max(self.length // SAMPLE_SIZE, 1), column].tolist()
        return [cell for cell in map(as_cell, values) if not is_missing(cell)]

    def _holds_dates(self, column: int) -> bool:
        """Numbers count as dates only under a date heading, or if they are like YYYYMMDD."""
        kind, is_headed = self._kinds[column], dates.is_time_heading(self.headers[0][column])
        if kind == "M" or (kind == "f" and not is_headed):
            return bool(kind == "M")
        sample = self._sample(column)
        if 2 * sum(map(dates.looks_like_date, sample)) > len(sample):
            return True
        is_date = dates.numeric_date if is_headed else dates.compact_date
        return bool(sample) and all(map(is_date, sample))

    def _are_years(self, columns: list[int]) -> bool:
        return not any(dates.compact_date(self._sample(column)[0]) for column in columns)

    def _rank_as_dates(self, column: int) -> tuple[bool, bool]:
        """Typed dates go before a column of years, and a column headed Date before others."""
        return self._kinds[column] in "fiu", not dates.is_main_date(self.headers[0][column])


def _flattened(frame: Any) -> Any:
    """Make the dates run down, and turn the index into columns unless it is row numbers."""
    labels = frame.columns[:SAMPLE_SIZE]
    are_dates = all(dates.looks_like_date(as_cell(each)) for each in labels)
    if are_dates and len(labels) >= dates.FEWEST_DATES_ACROSS:
        frame = frame.T.infer_objects()
    if hasattr(frame.index, "to_timestamp"):
        frame = frame.to_timestamp()
    index = frame.index
    if index.dtype.kind not in "fiu" or dates.is_time_heading(str(index.name or "")):
        return frame.reset_index(allow_duplicates=True)
    if len(index) and index.min() >= dates.FIRST_YYYYMM and _are_dates(index):
        return frame.rename_axis("date").reset_index(allow_duplicates=True)
    return frame if index.name is None else frame.reset_index(drop=index.is_unique)


def _are_dates(index: Any) -> bool:
    """Whether an index is YYYYMMDD, YYYYMM or Unix time, and not a range of row numbers."""
    is_range = hasattr(index, "step") and abs(index.step) == 1
    return not is_range and all(dates.numeric_date(float(label)) for label in index.unique())
