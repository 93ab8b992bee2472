"""With a capital: a table's prices and lot sizes, and its holdings as sums of money."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from foliobench.errors import InputError
from foliobench.markets.files import holdings
from foliobench.markets.files.asset_layout import AssetLayout, key_of, name_text
from foliobench.markets.files.asset_roles import AssetRoles, advice
from foliobench.markets.files.numbers import decimal_mark
from foliobench.markets.files.panel import listed
from foliobench.markets.files.roles import NONE, NamedColumn
from foliobench.model.market import Quote

_SUM_ROUNDING = 1e-12  # holdings that are worth exactly the capital may add up to this much more
_NOTABLE = 0.01  # of the capital: a day's moves explain a smaller difference from the account
_OTHER_UNIT = 1.5  # two prices that differ by this factor may be in other currencies or units


class Account(NamedTuple):
    """`quotes` are the market's, and `decimal` is the option of that name."""

    capital: float
    quotes: Mapping[str, Quote]
    decimal: str | None = None


class Worth(NamedTuple):
    """Money by row, without the rows of totals. None is a position of unknown value."""

    by_row: Mapping[int, float | None]
    totals: list[int]


def by_name(
    layout: AssetLayout, roles: AssetRoles, role: str, account: Account, named: list[NamedColumn]
) -> dict[str, float]:
    """The prices or the lot sizes that the table has."""
    if (column := roles.amounts.get(role)) is None:
        return {}
    sheet, heading, found = layout.sheet, layout.heading(column), dict[str, float]()
    remedy = f"or leave the column out with {advice(named, role, NONE)}"
    for row, value in _amounts(layout, column, list(layout.assets), account).items():
        name, cell = layout.assets[row], name_text(sheet.cell(row, column))
        if value <= 0 or "%" in cell:
            message = f"{heading} must be a number above 0, got {cell}. Empty the cell"
            raise sheet.error_at(row, column, f"{message}, {remedy}")
        if found.setdefault(name, value) != value:
            message = f"a second row for {name}, with another {heading}. Make them equal"
            raise sheet.error_at(row, column, f"{message}, {remedy}")
    return found


def compare_prices(layout: AssetLayout, prices: Mapping[str, float], account: Account) -> None:
    far = [
        f"{name} ({price:g} against {quote.price:g})"
        for name, price in prices.items()
        if (quote := account.quotes.get(name)) and _differ(price, quote.price)
    ]
    if far:
        layout.doubts.append(
            f"check the prices that are far from the last in the market's file: {listed(far, 4)}"
        )


def worth_of_shares(
    layout: AssetLayout, roles: AssetRoles, prices: Mapping[str, float], account: Account
) -> Worth:
    """Shares times price. A row outside the market, such as cash, goes by its stated value."""
    sheet, column = layout.sheet, roles.amounts["shares"]
    heading, shares = layout.heading(column), _amounts(layout, column, layout.rows, account)
    valued = _headed(layout, holdings.VALUE)
    values = {} if valued is None else _amounts(layout, valued, layout.rows, account)
    totals = sorted({at for each in (shares, values) for at in holdings.totals_in(layout, each)})
    worth: dict[int, float | None] = {}
    for row in sorted({*shares, *values} - {*totals, *layout.assets}):
        worth[row] = values.get(row, shares.get(row) if holdings.is_cash(layout, row) else None)
    far = []
    for row, name in layout.assets.items():
        if "%" in (cell := name_text(sheet.cell(row, column))):
            raise sheet.error_at(row, column, f"expected a number of shares, got {cell!r}")
        if not shares.get(row):
            continue
        if name not in prices and name not in account.quotes:
            raise sheet.error_at(
                row, column, f"{name} is held, and has no price: add a column price"
            )
        worth[row] = money = shares[row] * (prices.get(name) or account.quotes[name].price)
        if values.get(row) and _differ(money, values[row]):
            far.append(f"{name} ({money:,.2f} against {values[row]:,.2f})")
    if far:
        layout.doubts.append(f"check that {heading} × price is the value held: {listed(far, 4)}")
    weighed = _headed(layout, holdings.WEIGHT, "current")
    weights = {} if weighed is None else holdings.read_numbers(layout, weighed, [*layout.assets])
    lacking = [
        name
        for row, name in layout.assets.items()
        if row not in shares and (values.get(row) or weights.get(row))
    ]
    if lacking:
        layout.doubts.append(f"no number under {heading}, so not held: {listed(lacking)}")
    return Worth(worth, totals)


def current_weights(
    layout: AssetLayout, worth: Worth, column: int, account: Account, remedy: str
) -> dict[str, float]:
    """Each asset's worth as a share of the capital. `remedy` is for holdings that exceed it."""
    held, capital = defaultdict[str, float](float), account.capital
    for row, name in layout.assets.items():
        if money := worth.by_row.get(row):
            if name in held:
                layout.notes.append(f"added up the rows of {name}")
            held[name] += money
    for row, name in layout.assets.items():
        if held.get(name, 0) < 0:
            message = f"{name} is held short, and holdings cannot be negative"
            raise layout.sheet.error_at(row, column, message)
    others = {row: each for row, each in worth.by_row.items() if row not in layout.assets}
    cash_rows = [row for row in others if holdings.is_cash(layout, row)]
    total, cash = math.fsum(held.values()), sum(others.pop(row) or 0.0 for row in cash_rows)
    if total > capital * (1 + _SUM_ROUNDING):
        with_cash = f", or {total + cash:,.2f} with the cash" if cash else ""
        enough = math.ceil(100 * (total + max(cash, 0)) * (1 - _SUM_ROUNDING / 2)) / 100
        raise InputError(
            f"{layout.sheet.source}: the holdings are worth {total:,.2f}{with_cash}, which is more "
            f"than the capital of {capital:,.2f}. --capital includes the holdings, as in "
            f"--capital {enough:.2f}. {remedy}"
        )
    layout.notes.append(f"holdings worth {total:,.2f}" + (f", cash {cash:,.2f}" if cash else ""))
    if worth.totals:
        layout.notes.append(f"left out as totals: {listed(list(map(layout.label, worth.totals)))}")
    if cash_rows and abs(surplus := capital - total - cash) > _NOTABLE * capital:
        layout.doubts.append(
            f"the holdings and the cash come to {total + cash:,.2f}, so a capital of "
            f"{capital:,.2f} "
            + (f"needs {surplus:,.2f} more" if surplus > 0 else f"leaves {-surplus:,.2f} aside")
        )
    if outside := [
        layout.label(row) + (f" ({money:,.2f})" if money else "")
        for row, money in others.items()
        if money != 0
    ]:
        layout.doubts.append(
            f"there are no orders for positions outside the market: "
            f"{listed(outside, holdings.MOST_NAMED)}. Count one in --capital only if you sell it "
            "yourself"
        )
    return {name: min(money / capital, 1.0) for name, money in held.items()}


def _differ(one: float, other: float) -> bool:
    return not 1 / _OTHER_UNIT < one / other < _OTHER_UNIT


def _headed(layout: AssetLayout, pattern: re.Pattern[str], *others: str) -> int | None:
    keys = ((at, key_of(layout.heading(at))) for at in layout.numeric)
    return next((at for at, key in keys if pattern.fullmatch(key) or key in others), None)


def _amounts(
    layout: AssetLayout, column: int, rows: list[int], account: Account
) -> dict[int, float]:
    """By row. 1.200 shares may be over a thousand or hardly more than one, which is not guessed."""
    sheet = layout.sheet
    mark, unsettled, _ = decimal_mark(sheet.cell(row, column) for row in rows)
    mark = mark or decimal_mark(sheet.cell(row, at) for row in rows for at in layout.numeric)[0]
    if not mark and account.decimal:
        mark = "." if account.decimal == "point" else ","
    if not mark and unsettled and sheet.separator not in ("", ","):
        raise InputError(
            f"{sheet.source}: {unsettled} under {layout.heading(column)} could have a decimal mark "
            "or a thousands separator. Say which mark is the decimal one: --decimal point or "
            "--decimal comma"
        )
    numbers = holdings.read_numbers(layout, column, rows, mark=mark or ".")
    if unknown := [
        name
        for row, name in layout.assets.items()
        if row not in numbers and re.search(r"[\w?]", str(sheet.cell(row, column)))  # such as #N/A
    ]:
        layout.doubts.append(f"{layout.heading(column)} was taken as empty for {listed(unknown)}")
    return numbers
