"""Valuing the holdings in money when there is a capital, and reading prices and lot sizes."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from foliobench.errors import InputError
from foliobench.markets.files import holdings
from foliobench.markets.files.asset_layout import AssetLayout, key_of
from foliobench.markets.files.asset_roles import AssetRoles
from foliobench.markets.files.numbers import DECIMAL_MARKS, ambiguous_mark_error, decimal_mark
from foliobench.markets.files.roles import NONE
from foliobench.model.market import Quote
from foliobench.prose import FEW_NAMES, MANY_NAMES, abridged

_SUM_ROUNDING = 1e-12  # holdings that are worth exactly the capital may add up to this much more
_NOTABLE = 0.01  # of the capital: a day's moves explain a smaller difference from the account
_OTHER_UNIT = 1.5  # two prices that differ by this factor may be in other currencies or units


class Account(NamedTuple):
    """The capital, the market's last prices, and the value of --decimal."""

    capital: float
    quotes: Mapping[str, Quote]
    decimal: str | None = None


class Worth(NamedTuple):
    """The value of each row in money, or None if it is unknown, and the rows of totals."""

    by_row: Mapping[int, float | None]
    totals: list[int]


def by_name(
    layout: AssetLayout, roles: AssetRoles, role: str, account: Account
) -> dict[str, float]:
    """Return the table's prices or its lot sizes, by asset."""
    if (column := roles.amounts.get(role)) is None:
        return {}
    sheet, heading, found = layout.sheet, layout.heading(column), dict[str, float]()
    remedy = f"or leave the column out with {layout.flag(role, NONE)}"
    for row, value in _amounts(layout, column, list(layout.assets), account).items():
        name, cell = layout.assets[row], layout.text(row, column)
        if value <= 0 or "%" in cell:
            message = f"{heading} must be a number above 0, got {cell}. Empty the cell"
            raise sheet.error_at(row, column, f"{message}, {remedy}")
        if found.setdefault(name, value) != value:
            message = f"this is a second row for {name}, with another {heading}. Make them equal"
            raise sheet.error_at(row, column, f"{message}, {remedy}")
    return found


def compare_prices(layout: AssetLayout, prices: Mapping[str, float], account: Account) -> None:
    far = [
        f"{name} ({price:g} against {quote.price:g})"
        for name, price in prices.items()
        if (quote := account.quotes.get(name)) and _differ(price, quote.price)
    ]
    if far:
        layout.notes.warn(
            "Check these prices, which are far from the last ones in the market's file: "
            f"{abridged(far, FEW_NAMES)}."
        )


def worth_of_shares(
    layout: AssetLayout, roles: AssetRoles, prices: Mapping[str, float], account: Account
) -> Worth:
    """Multiply shares by prices. A row outside the market, such as cash, has its stated value."""
    sheet, column = layout.sheet, roles.amounts["shares"]
    heading, shares = layout.heading(column), _amounts(layout, column, layout.rows, account)
    valued = _headed(layout, holdings.VALUE)
    values = {} if valued is None else _amounts(layout, valued, layout.rows, account)
    totals = sorted(
        {row for each in (shares, values) for row in holdings.without_totals(layout, each)[1]}
    )
    worth: dict[int, float | None] = {}
    for row in sorted({*shares, *values} - {*totals, *layout.assets}):
        worth[row] = values.get(row, shares.get(row) if holdings.is_cash(layout, row) else None)
    far = []
    for row, name in layout.assets.items():
        if "%" in (cell := layout.text(row, column)):
            raise sheet.error_at(row, column, f"expected a number of shares, got {cell!r}")
        if not shares.get(row):
            continue
        if name not in prices and name not in account.quotes:
            message = f"{name} is held, but it has no price. Add a column named price"
            raise sheet.error_at(row, column, message)
        worth[row] = money = shares[row] * (prices.get(name) or account.quotes[name].price)
        if values.get(row) and _differ(money, values[row]):
            far.append(f"{name} ({money:,.2f} against {values[row]:,.2f})")
    if far:
        layout.notes.warn(
            f"{heading} × price is far from the stated value for {abridged(far, FEW_NAMES)}."
        )
    weighed = _headed(layout, holdings.WEIGHT, "current")
    weights = {} if weighed is None else holdings.read_numbers(layout, weighed, [*layout.assets])
    uncounted = [
        name
        for row, name in layout.assets.items()
        if row not in shares and (values.get(row) or weights.get(row))
    ]
    holdings.warn_not_held(layout, column, uncounted)
    return Worth(worth, totals)


def current_weights(
    layout: AssetLayout, worth: Worth, column: int, account: Account, remedy: str
) -> tuple[dict[str, float], float | None]:
    """Return each asset's worth as a share of the capital, and the cash if the table states it.

    `remedy` is advice if the holdings exceed the capital.
    """
    by_row = {row: money for row, money in worth.by_row.items() if money}
    held, capital = holdings.sum_by_asset(layout, column, by_row), account.capital
    others = {row: each for row, each in worth.by_row.items() if row not in layout.assets}
    cash_rows = [row for row in others if holdings.is_cash(layout, row)]
    total, cash = math.fsum(held.values()), sum(others.pop(row) or 0.0 for row in cash_rows)
    if total > capital * (1 + _SUM_ROUNDING):
        with_cash = f", or {total + cash:,.2f} with the cash" if cash else ""
        enough = math.ceil(100 * (total + max(cash, 0)) * (1 - _SUM_ROUNDING / 2)) / 100
        raise InputError(
            f"{layout.sheet.source}: the holdings are worth {total:,.2f}{with_cash}, which is more "
            f"than the capital of {capital:,.2f}. The capital includes the holdings, so give at "
            f"least --capital {enough:.2f}. {remedy}"
        )
    and_cash = f", and the cash is {cash:,.2f}" if cash else ""
    layout.notes.add(f"The holdings are worth {total:,.2f}{and_cash}.")
    holdings.note_totals(layout, worth.totals)
    if cash_rows and abs(surplus := capital - total - cash) > _NOTABLE * capital:
        effect = f"needs {surplus:,.2f} more" if surplus > 0 else f"leaves {-surplus:,.2f} aside"
        layout.notes.warn(
            f"The holdings and the cash come to {total + cash:,.2f}, so a capital of "
            f"{capital:,.2f} {effect}."
        )
    if outside := [
        layout.label(row) + (f" ({money:,.2f})" if money else "")
        for row, money in others.items()
        if money != 0
    ]:
        layout.notes.warn(
            "There are no orders for positions outside the market: "
            f"{abridged(outside, MANY_NAMES)}. Count such a position in --capital only if you "
            "sell it yourself."
        )
    weights = {name: min(money / capital, 1.0) for name, money in held.items()}
    return weights, cash if any(worth.by_row[row] is not None for row in cash_rows) else None


def _differ(one: float, other: float) -> bool:
    return not 1 / _OTHER_UNIT < one / other < _OTHER_UNIT


def _headed(layout: AssetLayout, pattern: re.Pattern[str], *others: str) -> int | None:
    keys = ((at, key_of(layout.heading(at))) for at in layout.numeric)
    return next((at for at, key in keys if pattern.fullmatch(key) or key in others), None)


def _amounts(
    layout: AssetLayout, column: int, rows: list[int], account: Account
) -> dict[int, float]:
    """Return the numbers by row. An ambiguous number such as 1.200 needs --decimal."""
    sheet = layout.sheet
    mark, ambiguous, _ = decimal_mark(sheet.cell(row, column) for row in rows)
    mark = mark or decimal_mark(sheet.cell(row, at) for row in rows for at in layout.numeric)[0]
    if not mark and account.decimal:
        mark = DECIMAL_MARKS[account.decimal]
    if not mark and ambiguous and sheet.separator not in ("", ","):
        raise ambiguous_mark_error(sheet.source, f"{ambiguous} under {layout.heading(column)}")
    numbers = holdings.read_numbers(layout, column, rows, mark=mark or ".")
    if unknown := [
        name
        for row, name in layout.assets.items()
        if row not in numbers and re.search(r"[\w?]", str(sheet.cell(row, column)))  # such as #N/A
    ]:
        layout.notes.warn(f"{layout.heading(column)} was taken as empty for {abridged(unknown)}.")
    return numbers
