"""Deciding the role of each column in a table of prices or returns."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files import dates, long_form, vocabulary
from foliobench.markets.files.headings import ColumnHeading, read_headings, repeated_endings
from foliobench.markets.files.layout_checks import ask_for_value, layout_problem, refuse
from foliobench.markets.files.limits import check_size
from foliobench.markets.files.numbers import is_missing
from foliobench.markets.files.roles import (
    ALL,
    NONE,
    NamedColumn,
    as_flag,
    columns_for,
    note_roles,
    parse_columns,
)
from foliobench.markets.files.table import DataTable, text_of
from foliobench.markets.files.vocabulary import AS_TRADED, FIELDS, field_of, kind_of_field
from foliobench.options import ReadOptions
from foliobench.prose import abridged

_CELLS_AT_EACH_END = 3  # of a column of text, which are tested for being dates


@dataclass(frozen=True)
class ColumnLayout:
    """The columns that have each role, such as "date", "asset", "value" or "split factor".

    `unadjusted` are closes as traded, beside adjusted prices or returns. Only orders use them.
    """

    table: DataTable
    roles: dict[str, list[ColumnHeading]]
    unadjusted: tuple[ColumnHeading, ...] = ()

    def column(self, role: str) -> int | None:
        return self.roles[role][0].column if role in self.roles else None

    def describe(self) -> None:
        """Add the roles to the table's notes."""
        table, values = self.table, self.roles["value"]

        def titles(headings: list[ColumnHeading]) -> str:
            found = (each.title or table.label(each.column) for each in headings)
            return abridged(list(dict.fromkeys(found)))

        is_wide = len(values) > 1 and values[0].title in (None, "log return")
        roles = {
            role: titles(headings)
            for role, headings in self.roles.items()
            if not (is_wide and role == "value")
        }
        if is_wide:
            dated = f", and the dates are in column {roles.pop('date')}" if "date" in roles else ""
            table.notes.add(f"Each asset has its own column{dated}.")
        unused = roles.pop("unused", "")
        note_roles(table.notes, roles, unused)


def decide_layout(table: DataTable, name: str, options: ReadOptions) -> ColumnLayout:
    """Follow `--columns`, and guess the rest. `name` names the asset if there is only one."""
    named = parse_columns(options.columns)
    skipped = [table.find(each) for each in columns_for("skip", named)]
    wanted = [each for each in columns_for("value", named) if each != ALL or ALL in table.headings]
    forced = {table.find(each) for each in wanted if each.isdecimal() or each in table.headings}
    numeric = sorted({*table.numeric, *forced} - {*skipped})
    text = [column for column in table.text if column not in (*skipped, *forced)]
    owners = {"date": table.date_column, "asset": _asset_column(table, named, numeric, text)}
    if (asset := owners["asset"]) is not None:
        owners["share class"] = long_form.share_class_beside(table, asset)
        owners["ticker"] = long_form.ticker_beside(table, asset)
    numeric = [column for column in numeric if column not in owners.values()]
    if asset is None:
        _check_text(table, text)
        numeric = sorted({*numeric} - {*_times(table, [at for at in numeric if at not in forced])})
    if not numeric:
        raise table.error_at(0, 0, "the table has no column of prices or returns")
    if asset is None:
        headings = _wide_headings(table, numeric, name, wanted, options)
    else:
        headings = [ColumnHeading(at, "", table.headings[at] or str(at + 1)) for at in numeric]
    values = _named_values(table, headings, wanted) or _best_values(
        table, headings, asset, options.kind
    )
    roles = {role: [ColumnHeading(at, "")] for role, at in owners.items() if at is not None}
    roles["value"] = _without_repeats(table, values, named)
    roles |= _adjustments(table, headings, roles["value"], columns_for("factor", named))
    used = {each.column for own in roles.values() for each in own}
    by_column = {each.column: each for each in headings}
    shown = sorted({*table.numeric, *table.text} - used)
    if unused := [by_column.get(column, ColumnHeading(column, "")) for column in shown]:
        roles["unused"] = unused
    _note_lost_assets(table, headings, roles["value"], used | {*shown}, is_chosen=bool(wanted))
    return ColumnLayout(table, roles, _unadjusted(headings, roles))


def _unadjusted(
    headings: list[ColumnHeading], roles: dict[str, list[ColumnHeading]]
) -> tuple[ColumnHeading, ...]:
    """Find each asset's close as traded, if its values are adjusted prices or returns."""
    has_factor = any(role.endswith("factor") for role in roles)
    owners = {each.asset for each in roles["value"] if has_factor or each.field not in AS_TRADED}
    closes = [each for each in headings if each.asset in owners and each.field in AS_TRADED]
    closes.sort(key=lambda each: vocabulary.rank(each.title), reverse=True)
    return tuple({each.asset: each for each in closes}.values())


def _asset_column(
    table: DataTable, named: list[NamedColumn], numeric: list[int], text: list[int]
) -> int | None:
    if given := columns_for("asset", named):
        column = None if given == [NONE] else table.find(given[0])
    else:
        column = long_form.guess_asset_column(table, numeric, text)
    if column is not None and table.date_column is None:
        refuse(
            table,
            f"it has a row for each asset of the column {table.label(column)}, but no dates",
            "Name the column of dates with --columns date=NAME. If each column is an asset, use "
            "--columns asset=none",
        )
    return column


def _wide_headings(
    table: DataTable, numeric: list[int], name: str, wanted: list[str], options: ReadOptions
) -> list[ColumnHeading]:
    """Read a wide table's headings. If they name no field, check that each column is an asset."""
    named = parse_columns(options.columns)
    check_size(table.source, len({table.headings[at] or at for at in numeric}))
    if NamedColumn("value", ALL) in named and not wanted and table.headers:
        headings = [ColumnHeading(column, table.headings[column]) for column in numeric]
    else:
        headings = read_headings(table, numeric, name, wanted)
    if headings[0].title is not None:
        return headings
    as_fields = [ColumnHeading(at, name, table.headings[at] or str(at + 1)) for at in numeric]
    if len(wanted) == 1:
        chosen = table.headings[table.find(wanted[0])]
        is_field = not chosen or field_of(chosen) or layout_problem(table, headings, [])
        return as_fields if is_field else headings
    if not columns_for("value", named):
        dropped = {each.casefold() for own in options.drop for each in (own, *own.split(","))}
        kept = [each for each in headings if each.asset.casefold() not in dropped]
        if objection := layout_problem(table, kept, named):
            known = {each.field for each in as_fields} & {"close", "adjusted close", "last"}
            if (
                known
                and len({each.title for each in as_fields}) == len(numeric)
                and objection.is_one_asset
            ):
                return as_fields
            refuse(table, objection.reason, objection.remedy)
        if endings := repeated_endings([each.asset for each in kept]):
            table.notes.warn(
                f"Several headings end in each of {abridged(endings)}. If these are fields of the "
                "same assets, choose one with --columns value=NAME."
            )
    return headings


def _named_values(
    table: DataTable, headings: list[ColumnHeading], wanted: list[str]
) -> list[ColumnHeading]:
    """Return the columns that the user named. A field such as Close counts for every asset."""
    chosen = []
    for each in wanted:
        title = next(
            (h.title for h in headings if (h.title or "").casefold() == each.casefold()), None
        )
        if title is None:
            column = table.find(each)
            own = next((h for h in headings if h.column == column), None)
            if own is None:
                raise table.error_at(
                    0, column, "this column cannot hold the values, because it has another role"
                )
            is_shared = own.title and sum(h.asset == own.asset for h in headings) < len(headings)
            chosen += [h for h in headings if h == own or (is_shared and h.title == own.title)]
        else:
            chosen += [h for h in headings if h.title == title]
    return sorted(set(chosen))


def _best_values(
    table: DataTable, headings: list[ColumnHeading], asset: int | None, given: str | None
) -> list[ColumnHeading]:
    """Choose a column for each asset, such as its adjusted close. `given` is --kind."""
    if headings[0].title is None or (len(headings) == 1 and not headings[0].field):
        return headings

    def preference(each: ColumnHeading) -> tuple[object, ...]:
        kind = kind_of_field(each.field)
        is_other_kind = bool(given) and (kind == "prices") != (given == "prices")
        rank = list(FIELDS).index(each.field or "")
        return given == "log-returns" != kind, is_other_kind, rank, vocabulary.rank(each.title)

    known = sorted((each for each in headings if kind_of_field(each.field)), key=preference)
    if not known:
        columns = [each.column for each in headings if each.asset == headings[0].asset]
        refuse(
            table,
            "no heading says which column holds the prices",
            ask_for_value(table, columns, asset),
        )
    best: dict[str, ColumnHeading] = {}
    for each in known:
        if kind_of_field(each.field) == kind_of_field(known[0].field):
            best.setdefault(each.asset, each)
    return [h for h in headings if h.asset in best and h.title == best[h.asset].title]


def _without_repeats(
    table: DataTable, values: list[ColumnHeading], named: list[NamedColumn]
) -> list[ColumnHeading]:
    """Drop exact copies of a column, and refuse two different columns for one asset."""

    def skip(heading: ColumnHeading) -> str:
        return as_flag([*named, NamedColumn("skip", str(heading.column + 1))])

    first: dict[str, ColumnHeading] = {}
    for each in values:
        if not each.asset and each.title is None:
            row = list(map(is_missing, table.cells(each.column))).index(False)
            message = (
                "this number has no heading above it. Check that the separator is not also used "
                f"within numbers. If the column is only a note, leave it out with {skip(each)}"
            )
            raise table.error_at(row, each.column, message)
        original = first.get(re.sub(r"\.[1-9]$", "", each.asset))  # as pandas names a repeat
        if original and table.cells(original.column) == table.cells(each.column):
            continue
        if first.setdefault(each.asset, each) != each:
            message = (
                f"this is a second column for {each.asset or each.title!r}, with other numbers. If "
                "the columns are fields, choose one with --columns value=NAME. Otherwise leave "
                f"this one out with {skip(each)}"
            )
            raise table.error_at(-1, each.column, message)
    return list(first.values())


def _adjustments(
    table: DataTable, headings: list[ColumnHeading], values: list[ColumnHeading], given: list[str]
) -> dict[str, list[ColumnHeading]]:
    """Find the factors and the delisting returns that belong to the chosen values."""
    if given:
        chosen = [] if given == [NONE] else _named_values(table, headings, given)
        return {"adjustment factor": chosen} if chosen else {}
    found: dict[str, dict[str, ColumnHeading]] = defaultdict(dict)
    owners = {each.asset: each for each in values if each.title}
    for each in sorted(headings, key=lambda each: vocabulary.rank(each.title)):
        value = owners.get(each.asset)
        if value and value != each and vocabulary.adjusts(each.title, value.title):
            found[each.field or ""].setdefault(each.asset, each)
    return {role: list(own.values()) for role, own in found.items()}


def _times(table: DataTable, numeric: list[int]) -> list[int]:
    """Find columns headed Year, Week or the like. In a table without dates, they must rise."""
    times = [column for column in numeric if dates.is_time_heading(table.headings[column])]
    if times and table.date_column is None:
        keys = table.numbers(times)[0].tolist()
        if not all(earlier < later for earlier, later in pairwise(keys)):
            raise _unreadable_date(table, times[0])
    return times


def _check_text(table: DataTable, text: list[int]) -> None:
    """Refuse a column of text that seems to hold dates, because ignoring it could misorder rows."""
    for column in text:
        texts, rows = table.distinct(column)
        if table.date_column is None:
            has_years = all(re.search(r"(19|20)[0-9]{2}", each) for each in texts)
            is_headed = dates.DATE_HEADING.fullmatch(table.headings[column])
            if is_headed or (has_years and texts != sorted(texts)):
                raise _unreadable_date(table, column)
            continue
        ends = texts[:_CELLS_AT_EACH_END] + texts[-_CELLS_AT_EACH_END:]
        are_dates = 2 * sum(map(dates.looks_like_date, ends)) >= len(ends)
        if are_dates and len(texts) >= _CELLS_AT_EACH_END:
            firsts, first_rows = table.distinct(table.date_column)
            for row in np.flatnonzero(np.array(texts)[rows] != np.array(firsts)[first_rows])[:1]:
                skip = as_flag([NamedColumn("skip", table.label(column))])
                message = (
                    "this date differs from the first date in its row. Align the assets on one "
                    f"column of dates, or leave this column out with {skip}"
                )
                raise table.error_at(row, column, message)


def _unreadable_date(table: DataTable, column: int) -> InputError:
    cell, skip = (
        text_of(table.cells(column)[0]),
        as_flag([NamedColumn("skip", table.label(column))]),
    )
    message = (
        f"cannot read {cell!r} as a date. Write dates like 2024-01-31, or read the rows in their "
        f"present order with {skip}"
    )
    return table.error_at(0, column, message)


def _note_lost_assets(
    table: DataTable,
    headings: list[ColumnHeading],
    values: list[ColumnHeading],
    filled: set[int],
    is_chosen: bool,
) -> None:
    lost = {each.asset for each in headings} - {each.asset for each in values}
    if lost and not is_chosen:
        table.notes.warn(f"Names with no closing price were dropped: {abridged(sorted(lost))}.")
    unfilled = [at for at, heading in enumerate(table.headings) if heading and at not in filled]
    empty = [table.headings[at] for at in unfilled if at >= table.width or _is_empty(table, at)]
    if empty and values[0].asset:
        table.notes.warn(f"Columns with no values were dropped: {abridged(empty)}.")


def _is_empty(table: DataTable, column: int) -> bool:
    return all(map(is_missing, table.cells(column)))
