"""The current weights, from a table's weights, market values or shares."""

import re
from collections import Counter
from collections.abc import Collection, Mapping

from foliobench.markets.files import asset_layout, holdings, positions
from foliobench.markets.files.asset_layout import AssetLayout, key_of, name_text
from foliobench.markets.files.asset_roles import AssetRoles, advice
from foliobench.markets.files.dates import looks_like_date
from foliobench.markets.files.holdings import Holdings
from foliobench.markets.files.numbers import looks_like_number
from foliobench.markets.files.panel import listed
from foliobench.markets.files.positions import Account, Worth
from foliobench.markets.files.roles import NONE, NamedColumn, columns_for
from foliobench.model.lots import HeldAs

# By asset and then by column. A text names a group.
AssetTable = dict[str, dict[str, float | str]]

_ROUNDED_HOLDINGS = 1.005  # up to this sum, weights are used as they are written


def add_holdings(
    table: AssetTable,
    layout: AssetLayout,
    roles: AssetRoles,
    named: list[NamedColumn],
    prices: Mapping[str, float],
    account: Account | None,
) -> tuple[HeldAs, set[int]]:
    """Returns how they were given, and the rows that have a holding or a total."""
    column = roles.amounts.get("shares", roles.numbers.get("current"))
    if column is None:
        return "weights", set()
    _check_positions(layout, roles)
    heading = layout.heading(column)
    if account and "shares" in roles.amounts:
        held_as: HeldAs = "shares"
        worth = positions.worth_of_shares(layout, roles, prices, account)
        remedy = (
            f"If {heading} is not the shares that you hold, say {advice(named, 'shares', NONE)}"
        )
    else:
        found = holdings.read_holdings(layout, column, bool(columns_for("current", named)))
        _note_lacking(layout, column, found)
        if account is None or found.worth is None:
            _add_weights(table, layout, roles, named, found)
            return "weights", {*found.shares, *found.totals}
        held_as = "values"
        worth = Worth({row: each * found.worth for row, each in found.shares.items()}, found.totals)
        remedy = f"If {heading} is not money, name the weights with --columns current=HEADING"
    for name, share in positions.current_weights(layout, worth, column, account, remedy).items():
        table[name]["current"] = share
    _note_currencies(layout, roles, "every price and value", layout.rows)
    return held_as, {*worth.by_row, *worth.totals}


def _add_weights(
    table: AssetTable,
    layout: AssetLayout,
    roles: AssetRoles,
    named: list[NamedColumn],
    found: Holdings,
) -> None:
    sheet, column = layout.sheet, roles.numbers["current"]
    heading, is_given = layout.heading(column), bool(columns_for("current", named))
    shares, totals, unit, is_doubtful, worth = found
    held: dict[str, float] = {}
    for row, name in layout.assets.items():
        if name in held and row in shares:
            if key_of(heading) == "current" and not is_given:
                message = f"a second row for {name}. To add them up, say"
                raise sheet.error_at(
                    row, layout.name, f"{message} {advice(named, 'current', heading)}"
                )
            layout.notes.append(f"added up the rows of {name}")
        if row in shares:
            held[name] = held.get(name, 0.0) + shares[row]
    total = sum(held.values())
    for row, name in layout.assets.items():
        if held.get(name, 0) < 0:
            raise sheet.error_at(
                row, column, f"{name} is held short, and holdings cannot be negative"
            )
    if (most := max(total, sum(shares.values()))) > holdings.MOST_HELD:
        remedy = "Borrowed cash is not supported: remove the rows that are negative"
        if min(shares.values()) >= 0:
            remedy = "Write 15 % as 0.15 or 15%, and remove any row that is a total"
            if not (is_given or unit) and max(shares.values()) > 1:
                remedy += f". If these are market values, say {advice(named, 'current', heading)}"
        message = f"the current holdings add up to {most:.6g}, which is above 1. {remedy}"
        raise sheet.error_at(max(shares, key=shares.__getitem__), column, message)
    if total > _ROUNDED_HOLDINGS:
        layout.doubts.append(f"the holdings add up to {total:.2%}, and were scaled to 100%")
    for name, share in held.items():
        table[name]["current"] = share / total if total > _ROUNDED_HOLDINGS else min(share, 1.0)
    if unit:
        (layout.doubts if is_doubtful else layout.notes).append(f"{heading} was read as {unit}")
    if totals:
        layout.notes.append(f"left out as totals: {listed(list(map(layout.label, totals)))}")
    if worth is not None:
        _note_currencies(layout, roles, heading, shares)
    _note_cash(layout, {row: each for row, each in shares.items() if row not in layout.assets})


def _note_currencies(
    layout: AssetLayout, roles: AssetRoles, heading: str, rows: Collection[int]
) -> None:
    for at in roles.groups:
        is_currency = re.search("(?i)currency|ccy|währung|devise|divisa", layout.heading(at))
        if is_currency and len({layout.sheet.cell(row, at) for row in rows} - {""}) > 1:
            layout.doubts.append(f"check that {heading} is in one currency, as none is converted")


def _note_lacking(layout: AssetLayout, column: int, found: Holdings) -> None:
    """A position that is skipped would also change the total of which the others are shares."""
    sheet = layout.sheet
    lacking = [
        layout.label(row)
        for row in layout.rows
        if row not in found.shares
        and row not in found.totals
        and any(looks_like_number(sheet.cell(row, at)) for at in layout.numeric)
        and (found.worth is not None or asset_layout.is_text(sheet.cell(row, column)))
    ]
    if lacking:
        heading = layout.heading(column)
        layout.doubts.append(f"no number under {heading}, so not held: {listed(lacking)}")


def _check_positions(layout: AssetLayout, roles: AssetRoles) -> None:
    """Rows that are added up must be of one date, and none may be a short position."""
    sheet, rows = layout.sheet, layout.assets
    for at in (*roles.groups, *roles.unused):
        cells = {row: name_text(sheet.cell(row, at)) for row in rows}
        days = Counter(cell for cell in cells.values() if looks_like_date(cell))
        is_history = len({*rows.values()}) < len(rows) and 1 < len(days) <= len(rows) / 2
        if is_history and not re.search("(?i)acqu|purchas|open|bought|kauf", layout.heading(at)):
            message = "the holdings are of several dates: keep only the rows of the latest"
            raise sheet.error_at(max(rows), at, message)
        if {cell.casefold() for cell in cells.values()} == {"long", "short"}:
            row = next(row for row, cell in cells.items() if cell.casefold() == "short")
            if re.search("(?i)side|direction|position|long|l/s", layout.heading(at)):
                message = f"{rows[row]} is held short, and holdings cannot be negative"
                raise sheet.error_at(row, at, message)


def _note_cash(layout: AssetLayout, shares: dict[int, float]) -> None:
    cash, sold = list[str](), dict[str, float]()
    for row, share in sorted(shares.items(), key=lambda each: -abs(each[1])):
        text = f"{layout.label(row)} ({share:.2%})"
        if holdings.is_cash(layout, row):
            cash.append(text)
        elif share:
            sold[f"{text} on line {layout.sheet.lines[row]}" if text in sold else text] = share
    if cash:
        layout.notes.append(f"cash: {listed(cash)}")
    if sold:
        layout.doubts.append(
            f"{sum(sold.values()):.2%} of the portfolio is outside the market, and counts as sold "
            f"for cash, with no cost or turnover: {listed(list(sold), holdings.MOST_NAMED)}. "
            "If one of these is a total, remove its row"
        )
