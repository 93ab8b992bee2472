"""Reading a column of weights or market values as each row's share of the portfolio."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from foliobench.errors import InputError
from foliobench.markets.files.asset_layout import AssetLayout, is_text, key_of
from foliobench.markets.files.numbers import decimal_mark, is_missing, parse_number
from foliobench.prose import abridged

MAX_WEIGHT_SUM = 1.03  # a dozen weights that were rounded to whole percents can add up to this
_NEARLY_ALL = 0.9  # weights that add up to this much are a whole portfolio, less its cash
_TOTAL_ERROR = 0.002  # relative: a stated total and the sum of its rounded rows differ by less

WEIGHT = re.compile(
    r"(portfolio_|current_)?(weight(ing)?|allocation|gewicht(ung)?|anteil|poids|pondération|peso"
    r"|weging|vikt|权重|比率|構成比)(_in|_pct|_percent)?"
    r"|(percent_?|pct_)?(of_?)(total_|net_)?(acc(oun)?t|funds?|portfolio|assets|nav)(_of_account)?"
)
VALUE = re.compile(
    r"((market|mkt|current|position|total)_?val(ue)?|value|(markt|kurs)?wert|valorisation"
    r"|valeur(_de_marché)?|valor(_de_mercado)?|controvalore|(markt)?waarde|市值|評価額)"
    r"(_market_value|(_in)?_(usd|eur|gbp|chf|jpy|cad|aud))?"
)
TOTAL = re.compile(
    r"(?i)\b((sub|zwischen)?(totals?|summe)|sum|totale|totaal|gesamt\w*|合计|合計|итого)\b"
)
_CASH = re.compile(
    r"(?i:^(\w{3} )?cash(\b|_)|money market|^pending activity|^us dollar|liquidit|liquidez"
    r"|^(kasse|barmittel|bargeld|espèces|efectivo|现金|現金))|^(USD|EUR|GBP|CHF|JPY|CAD|AUD)$|\*\*$"
)
_TICKER = re.compile(r"[-./A-Z0-9]+")


class Holdings(NamedTuple):
    shares: dict[int, float]  # by row, without the rows of totals
    totals: list[int]
    unit: str = ""  # in words, if it had to be guessed
    is_doubtful: bool = False  # whether that guess deserves a warning
    worth: float | None = None  # of all rows, if the numbers are market values

    @property
    def is_whole(self) -> bool:
        return abs(sum(self.shares.values()) - 1) <= MAX_WEIGHT_SUM - 1


def percent(value: float) -> float:
    """Divide by 100, so that 7 % becomes exactly the number that 0.07 would be."""
    return float(f"{value / 100:.15g}")


def read_numbers(
    layout: AssetLayout,
    column: int,
    rows: list[int],
    is_money: bool = False,
    mark: str | None = None,
) -> dict[int, float]:
    """Return the numbers by row. A percentage becomes a fraction, and <0.01% becomes 0."""
    sheet, numbers = layout.sheet, {}
    cells = {row: cell for row in rows if not is_missing(cell := sheet.cell(row, column))}
    mark, ambiguous = (mark, None) if mark else decimal_mark(cells.values())[:2]
    if is_money and not mark:
        mark = decimal_mark(sheet.cell(row, at) for row in rows for at in layout.numeric)[0]
    # As money, 1,234 is over a thousand. As a weight, it has a decimal comma.
    mark = mark or ("," if ("." if is_money else ",") in (ambiguous or "") else ".")
    for row, cell in cells.items():
        try:
            value, has_sign = parse_number(0.0 if str(cell).startswith("<0") else cell, mark)
            numbers[row] = percent(value) if has_sign else value
        except ValueError:
            # Only a remark is skipped, which has no digit or no name. A holding must not be lost.
            is_holding = re.search("[0-9]", str(cell)) and sheet.cell(row, layout.name) != ""
            if row in layout.assets or (is_holding and len(sheet.rows[row]) > 1):
                raise sheet.error_at(row, column, f"expected a number, got {cell!r}") from None
    return numbers


def read_holdings(layout: AssetLayout, column: int, is_given: bool = False) -> Holdings:
    """Guess the column's unit, and return its shares. If no unit fits, they add up to over 1."""
    sheet, heading = layout.sheet, layout.heading(column)
    cells = {row: str(sheet.cell(row, column)) for row in layout.rows}
    signed = {row for row, cell in cells.items() if "%" in cell}
    says_percent = bool(re.search("(?i)%|percent|pct", heading))
    has_currency = any(re.search("[$€£¥]", cell) for cell in cells.values())
    is_money = bool(has_currency or VALUE.fullmatch(key_of(heading))) and not says_percent
    numbers, totals = without_totals(layout, read_numbers(layout, column, layout.rows))
    total = sum(value for row, value in numbers.items() if row not in signed)
    is_nearly_100 = _NEARLY_ALL <= total / 100 <= MAX_WEIGHT_SUM
    is_small = total / 100 < _NEARLY_ALL
    several = sum(value > 1 for value in numbers.values()) > 1
    if is_given and not (says_percent or is_nearly_100) and max(numbers.values(), default=0) > 1:
        is_money |= not (is_small and WEIGHT.fullmatch(key_of(heading)))
    if is_money and not signed:
        numbers, totals = without_totals(layout, read_numbers(layout, column, layout.rows, True))
        if (total := sum(numbers.values())) <= 0:
            raise InputError(
                f"{sheet.source}: the values under {heading} must add up to more than 0, but they "
                f"add up to {total:g}"
            )
        shares = {row: value / total for row, value in numbers.items()}
        is_doubtful = is_small or bool(re.search("(?i)weight|bps", heading))
        unit = f"market values, which add up to {total:,.2f}"
        return Holdings(shares, totals, unit=unit, is_doubtful=is_doubtful, worth=total)
    # A workbook stores 30 % as 0.3, whatever its heading says.
    is_fraction = sheet.formatted_as == "returns" or _NEARLY_ALL <= total <= MAX_WEIGHT_SUM
    if is_nearly_100 or (says_percent and not is_fraction) or (is_small and several):
        shares = {row: each if row in signed else percent(each) for row, each in numbers.items()}
        is_doubtful = 0 < total <= 1 if says_percent else is_small
        return Holdings(shares, totals, "percentages" if total else "", is_doubtful)
    return Holdings(numbers, totals)


def is_cash(layout: AssetLayout, row: int) -> bool:
    """Whether a cell marks the row as cash. A word that an asset's row has too does not count."""
    sheet = layout.sheet
    return any(
        _CASH.search(str(cell))
        and (at == layout.name or not _TICKER.fullmatch(str(cell)))
        and all(sheet.cell(other, at) != cell for other in layout.assets)
        for at, cell in enumerate(sheet.rows[row])
    )


def sum_by_asset(layout: AssetLayout, column: int, by_row: Mapping[int, float]) -> dict[str, float]:
    """Add up the rows of each asset of the market, and refuse a short position."""
    held: dict[str, float] = {}
    for row, name in layout.assets.items():
        if row in by_row:
            if name in held:
                layout.notes.add(f"The rows of {name} were added up.")
            held[name] = held.get(name, 0.0) + by_row[row]
    for row, name in layout.assets.items():
        if held.get(name, 0) < 0:
            raise short_error(layout, row, column)
    return held


def short_error(layout: AssetLayout, row: int, column: int) -> InputError:
    message = f"{layout.assets[row]} is held short, but holdings cannot be negative"
    return layout.sheet.error_at(row, column, message)


def note_totals(layout: AssetLayout, totals: list[int]) -> None:
    if totals:
        layout.notes.add(f"Rows of totals were left out: {abridged([*map(layout.label, totals)])}.")


def warn_not_held(layout: AssetLayout, column: int, names: list[str]) -> None:
    if names:
        heading = layout.heading(column)
        layout.notes.warn(f"Rows with no number under {heading} are not held: {abridged(names)}.")


def without_totals(
    layout: AssetLayout, numbers: dict[int, float]
) -> tuple[dict[int, float], list[int]]:
    """Separate the rows of totals. They are called so, or have no ticker and sum other rows."""
    kept: dict[int, float] = {}
    totals, section, everything = [], list[float](), sum(numbers.values())
    for row, value in numbers.items():
        if row not in layout.assets:
            label, name = layout.label(row), str(layout.sheet.cell(row, layout.name))
            has_word = any(
                TOTAL.search(str(each)) for each in layout.sheet.rows[row] if is_text(each)
            )
            has_name = not is_missing(name) and _TICKER.fullmatch(name) and not TOTAL.search(name)
            sums = [sum(kept.values()), sum(section), everything - value]
            adds_up = any(math.isclose(value, each, rel_tol=_TOTAL_ERROR) for each in sums)
            is_plausible = has_word or (len(section) != 1 and not is_cash(layout, row))
            if TOTAL.fullmatch(re.sub(r"(?i)^(grand|account|portfolio) |:$", "", label)) or (
                value and adds_up and is_plausible and not has_name
            ):
                totals.append(row)
                if not has_word and not label.startswith("line "):
                    layout.notes.warn(
                        f"{label} equals the sum of other rows, so it was left out as their total."
                    )
                section = []
                continue
        kept[row] = value
        section.append(value)
    return kept, totals
