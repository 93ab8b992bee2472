"""Recognising a long table, which has a row for each asset and date, and its asset column."""

from collections import Counter

import numpy as np

from foliobench.markets.files import vocabulary
from foliobench.markets.files.numbers import whole_number
from foliobench.markets.files.table import DataTable
from foliobench.markets.files.vocabulary import field_of, kind_of_field, normalized
from foliobench.model import Integers

# With fewer dates than this share of its rows, a table is long. A wide one may repeat a few.
_DISTINCT_SHARE = 0.75
_ROWS_AN_ASSET = 4  # without dates, a column names assets only if each has more rows than this


def guess_asset_column(table: DataTable, numeric: list[int], text: list[int]) -> int | None:
    """Return None for a wide table. A long table has repeated dates, or headings that show it."""
    headed = headed_column(table, text + numeric, vocabulary.PERMANENT_IDS + vocabulary.SYMBOLS)
    calendar, times = table.calendar
    if calendar is None:
        looks_long = headed in text or (len(text) > 0 and len(numeric) == 1)
        column = headed if headed in text else next(iter(text), 0)
        if looks_long and 1 < len(table.distinct(column)[0]) < len(times) / _ROWS_AN_ASSET:
            return column
        return None

    def rows_told_apart(column: int) -> int:
        keys, owners = assets_in(table, column)
        return 0 if "" in keys else len(np.unique(owners * len(calendar) + times))

    def holds_identifiers(column: int) -> bool:
        keys = table.distinct(column)[0]
        return 2 * len(keys) <= len(times) and None not in map(whole_number, keys)

    repeats = len(calendar) <= _DISTINCT_SHARE * len(times)
    has_field = any(kind_of_field(field_of(table.headings[column])) for column in numeric)
    is_said = has_field or (len(text) > 0 and len(numeric) == 1)
    if headed is not None and (
        repeats or (is_said and (headed in text or holds_identifiers(headed)))
    ):
        ticker = headed_column(table, text + numeric, vocabulary.TICKERS)
        best = headed if ticker in (None, headed) else max(headed, ticker or 0, key=rows_told_apart)
        if not repeats or not 0 < rows_told_apart(best) <= _DISTINCT_SHARE * len(times):
            return best
    others = [*text, *filter(holds_identifiers, numeric)] if repeats else []
    return max(others, key=rows_told_apart, default=headed if repeats else None)


def assets_in(table: DataTable, column: int) -> tuple[list[str], Integers]:
    """Return the assets' names and each row's asset. Each class of shares is an asset."""
    keys, owners = table.distinct(column)
    if (share_class := share_class_beside(table, column)) is None:
        return keys, owners
    classes, own_classes = table.distinct(share_class)
    rows = list(zip(owners.tolist(), own_classes.tolist(), strict=True))
    places = {pair: place for place, pair in enumerate(dict.fromkeys(rows))}
    counts = Counter(owner for owner, _ in places)
    names = [keys[at] if counts[at] == 1 else f"{keys[at]}-{classes[own]}" for at, own in places]
    return names, np.array([places[pair] for pair in rows])


def share_class_beside(table: DataTable, column: int) -> int | None:
    return _beside_permanent_id(table, column, vocabulary.SHARE_CLASSES)


def ticker_beside(table: DataTable, column: int) -> int | None:
    return _beside_permanent_id(table, column, vocabulary.TICKERS)


def _beside_permanent_id(table: DataTable, column: int, words: tuple[str, ...]) -> int | None:
    is_permanent = normalized(table.headings[column]) in vocabulary.PERMANENT_IDS
    return headed_column(table, table.text + table.numeric, words) if is_permanent else None


def headed_column(table: DataTable, columns: list[int], words: tuple[str, ...]) -> int | None:
    """Return the column whose heading comes first in `words`, or None."""
    places = {normalized(table.headings[column]): column for column in reversed(columns)}
    return next(
        (places[own] for word in words for own in (word, f"{word}s") if own in places), None
    )
