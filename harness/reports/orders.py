"""The orders that reach a portfolio in whole shares. Amounts are in the capital's currency."""

import math
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Lots, Mandate, Portfolio, Problem
from foliobench.prose import abridged
from foliobench.reports.table import Column, Section, Table

_NO_TRADE = 1e-12  # a smaller change of weight is rounding
_FRESH_DAYS = 7  # a weekend and a holiday or two pass without a new price
_DIGITS = 12  # of a number of shares that is worked back from its weight; the rest is rounding
_PART_OF_A_LOT = 1e-6  # less than any broker deals in
_WITHOUT_CENTS = 1e6  # from this value of an order up, the cents would crowd out a column
_CENT = 0.01  # a smaller overdraft is rounding


class Order(NamedTuple):
    """Sales have negative `shares_traded` and `value`. An asset that is only kept has 0."""

    asset: str
    price: float
    price_date: str | None
    lot_size: float
    shares_held: float
    shares_traded: float
    shares_after: float
    value: float
    cost: float


def trades_to(weights: Floats, current: Floats) -> Floats:
    return np.where(abs(weights - current) > _NO_TRADE, weights - current, 0.0)


def orders_of(problem: Problem, portfolio: Portfolio | None) -> list[Order]:
    """Sales come first, as they pay for the purchases. There are none without a capital."""
    lots, market = problem.constraints.lots, problem.market
    if portfolio is None or lots is None or lots.capital is None:
        return []
    mandate, counts = problem.constraints.mandate or Mandate(), problem.lots_of(portfolio)
    current, rates = mandate.vectors(market.size)[0], mandate.cost_rates(market.size)
    orders = []
    for at, name in enumerate(market.assets):
        if name not in counts and not current[at]:
            continue
        price, size, quote = lots.prices[at], lots.sizes[at], lots.quotes and lots.quotes[at]
        held = _shares(current[at] * lots.capital / price)
        after = _shares(counts.get(name, 0) * size)
        traded = _shares(after - held, beside=max(after, held))
        order = Order(
            asset=name,
            price=price,
            price_date=quote.date if quote else None,
            lot_size=_shares(size),
            shares_held=held,
            shares_traded=traded,
            shares_after=after,
            value=_tidy(traded * price),
            cost=_tidy(abs(traded) * price * rates[at]),
        )
        orders.append(order)
    return sorted(orders, key=lambda each: (each.value == 0, each.value > 0, -abs(each.value)))


def cash_left(problem: Problem, orders: list[Order]) -> float | None:
    """The cash that remains once the orders are filled and their costs are paid."""
    lots = problem.constraints.lots
    if not (orders and lots and lots.capital):
        return None
    return lots.capital - math.fsum(each.shares_after * each.price + each.cost for each in orders)


def orders_table(problem: Problem, orders: list[Order]) -> Table:
    lots, left = problem.constraints.lots, cash_left(problem, orders)
    assert lots is not None and lots.capital is not None and left is not None
    dates, costs = {each.price_date for each in orders}, sum(each.cost for each in orders)
    places = 2 if max(abs(each.value) for each in orders) < _WITHOUT_CENTS else 0
    has_lots = any(each.lot_size != 1 for each in orders)
    columns = (
        Column("asset", "asset"),
        Column("price", "price", _price_text),
        Column("price_date", "date" if len(dates) > 1 else None, str, optional=True),
        Column("lot_size", "lot" if has_lots else None, _shares_text, optional=True),
        Column("shares_held", "held", _shares_text),
        Column("shares_traded", "order", _order_text),
        Column("shares_after", "after", _shares_text),
        Column("value", "value", lambda value: _money(abs(value), places)),
        Column("cost", "cost" if costs else None, lambda cost: _money(cost, places)),
    )
    before = lots.capital - sum(each.shares_held * each.price for each in orders)
    sales, purchases = (sum(max(sign * each.value, 0) for each in orders) for sign in (-1, 1))
    notes = [
        "Each row counts the shares held now, those traded, and those held afterwards.",
        "The value of an order is its price times the number of shares traded.",
        f"The cash starts at {_money(before)}. Sales add {_money(sales)}, and purchases take "
        f"{_money(purchases)}." + (f" Costs take {_money(costs)}." if costs else ""),
        f"Cash left: {_money(left)}, which is {100 * left / lots.capital:z.3f} % of the capital.",
    ]
    if has_lots:
        notes.insert(0, "The lot size is the number of shares in one lot.")
    title, newest = "Orders", max(filter(None, dates), default=None)
    if newest and None in dates:
        own = abridged([each.asset for each in orders if not each.price_date])
        notes.append(
            f"The prices of {own} are from --assets, so they have no date (–). The others are as "
            f"of {newest}."
        )
    elif newest:
        title += f", at prices as of {newest}"
    warnings = order_cautions(problem, orders)
    return Table(title, columns, [Section(None, orders)], notes=notes, warnings=warnings)


def order_cautions(problem: Problem, orders: list[Order]) -> list[str]:
    if not (orders and (lots := problem.constraints.lots)):
        return []
    names = {each.asset for each in orders}
    lines = [*_overdraft_warnings(lots, orders), *_price_warnings(problem, lots, names)]
    odd = [
        each.asset
        for each in orders
        if abs(math.remainder(each.shares_traded / each.lot_size, 1)) > _PART_OF_A_LOT
    ]
    if odd and lots.held_as == "shares":
        lines.append(
            f"You hold a part of a lot of {abridged(odd)}, so some orders are not whole lots. "
            "After the orders, every position is in whole lots."
        )
    elif lots.held_as != "shares" and any(each.shares_held for each in orders):
        lines.append(
            f"The shares held are estimated from the {lots.held_as} in --assets. Trade to the "
            "number of shares after the order, or add a column named shares to that file to get "
            "exact orders."
        )
    return lines


def _overdraft_warnings(lots: Lots, orders: list[Order]) -> Iterator[str]:
    """Warns if the orders need more than the cash that the table of assets states."""
    cash, needed = lots.stated_cash, math.fsum(each.value + each.cost for each in orders)
    if cash is None or needed - cash < _CENT:
        return
    advice = "Pay that in before you trade"
    if cash >= 0:  # a capital below the worth of the holdings would be refused
        worth = cash + math.fsum(each.shares_held * each.price for each in orders)
        cents = math.ceil(round(worth / _CENT, 3))
        advice += f", or use --capital {cents * _CENT:.2f}, which is your holdings and cash"
    yield (
        f"The orders need {_money(needed - cash)} more than the cash of {_money(cash)} in "
        f"--assets. {advice}."
    )


def _price_warnings(problem: Problem, lots: Lots, names: set[str]) -> Iterator[str]:
    """Warns about prices that come from the market's file, and so may not be today's."""
    pairs = zip(problem.market.assets, lots.quotes, strict=False)
    quotes = {name: quote for name, quote in pairs if quote and name in names}
    if unsure := [name for name, quote in quotes.items() if not quote.is_unadjusted]:
        whose = "The orders" if len(unsure) == len(names) else f"The orders for {abridged(unsure)}"
        yield (
            f"{whose} use the latest prices in the price file. An adjusted price may not be "
            "today's quote, so put today's quotes in a column named price in the --assets file."
        )
    dates = {name: quote.date for name, quote in quotes.items() if quote.date}
    newest = max((each.date or "" for each in problem.market.quotes.values()), default="")
    if dates and (age := (date.today() - date.fromisoformat(newest)).days) > _FRESH_DAYS:
        yield f"The file's prices are stale: the newest is from {newest}, {age:,} days ago."
    if behind := [f"{name} ({day})" for name, day in dates.items() if day < newest]:
        yield f"These prices are stale, since the others are from {newest}: {abridged(behind)}."


def _shares(count: float, beside: float = 0.0) -> float:
    """Rounds off noise, and gives an integer for a whole number so that CSV and JSON show one."""
    whole_digits = len(str(int(max(abs(count), beside))))
    count = round(float(count), max(_DIGITS - whole_digits, 0))
    return int(count) if count.is_integer() else count


def _tidy(product: float) -> float:
    """Rounds so that CSV and JSON show 90 × 76.02 as 6841.8, and not as 6841.799999999999."""
    return float(f"{product:.15g}")


def _shares_text(count: float) -> str:
    return _trimmed(count, 3 if abs(count) >= 1 else 8)


def _order_text(count: float) -> str:
    return f"{'buy' if count > 0 else 'sell'} {_shares_text(abs(count))}" if count else "keep"


def _price_text(price: float) -> str:
    whole, _, cents = _trimmed(price, 4 if price >= 1 else 8).partition(".")
    return f"{whole}.{cents:0<2}"


def _trimmed(value: float, places: int) -> str:
    return f"{value:,.{places}f}".rstrip("0").rstrip(".")


def _money(value: float, places: int = 2) -> str:
    return f"{value:z,.{places}f}"
