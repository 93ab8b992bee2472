"""Computing the current weights from a table's weights, market values or shares."""

import re
from collections import Counter
from collections.abc import Collection, Mapping

from foliobench.markets.files import asset_layout, holdings, positions
from foliobench.markets.files.asset_layout import AssetLayout, key_of
from foliobench.markets.files.asset_roles import AssetRoles
from foliobench.markets.files.dates import looks_like_date
from foliobench.markets.files.holdings import Holdings
from foliobench.markets.files.numbers import looks_like_number
from foliobench.markets.files.positions import Account, Worth
from foliobench.markets.files.roles import NONE, columns_for
from foliobench.model.lots import HeldAs
from foliobench.prose import MANY_NAMES, abridged

# By asset and then by column. A text names a group.
AssetTable = dict[str, dict[str, float | str]]

_ROUNDED_HOLDINGS = 1.005  # up to this sum, weights are used as they are written


def add_holdings(
    table: AssetTable,
    layout: AssetLayout,
    roles: AssetRoles,
    prices: Mapping[str, float],
    account: Account | None,
) -> tuple[HeldAs, set[int], float | None]:
    """Add "current" to the table. Return the holdings' form, the rows used and any stated cash."""
    column = roles.amounts.get("shares", roles.numbers.get("current"))
    if column is None:
        return "weights", set(), None
    _check_positions(layout, roles)
    heading = layout.heading(column)
    if account and "shares" in roles.amounts:
        held_as: HeldAs = "shares"
        worth = positions.worth_of_shares(layout, roles, prices, account)
        remedy = f"If {heading} is not the shares that you hold, use {layout.flag('shares', NONE)}"
    else:
        is_given = bool(columns_for("current", layout.named))
        found = holdings.read_holdings(layout, column, is_given)
        holdings.warn_not_held(layout, column, _without_a_number(layout, column, found))
        if account is None or found.worth is None:
            _add_weights(table, layout, roles, found, is_given)
            return "weights", {*found.shares, *found.totals}, None
        held_as = "values"
        worth = Worth({row: each * found.worth for row, each in found.shares.items()}, found.totals)
        remedy = f"If {heading} is not money, name the weights with --columns current=HEADING"
    weights, cash = positions.current_weights(layout, worth, column, account, remedy)
    for name, share in weights.items():
        table[name]["current"] = share
    _note_currencies(layout, roles, "every price and value", layout.rows)
    return held_as, {*worth.by_row, *worth.totals}, cash


def _add_weights(
    table: AssetTable, layout: AssetLayout, roles: AssetRoles, found: Holdings, is_given: bool
) -> None:
    sheet, column, shares = layout.sheet, roles.numbers["current"], found.shares
    heading = layout.heading(column)
    flag = layout.flag("current", heading)
    if key_of(heading) == "current" and not is_given:
        first_rows: dict[str, int] = {}
        for row, name in layout.assets.items():
            if row in shares and first_rows.setdefault(name, row) != row:
                message = f"this is a second row for {name}. To add the rows up, use {flag}"
                raise sheet.error_at(row, layout.name, message)
    held = holdings.sum_by_asset(layout, column, shares)
    total = sum(held.values())
    if (most := max(total, sum(shares.values()))) > holdings.MAX_WEIGHT_SUM:
        remedy = "Borrowed cash is not supported, so remove the rows that are negative"
        if min(shares.values()) >= 0:
            remedy = "Write 15 % as 0.15 or 15%, and remove any row that is a total"
            if not (is_given or found.unit) and max(shares.values()) > 1:
                remedy += f". If these are market values, use {flag}"
        message = f"the current holdings add up to {most:.6g}, which is above 1. {remedy}"
        raise sheet.error_at(max(shares, key=shares.__getitem__), column, message)
    if total > _ROUNDED_HOLDINGS:
        layout.notes.warn(f"The holdings add up to {total:.2%}, so they were scaled to 100%.")
    for name, share in held.items():
        table[name]["current"] = share / total if total > _ROUNDED_HOLDINGS else min(share, 1.0)
    if found.unit:
        tell = layout.notes.warn if found.is_doubtful else layout.notes.add
        tell(f"{heading} was read as {found.unit}.")
    holdings.note_totals(layout, found.totals)
    if found.worth is not None:
        _note_currencies(layout, roles, heading, shares)
    _note_cash(layout, {row: each for row, each in shares.items() if row not in layout.assets})


def _note_currencies(
    layout: AssetLayout, roles: AssetRoles, heading: str, rows: Collection[int]
) -> None:
    for at in roles.groups:
        is_currency = re.search("(?i)currency|ccy|währung|devise|divisa", layout.heading(at))
        if is_currency and len({layout.sheet.cell(row, at) for row in rows} - {""}) > 1:
            layout.notes.warn(f"Check that {heading} is in one currency. Nothing is converted.")


def _without_a_number(layout: AssetLayout, column: int, found: Holdings) -> list[str]:
    """Name the positions that were skipped. They also change the total, and so the other shares."""
    sheet = layout.sheet
    return [
        layout.label(row)
        for row in layout.rows
        if row not in found.shares
        and row not in found.totals
        and any(looks_like_number(sheet.cell(row, at)) for at in layout.numeric)
        and (found.worth is not None or asset_layout.is_text(sheet.cell(row, column)))
    ]


def _check_positions(layout: AssetLayout, roles: AssetRoles) -> None:
    """Rows that are added up must be of one date, and none may be a short position."""
    sheet, rows = layout.sheet, layout.assets
    for at in (*roles.groups, *roles.unused):
        cells = {row: layout.text(row, at) for row in rows}
        days = Counter(cell for cell in cells.values() if looks_like_date(cell))
        is_history = len({*rows.values()}) < len(rows) and 1 < len(days) <= len(rows) / 2
        if is_history and not re.search("(?i)acqu|purchas|open|bought|kauf", layout.heading(at)):
            message = "the holdings are of several dates. Keep only the rows of the latest date"
            raise sheet.error_at(max(rows), at, message)
        if {cell.casefold() for cell in cells.values()} == {"long", "short"}:
            row = next(row for row, cell in cells.items() if cell.casefold() == "short")
            if re.search("(?i)side|direction|position|long|l/s", layout.heading(at)):
                raise holdings.short_error(layout, row, at)


def _note_cash(layout: AssetLayout, shares: dict[int, float]) -> None:
    cash, sold = list[str](), dict[str, float]()
    for row, share in sorted(shares.items(), key=lambda each: -abs(each[1])):
        text = f"{layout.label(row)} ({share:.2%})"
        if holdings.is_cash(layout, row):
            cash.append(text)
        elif share:
            sold[f"{text} on line {layout.sheet.lines[row]}" if text in sold else text] = share
    if cash:
        layout.notes.add(f"These rows are cash: {abridged(cash)}.")
    if sold:
        layout.notes.warn(
            f"{sum(sold.values()):.2%} of the portfolio is not in the market: "
            f"{abridged(list(sold), MANY_NAMES)}. It counts as sold for cash, with no cost or "
            "turnover. If one of these rows is a total, remove it."
        )
