"""A table with a row for each asset and date: whose each row is, and which column is its value."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files import vocabulary
from foliobench.markets.files.body import Body, named_column, read_numbers
from foliobench.markets.files.headings import Columns, Heading, best_field, text_of
from foliobench.markets.files.numbers import Cell, is_missing, whole_number
from foliobench.markets.files.vocabulary import field_of, kind_of_field, plain
from foliobench.model import Floats, Integers
from foliobench.options import ReadOptions


def asset_column(body: Body, columns: Columns, options: ReadOptions) -> int | None:
    """None for a wide table. A long one's dates repeat, or its headings say what it is."""
    if (
        named := named_column(body.sheet, options, "asset")
    ) is not None or body.date_column is None:
        return named
    stamps = body.column(body.date_column)
    repeats = len(set(stamps)) <= 0.75 * len(stamps)
    has_field = any(kind_of_field(field_of(each.title)) for each in columns.numeric)
    if repeats or has_field or (columns.text and len(columns.numeric) == 1):
        found = _headed(columns, vocabulary.PERMANENT_IDS + vocabulary.SYMBOLS)
        if found and (repeats or found in columns.text or _are_identifiers(body, found)):
            return _sounder(body, columns, found.column, stamps)
    return columns.text[0].column if repeats and columns.text else None


def _are_identifiers(body: Body, heading: Heading) -> bool:
    """And not whole prices under a heading such as Stock."""
    cells = body.column(heading.column)
    return bool(whole_number(cells[0])) and 2 * len(set(cells)) <= len(cells)


def _sounder(body: Body, columns: Columns, column: int, stamps: Sequence[Cell]) -> int:
    """The ticker's column, where only that tells every row apart."""
    ticker = _headed(columns, vocabulary.SYMBOLS[:3])
    if ticker is None or ticker.column == column or "" in (names := _texts(body, ticker.column)):
        return column
    keys = _keys(body, columns, column)
    by_key, by_name = (len(set(zip(each, stamps, strict=True))) for each in (keys, names))
    return ticker.column if "" in keys or by_name > by_key else column


def _keys(body: Body, columns: Columns, column: int) -> list[str]:
    keys, permanent = _texts(body, column), _headed(columns, vocabulary.PERMANENT_IDS)
    share_class = _headed(columns, vocabulary.SHARE_CLASSES)
    if not (permanent and permanent.column == column and share_class):
        return keys
    pairs = list(zip(keys, _texts(body, share_class.column), strict=True))
    classes = Counter(key for key, _ in set(pairs))
    return [key if classes[key] == 1 else f"{key}-{own}" for key, own in pairs]


def assets_of(
    body: Body, columns: Columns, column: int, times: Integers
) -> tuple[list[str], dict[str, str]]:
    """Whose each row is; and if that is a permanent identifier, each one's last ticker."""
    keys = _keys(body, columns, column)
    if "" in keys:
        raise body.sheet.fault(body.rows[keys.index("")], column, "expected a symbol")
    permanent = _headed(columns, vocabulary.PERMANENT_IDS)
    ticker = _headed(columns, vocabulary.SYMBOLS[:3])
    if not (permanent and permanent.column == column and ticker):
        return keys, {}
    body.sheet.notes.append(f"assets by {permanent.title}, named by their last {ticker.title}")
    names, by_age = _texts(body, ticker.column), np.argsort(times, kind="stable").tolist()
    return keys, {keys[row]: names[row] for row in by_age if not is_missing(names[row])}


def values_of(
    body: Body, columns: Columns, asset: int, options: ReadOptions
) -> tuple[Heading, Floats, bool]:
    """Their column, the numbers, and whether those carry percent signs."""
    fields = [
        Heading(each.column, "", field_of(each.title), each.title)
        for each in columns.numeric
        if each.column != asset
    ]
    chosen = _value_column(body, fields, options)
    values, percent = read_numbers(body, [chosen.column], options, vocabulary.LETTER_CODES)
    if chosen.field == "price as traded":
        # CRSP marks the middle of bid and ask with a minus, and no price with 0.
        values = np.where(values == 0, np.nan, abs(values))
        for field, apply in (("split factor", np.divide), ("dividend factor", np.multiply)):
            for each in [each for each in fields if each.field == field][:1]:
                factors = read_numbers(body, [each.column], options)[0]
                if (factors > 0).any():
                    values = apply(values, np.where(factors > 0, factors, np.nan))
                    body.sheet.notes.append(f"adjusted by {each.title}")
    is_crsp = (
        chosen.field == "return"
        and _headed(columns, vocabulary.PERMANENT_IDS[:2])
        and not np.nanmedian(abs(values)) > 0.4
    )
    return (Heading(chosen.column, "", "total return") if is_crsp else chosen), values, percent


def _value_column(body: Body, fields: list[Heading], options: ReadOptions) -> Heading:
    named = named_column(body.sheet, options, "value")
    if named is not None:
        return next((each for each in fields if each.column == named), Heading(named, ""))
    if len(fields) == 1:
        return fields[0]
    known = [each for each in fields if kind_of_field(each.field)]
    if not known:
        listed = ", ".join(each.title or str(each.column + 1) for each in fields) or "none"
        raise InputError(
            f"{body.sheet.source} is in long form, and its columns of numbers are: {listed}. Name "
            f"the one to use with --columns value=NAME"
        )
    firsts = {each.field: each for each in reversed(known)}
    return best_field(body, list(firsts.values()), options.kind)[0]


def _headed(columns: Columns, words: tuple[str, ...]) -> Heading | None:
    """The column headed by the earliest of the words."""
    titles = [(plain(each.title), each) for each in (*columns.text, *columns.numeric)]
    return next(
        (each for word in words for title, each in titles if title in (word, f"{word}s")), None
    )


def _texts(body: Body, column: int) -> list[str]:
    cells = body.column(column)
    texts = {cell: text_of(cell) for cell in set(cells)}
    return [texts[cell] for cell in cells]
