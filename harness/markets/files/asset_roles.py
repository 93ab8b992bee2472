"""Deciding the role of each column in a table of assets."""

import re
from collections.abc import Collection
from difflib import get_close_matches
from typing import NamedTuple

from foliobench.errors import InputError
from foliobench.markets.files.asset_layout import AssetLayout, key_of, name_text
from foliobench.markets.files.holdings import MAX_WEIGHT_SUM, VALUE, WEIGHT, read_holdings
from foliobench.markets.files.numbers import Cell, is_missing
from foliobench.markets.files.roles import CAPITAL_ROLES, NONE, NamedColumn, find_column

NUMBERS = ("min_weight", "max_weight", "current", "cost")
_SYNONYMS = {
    **{role: role for role in NUMBERS},
    **dict.fromkeys(("min", "minimum", "minimum_weight", "minweight"), "min_weight"),
    **dict.fromkeys(("max", "maximum", "maximum_weight", "maxweight"), "max_weight"),
    **dict.fromkeys(("weight", "current_weight", "holding", "holdings"), "current"),
    **dict.fromkeys(("costs", "transaction_cost", "trading_cost"), "cost"),
}
_AMOUNTS = {
    "shares": re.compile(
        r"((no|number)_of_)?(shares|units)(_held|_owned)?|(qty_)?quantity(_held)?|qty|position"
        r"|stück(zahl)?|anzahl|quantité|cantidad|quantità|aantal|antal|数量"
    ),
    "price": re.compile(
        r"(((last|latest|current|market|mkt|mark|close|closing|share|unit)_?)?price|last|close"
        r"|px_last|quote|(aktueller_)?kurs|cours|precio|prezzo|koers)"
        r"((_in)?_(usd|eur|gbp|chf|jpy|cad|aud))?"
    ),
    "lot_size": re.compile(r"lot_?sizes?|(board|round)_?lot(_size)?|trading_unit"),
}
# The hints only lead to advice. That for the price avoids headings for what was once paid.
_AMOUNT_HINTS = {
    "shares": "shares(?!_out)|quant|qty",
    "price": "^(?!.*(cost|av(era)?g|paid|purchas|buy|open|entry|ch(a?n)?g|target)).*price",
    "lot_size": "(^|_)lot",
}
_HINTS = {
    "min_weight": "lower|floor|(^|_)(min|lb)",
    "max_weight": "upper|limit|bound|ceiling|^cap$|(^|_)(max|ub)",
    "cost": "fee|spread|commission",
}
_NOT_HELD = "|".join([*_HINTS.values(), "target|bench|index|model|new|propos|ziel|soll|cible"])
_MISSPELT = 0.88  # similarity: max_wieght to max_weight is above it, currency to current below
_CLEAR_SHARE, _AGREEING = 0.05, 1.25  # a weight this large is rounded by less than this factor


class AssetRoles(NamedTuple):
    numbers: dict[str, int]  # fractions of the portfolio, and rates
    amounts: dict[str, int]  # shares, prices and lot sizes, which need a capital
    groups: list[int]
    averaged: list[int]  # a rule limits the portfolio's weighted average of these
    unused: list[int]


def decide_roles(layout: AssetLayout, in_rules: Collection[str], has_capital: bool) -> AssetRoles:
    """Follow `--columns`, and guess the rest from the headings.

    A column of numbers names groups only if one of its values is `in_rules`. If its heading is
    there, the column is averaged.
    """
    sheet, named = layout.sheet, layout.named
    width = max(len(sheet.rows[row]) for row in (*layout.assets, layout.top) if row >= 0)
    headers = [list(map(name_text, sheet.rows[layout.top]))] if layout.top >= 0 else []
    given = {role: column for role, column in named if role in (*NUMBERS, *CAPITAL_ROLES)}
    numbers: dict[str, int] = {}
    for role, wanted in given.items():
        if wanted != NONE:
            column = find_column(wanted, headers, width, sheet.source)
            if column in (layout.name, *numbers.values()):
                message = f"this column cannot be {role}={wanted}, because it has another role"
                raise sheet.error_at(max(layout.top, 0), column, message)
            numbers[role] = column
    amounts = {role: numbers.pop(role) for role in CAPITAL_ROLES if role in numbers}
    if amounts and not has_capital:
        role = next(iter(amounts))
        raise InputError(f"--columns {role}={given[role]} needs --capital")
    if "shares" in amounts and "current" in numbers:
        raise InputError("--columns names the holdings twice. Keep either shares or current")
    free = [at for at in range(width) if at not in (layout.name, *numbers.values())]
    if has_capital:
        unasked = [*given, *(["shares"] if "current" in numbers else [])]
        others = [at for at in free if at not in amounts.values()]
        amounts |= _amounts(layout, others, unasked)
    priced = [at for at in amounts.values() if layout.heading(at).casefold() in in_rules]
    free = [at for at in free if at not in amounts.values()]
    cells = {at: {layout.text(row, at).casefold() for row in layout.assets} for at in free}
    keys = {at: key_of(sheet.cell(layout.top, at)) if headers else "" for at in free}
    texts = [at for at in free if at not in layout.numeric and not all(map(is_missing, cells[at]))]
    is_statement = any(VALUE.fullmatch(keys[at]) for at in free if at in layout.numeric)
    is_statement |= "shares" in amounts
    for at, key in keys.items():
        role, heading = _SYNONYMS.get(key, ""), layout.heading(at)
        near = get_close_matches(key, NUMBERS, 1, _MISSPELT)
        if near and not role and near[0] not in given:
            flag = layout.flag(near[0], heading)
            message = f"the heading {heading!r} is not known: did you mean {near[0]}? If so, use"
            raise sheet.error_at(layout.top, at, f"{message} {flag}")
        is_paid = role == "cost" and is_statement and any(map(_is_large, cells[at]))
        fits = role and role not in given and not is_paid and (at not in texts or key == role)
        fits = fits and not (role == "current" and "shares" in amounts)
        if fits and numbers.setdefault(role, at) != at:
            raise _second_column(layout, role, at)
    codes = [at for at in free if at in layout.numeric and not cells[at].isdisjoint(in_rules)]
    codes = [at for at in codes if not _amount_role(layout, at)]
    spare = [at for at in free if at in layout.numeric and at not in (*codes, *numbers.values())]
    averaged = [at for at in spare if headers and layout.heading(at).casefold() in in_rules]
    spare = [at for at in spare if at not in averaged]
    if "current" not in given and "shares" not in amounts:
        candidates = {at: keys[at] for at in spare}
        numbers |= _current(layout, numbers.get("current"), candidates, has_capital)
    rest = [at for at in free if at not in numbers.values() and cells[at] != {""}]
    groups = [at for at in rest if at in codes or not (at in layout.numeric or keys[at] in NUMBERS)]
    unused = [at for at in rest if at not in (*groups, *averaged)]
    roles = AssetRoles(
        numbers=numbers, amounts=amounts, groups=groups, averaged=averaged + priced, unused=unused
    )
    _note_unused(layout, roles, has_capital)
    return roles


def _amount_role(layout: AssetLayout, column: int) -> str | None:
    """Return "shares", "price" or "lot_size" by the heading. Position counts only over counts."""
    heading = layout.heading(column)
    role = next((role for role in _AMOUNTS if _AMOUNTS[role].fullmatch(key_of(heading))), None)
    cells = [layout.text(row, column) for row in layout.assets]
    if "%" in heading or all(map(is_missing, cells)):
        return None
    if key_of(heading) == "position":
        is_count = column in layout.numeric and not re.search("[%$€£¥]", heading + "".join(cells))
        return role if is_count else None
    return role if column in layout.numeric or re.search("[0-9]", "".join(cells)) else None


def _amounts(layout: AssetLayout, free: list[int], unasked: list[str]) -> dict[str, int]:
    found: dict[str, int] = {}
    for at in free:
        role = _amount_role(layout, at)
        if role and role not in unasked and found.setdefault(role, at) != at:
            raise _second_column(layout, role, at)
    return found


def _second_column(layout: AssetLayout, role: str, column: int) -> InputError:
    flag = layout.flag(role, layout.heading(column))
    message = f"this is a second column for {role}. Choose one, for example with {flag}"
    return layout.sheet.error_at(layout.top, column, message)


def _is_plain(cell: Cell) -> bool:
    """Whether the cell is empty, a bare number or a percentage, and so could be a weight."""
    return is_missing(cell) or bool(re.fullmatch(r"[0-9]*[.,]?[0-9]+(e-[0-9]+)?\s*%?", str(cell)))


def _is_large(cell: str) -> bool:
    """Whether a cost is 1 or more. It is then the price paid for a position, and not a rate."""
    return "%" not in cell and bool(re.match(r"\D*[1-9]", cell.partition(".")[0]))


def _current(
    layout: AssetLayout, usual: int | None, spare: dict[int, str], has_capital: bool
) -> dict[str, int]:
    """Choose the column of holdings. `usual` is the one with a usual heading, if any.

    Weights are preferred to market values, unless they are by account or leave out some cash. With
    a capital the values are preferred, since the weights may be shares of another total.
    """
    weights = [at for at, key in spare.items() if WEIGHT.fullmatch(key)]
    values = [at for at, key in spare.items() if VALUE.fullmatch(key)]
    for at in [] if has_capital and values else weights if usual is None else [usual]:
        if not values:
            return {"current": at}
        shares = read_holdings(layout, at).shares
        valued = {row: s for row, s in read_holdings(layout, values[0]).shares.items() if s}
        is_whole = valued.keys() - layout.assets.keys() <= shares.keys()
        # A heading such as Holding may be over counts of shares, which do not match the values.
        ratios = [shares.get(row, 0) / each for row, each in valued.items() if each > _CLEAR_SHARE]
        agrees = max(ratios, default=0) <= _AGREEING * min(ratios, default=0)
        if sum(shares.values()) <= MAX_WEIGHT_SUM and is_whole and agrees:
            return {"current": at}
    whole = values or [
        at
        for at, key in spare.items()
        if not re.search(_NOT_HELD, key)
        and _amount_role(layout, at) not in ("price", "lot_size")
        and all(_is_plain(layout.sheet.cell(row, at)) for row in layout.assets)
        and (own := read_holdings(layout, at)).is_whole
        and len({*own.shares.values()}) > 1
    ]
    if whole and (len(whole) > 1 or not values):
        why = "its heading says value" if values else "it adds up to 100 %"
        layout.notes.warn(
            f"{layout.heading(whole[0])} was read as the holdings, because {why}. If that is "
            f"wrong, name another column, or use {layout.flag('current', NONE)}"
        )
    return {"current": whole[0]} if whole else {}


def _note_unused(layout: AssetLayout, roles: AssetRoles, has_capital: bool) -> None:
    named, notes = layout.named, layout.notes
    taken = {*roles.numbers, *roles.amounts}
    has_holdings = bool(taken & {"current", "shares"}) or NamedColumn("current", NONE) in named
    hints = dict(_HINTS)
    if has_capital:
        hints |= {role: hint for role, hint in _AMOUNT_HINTS.items() if (role, NONE) not in named}
    plain, need_capital = [], []
    for at in (at for at in roles.unused if at in layout.numeric):
        heading = layout.heading(at)
        role = next((role for role in hints if re.search(hints[role], key_of(heading))), None)
        if not has_capital and _amount_role(layout, at):
            need_capital.append(heading)
        elif role and role not in taken:
            flag = layout.flag(role, heading)
            notes.warn(f"The numbers under {heading} are not used. To apply them, use {flag}")
        else:
            plain.append(heading)
    if need_capital:
        tell = notes.add if has_holdings else notes.warn
        tell(f"The numbers under {' and '.join(need_capital)} are used only with --capital.")
    if plain and not has_holdings:
        notes.warn(
            f"The numbers under {' and '.join(plain)} are not used. To use a column, name it in a "
            "--limit, or give it the role current, cost, min_weight or max_weight with --columns "
            "ROLE=HEADING."
        )
