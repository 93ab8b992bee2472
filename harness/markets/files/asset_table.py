"""Reading the table of assets, which gives each asset's limits, holding, cost and groups."""

import random
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any

from foliobench.errors import InputError
from foliobench.markets.files import asset_layout, holdings, positions
from foliobench.markets.files.asset_layout import (
    NAME_HEADINGS,
    TICKER_HEADINGS,
    AssetLayout,
    key_of,
)
from foliobench.markets.files.asset_roles import AssetRoles, decide_roles
from foliobench.markets.files.current_weights import AssetTable, add_holdings
from foliobench.markets.files.notes import Notes
from foliobench.markets.files.numbers import Cell, looks_like_number
from foliobench.markets.files.positions import Account
from foliobench.markets.files.roles import NONE, note_roles, parse_columns
from foliobench.markets.files.sheet import Sheet, as_cell, read_sheet
from foliobench.model.lots import HeldAs
from foliobench.options import ReadOptions
from foliobench.prose import FEW_NAMES, MANY_NAMES, abridged, counted

MADE_UP = "made-up"
_SECTORS = ("Banks", "Energy", "Health", "Retail", "Tech")
_MADE_UP_HOLDINGS = 10  # the default cardinality
_ALIKE = 0.75  # one wrong letter in four
_FEW_UNKNOWN = 3  # among more unknown names than this, some look like the market's by chance


@dataclass(frozen=True)
class Reading:
    """A table of assets as it was read. The holdings are always weights, under "current".

    `doubts` are warnings for the user. The last four fields are set only if there is a capital.
    """

    table: AssetTable
    notice: str = ""
    doubts: Sequence[str] = ()
    prices: Mapping[str, float] = field(default_factory=dict)
    lot_sizes: Mapping[str, float] = field(default_factory=dict)
    held_as: HeldAs = "weights"
    stated_cash: float | None = None


def read_asset_table(
    source: Path | Mapping[str, Mapping[str, Cell]],
    names: Sequence[str],
    options: ReadOptions,
    in_rules: Collection[str] = (),
    account: Account | None = None,
) -> Reading:
    """Read the rows for `names`. `in_rules` are the lower-case names in limits and exclusions."""
    named = parse_columns(options.columns)
    sheet = _from_file(source, names, options) if isinstance(source, Path) else _from_rows(source)
    layout = asset_layout.locate(sheet, names, named)
    roles = decide_roles(layout, in_rules, has_capital=account is not None)
    table = _by_asset(layout, roles, in_rules)
    prices, lot_sizes = (
        positions.by_name(layout, roles, role, account) if account else {}
        for role in ("price", "lot_size")
    )
    if account:
        positions.compare_prices(layout, prices, account)
    held_as, held_rows, stated_cash = add_holdings(table, layout, roles, prices, account)
    unlisted = [name for name in names if name not in table]
    has_outsiders = _note_outsiders(layout, unlisted, held_rows, options.drop)
    # A rule on a group has its own warning, which lists the same assets.
    if has_outsiders and unlisted and not _names_a_group(table, in_rules):
        layout.notes.add(f"There is no row for {abridged(unlisted)}.")
    return Reading(
        table=table,
        notice=_notice(layout, roles, len(table)),
        doubts=[f"{sheet.source}: {each}" for each in dict.fromkeys(layout.notes.warnings)],
        prices=prices,
        lot_sizes=lot_sizes,
        held_as=held_as,
        stated_cash=stated_cash,
    )


def from_frame(frame: Any) -> AssetTable:
    """Return a frame's cells by row, for a suite to store until the market is known."""
    has_names = any(key_of(column) in NAME_HEADINGS[:-1] for column in frame.columns)
    only_counts = frame.index.dtype.kind in "iu" and (has_names or 0 in frame.index)
    is_spare = frame.index.name in frame.columns or (only_counts and not frame.index.name)
    frame = frame.reset_index(allow_duplicates=True, drop=is_spare)
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"the table has a second column for {repeated}")
    rows = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    return {
        f"row {number}": dict(zip(map(str, frame.columns), map(as_cell, row), strict=True))
        for number, row in enumerate(rows, start=1)
    }


def made_up_table(names: tuple[str, ...]) -> AssetTable:
    """Invent five sectors of even size and ten equal holdings, seeded by the market's size."""
    stream = random.Random(f"made up {len(names)}")
    by_sector, by_holding = (sorted(names, key=lambda _: stream.random()) for _ in range(2))
    held = by_holding[:_MADE_UP_HOLDINGS]
    return {
        name: {"sector": _SECTORS[place % len(_SECTORS)], "current": (name in held) / len(held)}
        for place, name in enumerate(by_sector)
    }


def are_alike(one: str, other: str) -> bool:
    """Whether one name could be a typo for the other. Names with different digits are not."""
    one, other = (key_of(each).replace("_", "") for each in (one, other))
    return re.sub(r"\D", "", one) == re.sub(r"\D", "", other) and (
        sorted(one) == sorted(other) or SequenceMatcher(None, one, other).ratio() >= _ALIKE
    )


def _notice(layout: AssetLayout, roles: AssetRoles, count: int) -> str:
    def headings(columns: list[int]) -> str:
        return ", ".join(map(layout.heading, columns))

    notes = Notes([f"Read the rows of {counted(count, 'asset')} from {layout.sheet.source}."])
    used = {"name": layout.name} | roles.amounts | roles.numbers
    note_roles(
        notes, {role: layout.heading(at) for role, at in used.items()}, headings(roles.unused)
    )
    if roles.groups:
        notes.add(f"The groups come from {headings(roles.groups)}.")
    if roles.averaged:
        notes.add(f"The limits use the portfolio's average of {headings(roles.averaged)}.")
    return "\n".join([*notes, *dict.fromkeys(layout.notes.remarks), *layout.sheet.notes])


def _from_file(path: Path, names: Sequence[str], options: ReadOptions) -> Sheet:
    """Read the file with the market's --encoding. Use its --sheet only if that is needed."""
    find = asset_layout.asset_finder(names)

    def is_split(row: list[Cell]) -> bool:
        return len(row) > 1 and any(find(each) or key_of(each) in TICKER_HEADINGS for each in row)

    try:
        return read_sheet(path, ReadOptions(encoding=options.encoding), is_split)
    except InputError:
        if options.sheet is None:
            raise
    return read_sheet(path, ReadOptions(encoding=options.encoding, sheet=options.sheet), is_split)


def _from_rows(rows: Mapping[str, Mapping[str, Cell]]) -> Sheet:
    if "row 1" not in rows:  # they are by name, and not from a data frame
        rows = {name: {"asset": name, **row} for name, row in rows.items()}
    headings = list(dict.fromkeys(heading for row in rows.values() for heading in row))
    cells = [[as_cell(row.get(heading)) for heading in headings] for row in rows.values()]
    sheet = Sheet("the table of assets")
    sheet.fill(enumerate([[*headings], *cells], start=1))
    return sheet


def _by_asset(layout: AssetLayout, roles: AssetRoles, in_rules: Collection[str]) -> AssetTable:
    """Read all but the holdings. An asset's rows may differ only in a group that no rule names."""
    sheet, table = layout.sheet, {name: dict[str, Cell]() for name in layout.assets.values()}
    columns: list[tuple[str, int, Mapping[int, Cell]]] = [
        (layout.heading(at), at, {row: layout.text(row, at) for row in layout.assets})
        for at in roles.groups
    ]
    for role, at in roles.numbers.items():
        if role != "current":
            columns.append((role, at, _fractions(layout, role, at)))
    for at in roles.averaged:
        numbers = holdings.read_numbers(layout, at, list(layout.assets))
        columns.append((layout.heading(at), at, numbers))
    for key, at, cells in columns:
        for row, cell in cells.items():
            name = layout.assets[row]
            if cell != "" and (first := table[name].setdefault(key, cell)) != cell:
                matters = any(str(each).casefold() in in_rules for each in (key, first, cell))
                has_holdings = "current" in roles.numbers or "shares" in roles.amounts
                if matters or key in roles.numbers or not has_holdings:
                    message = f"this is a second row for {name}, with another {key}"
                    raise sheet.error_at(row, at, f"{message}. Make them equal, or remove one")
    return table


def _fractions(layout: AssetLayout, role: str, column: int) -> dict[int, float]:
    sheet, heading = layout.sheet, layout.heading(column)
    numbers = holdings.read_numbers(layout, column, list(layout.assets))
    is_percent = "%" in heading and sheet.formatted_as != "returns"
    if role != "cost" and not is_percent and min(filter(None, numbers.values()), default=0) > 1:
        is_percent = True
        layout.notes.add(f"{heading} was read as percentages.")
    for row, value in numbers.items():
        if is_percent and "%" not in layout.text(row, column):
            numbers[row] = holdings.percent(value)
        if not 0 <= numbers[row] <= 1:
            cell, flag = layout.text(row, column), layout.flag(role, NONE)
            message = f"{heading} must lie between 0 and 1, got {cell}. Write 15 % as 0.15 or 15%"
            raise sheet.error_at(row, column, f"{message}, or leave the column out with {flag}")
    return numbers


def _names_a_group(table: AssetTable, in_rules: Collection[str]) -> bool:
    return any(
        isinstance(cell, str) and (key.casefold() in in_rules or cell.casefold() in in_rules)
        for row in table.values()
        for key, cell in row.items()
    )


def _note_outsiders(
    layout: AssetLayout, unlisted: list[str], held_rows: set[int], drop: Sequence[str]
) -> bool:
    """Report rows that are not in the market, and return whether there are any.

    A name like that of an unlisted asset is a typo.
    """
    sheet = layout.sheet
    rows = [
        row
        for row in layout.rows
        if row not in layout.assets and len(sheet.rows[row]) > 1 and sheet.cell(row, layout.name)
    ]
    names = [layout.text(row, layout.name) for row in rows]
    for row, name in zip(rows, names, strict=True):
        stem = re.split("[. :]", name)[0]  # without its exchange, as in SAP.DE
        alike = (each for each in unlisted if stem == each.split(".")[0] or are_alike(name, each))
        if len(rows) <= MANY_NAMES and (near := next(alike, None)):
            question = f"market has no asset {name!r}: did you mean {near!r}?"
            if len(rows) <= _FEW_UNKNOWN and not holdings.is_cash(layout, row):
                message = f"the {question} If not, add a row for {near}"
                raise sheet.error_at(row, layout.name, message)
            layout.notes.warn(f"The {question} It was read as a different asset.")
    unused = [name for row, name in zip(rows, names, strict=True) if row not in held_rows]
    to_drop = {each.strip().casefold() for own in drop for each in (own, *own.split(","))}
    if dropped := [name for name in unused if name.casefold() in to_drop]:
        layout.notes.add(f"These rows are left out by --drop: {abridged(dropped, FEW_NAMES)}.")
    if others := [name for name in unused if name.casefold() not in to_drop]:
        layout.notes.add(f"These rows are not in the market: {abridged(others, FEW_NAMES)}.")
    skipped = {*range(len(sheet.rows))} - {*held_rows, *layout.assets} if held_rows else ()
    for row in sorted(skipped):
        if any(map(looks_like_number, sheet.rows[row])) and holdings.is_cash(layout, row):
            layout.notes.warn(f"The cash on line {sheet.lines[row]} is not counted as a holding.")
    return bool(rows)
