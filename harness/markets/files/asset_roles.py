"""The one step that decides what each column of a table of assets is for."""

import re
from collections.abc import Collection
from difflib import get_close_matches
from typing import NamedTuple

from foliobench.markets.files.asset_layout import AssetLayout, key_of, text_of
from foliobench.markets.files.holdings import MOST_HELD, VALUE, WEIGHT, read_holdings
from foliobench.markets.files.numbers import Cell, is_missing
from foliobench.markets.files.roles import NONE, Named, as_flag, find_column

NUMBERS = ("min_weight", "max_weight", "current", "cost")
_SYNONYMS = {
    **{role: role for role in NUMBERS},
    **dict.fromkeys(("min", "minimum", "minimum_weight", "minweight"), "min_weight"),
    **dict.fromkeys(("max", "maximum", "maximum_weight", "maxweight"), "max_weight"),
    **dict.fromkeys(("weight", "current_weight", "holding", "holdings"), "current"),
    **dict.fromkeys(("costs", "transaction_cost", "trading_cost"), "cost"),
}
_HINTS = {  # only for advice
    "min_weight": "lower|floor|(^|_)(min|lb)",
    "max_weight": "upper|limit|bound|ceiling|^cap$|(^|_)(max|ub)",
    "cost": "fee|spread|commission",
}
_NOT_HELD = "|".join([*_HINTS.values(), "target|bench|index|model|new|propos|ziel|soll|cible"])
_MISSPELT = 0.88  # max_wieght is this like max_weight, and currency is less like current
_CLEAR_SHARE, _AGREEING = 0.05, 1.25  # a weight this large is rounded by less than this factor


class Roles(NamedTuple):
    numbers: dict[str, int]
    groups: list[int]
    averaged: list[int]
    unused: list[int]


def decide_roles(layout: AssetLayout, named: list[Named], in_rules: Collection[str]) -> Roles:
    """A column of numbers names groups only if one of them is `in_rules`.

    If its heading is there, a rule limits its weighted average.
    """
    sheet = layout.sheet
    width = max(len(sheet.rows[row]) for row in (*layout.assets, layout.top) if row >= 0)
    headers = [list(map(text_of, sheet.rows[layout.top]))] if layout.top >= 0 else []
    given = {role: column for role, column in named if role in NUMBERS}
    numbers: dict[str, int] = {}
    for role, wanted in given.items():
        if wanted != NONE:
            column = find_column(wanted, headers, width, sheet.source)
            if column in (layout.name, *numbers.values()):
                raise sheet.fault(max(layout.top, 0), column, f"{role}={wanted} has another role")
            numbers[role] = column
    free = [at for at in range(width) if at not in (layout.name, *numbers.values())]
    cells = {at: {text_of(sheet.cell(row, at)).casefold() for row in layout.assets} for at in free}
    keys = {at: key_of(sheet.cell(layout.top, at)) if headers else "" for at in free}
    texts = [at for at in free if at not in layout.numeric and not all(map(is_missing, cells[at]))]
    is_statement = any(VALUE.fullmatch(keys[at]) for at in free if at in layout.numeric)
    for at, key in keys.items():
        role, heading = _SYNONYMS.get(key, ""), layout.heading(at)
        near = get_close_matches(key, NUMBERS, 1, _MISSPELT)
        if near and not role and near[0] not in given:
            message = f"cannot tell what {heading!r} is: did you mean {near[0]}? If so, say"
            raise sheet.fault(layout.top, at, f"{message} {advice(named, near[0], heading)}")
        is_paid = role == "cost" and is_statement and any(map(_is_large, cells[at]))
        fits = role and role not in given and not is_paid and (at not in texts or key == role)
        if fits and numbers.setdefault(role, at) != at:
            message = f"a second column for {role}: choose one, as in"
            raise sheet.fault(layout.top, at, f"{message} {advice(named, role, heading)}")
    codes = [at for at in free if at in layout.numeric and not cells[at].isdisjoint(in_rules)]
    spare = [at for at in free if at in layout.numeric and at not in (*codes, *numbers.values())]
    averaged = [at for at in spare if headers and layout.heading(at).casefold() in in_rules]
    spare = [at for at in spare if at not in averaged]
    if "current" not in given:
        numbers |= _current(layout, numbers.get("current"), {at: keys[at] for at in spare}, named)
    rest = [at for at in free if at not in numbers.values() and cells[at] != {""}]
    groups = [at for at in rest if at in codes or not (at in layout.numeric or keys[at] in NUMBERS)]
    roles = Roles(numbers, groups, averaged, [at for at in rest if at not in (*groups, *averaged)])
    _note_unused(layout, roles, named)
    return roles


def advice(named: list[Named], role: str, column: str) -> str:
    return as_flag([*(each for each in named if each.role != role), Named(role, column)])


def _is_plain(cell: Cell) -> bool:
    """Neither a word nor money, of which any column would add up to 100 % of itself."""
    return is_missing(cell) or bool(re.fullmatch(r"[0-9]*[.,]?[0-9]+(e-[0-9]+)?\s*%?", str(cell)))


def _is_large(cell: str) -> bool:
    """Such a cost is what was paid for a position, and no rate."""
    return "%" not in cell and bool(re.match(r"\D*[1-9]", cell.partition(".")[0]))


def _current(
    layout: AssetLayout, usual: int | None, spare: dict[int, str], named: list[Named]
) -> dict[str, int]:
    """Weights go before market values, unless they are by account or leave some of the cash out."""
    weights = [at for at, key in spare.items() if WEIGHT.fullmatch(key)]
    values = [at for at, key in spare.items() if VALUE.fullmatch(key)]
    for at in weights if usual is None else [usual]:
        if not values:
            return {"current": at}
        shares = read_holdings(layout, at).shares
        valued = {row: s for row, s in read_holdings(layout, values[0]).shares.items() if s}
        is_whole = valued.keys() - layout.assets.keys() <= shares.keys()
        # Under a heading such as Holding there may be counts of shares, which the values belie.
        ratios = [shares.get(row, 0) / each for row, each in valued.items() if each > _CLEAR_SHARE]
        agrees = max(ratios, default=0) <= _AGREEING * min(ratios, default=0)
        if sum(shares.values()) <= MOST_HELD and is_whole and agrees:
            return {"current": at}
    whole = values or [
        at
        for at, key in spare.items()
        if not re.search(_NOT_HELD, key)
        and all(_is_plain(layout.sheet.cell(row, at)) for row in layout.assets)
        and (own := read_holdings(layout, at)).is_whole
        and len({*own.shares.values()}) > 1
    ]
    if whole and (len(whole) > 1 or not values):
        why = "its heading says value" if values else "it adds up to 100 %"
        layout.doubts.append(
            f"{layout.heading(whole[0])} was taken for the holdings, as {why}. If it is not, name "
            f"another column, or say {advice(named, 'current', NONE)}"
        )
    return {"current": whole[0]} if whole else {}


def _note_unused(layout: AssetLayout, roles: Roles, named: list[Named]) -> None:
    lacks_holdings = "current" not in roles.numbers and Named("current", NONE) not in named
    plain = []
    for heading in (layout.heading(at) for at in roles.unused if at in layout.numeric):
        role = next((role for role in _HINTS if re.search(_HINTS[role], key_of(heading))), None)
        if role and role not in roles.numbers:
            flag = advice(named, role, heading)
            layout.doubts.append(
                f"the numbers under {heading} are unused. To apply them, say {flag}"
            )
        else:
            plain.append(heading)
    if plain and lacks_holdings:
        layout.doubts.append(
            f"to use the numbers under {' or '.join(plain)}, say --columns ROLE=HEADING with the "
            "role current, cost, min_weight or max_weight, or name the column in a --limit"
        )
