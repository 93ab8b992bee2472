"""Reads the portfolios that another program computed.

The file is a long table, with a row for each held asset, or a matrix, with a row for each
portfolio. See docs/compare/outside-results.md.
"""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.catalog import Instance
from foliobench.markets.files.cell_table import choose_mark, number_at
from foliobench.markets.files.numbers import Cell, decimal_mark, is_missing, looks_like_number
from foliobench.markets.files.sheet import Sheet
from foliobench.model import Market, Portfolio
from foliobench.model.names import find_name
from foliobench.plans.suite import Suite

_KEYS = ("instance", "cardinality", "point", "seed", "portfolio", "asset", "weight")
_DETAILS = ("seconds", "evaluations", "level")
_IGNORED = ("", "unnamed", "form", "status", "return", "variance", "risk", "objective")
_ALIASES = {"market": "instance", "ticker": "asset", "weights": "weight"}
_LARGEST = {"seed": 2**31 - 1, "evaluations": 2**63 - 1}  # the database's integer types
# Asset numbers look off by one if adding 1 leaves less than this share of the excess risk. An
# optimised portfolio is many times nearer to the frontier than the same weights on other assets.
_SHIFTED_RISK_RATIO = 0.25
_ZERO_WEIGHT = 1e-8  # QP solvers leave weights up to this size in place of zeros

_log = logging.getLogger(__name__)


@dataclass
class ImportedPortfolio:
    """One portfolio of the file. `weights` are by asset position, and `line` is its first line."""

    line: int
    instance: Instance
    point: int | None
    seed: int
    level: float | None
    seconds: float = 0.0
    evaluations: int | None = None
    weights: dict[int, float] = field(default_factory=dict)


class _Header(NamedTuple):
    cells: list[Cell]
    keys: dict[str, int]  # the column of each heading that we know
    assets: dict[int, str]  # the other headings, by column


class WeightsFile:
    def __init__(self, sheet: Sheet, instances: Sequence[Instance], options: Suite) -> None:
        self._sheet, self._instances = sheet, instances
        self._markets = {each.market.name: each.market for each in instances}
        self._names = {name for each in instances for name in each.market.assets}
        self._header, self._rows = self._find_table()
        self.keys = self._header.keys
        cells = [cell for row in self._rows for cell in sheet.rows[row]]
        # --decimal may be meant for the market's file, so this file's own mark comes first.
        self._mark = decimal_mark(cells)[0] or choose_mark(sheet, cells, options)
        if options.form == "frontier" and "point" in self.keys:
            # A whole frontier is one point, so several point numbers must number its portfolios.
            are_several = len({self._text(row, "point") for row in self._rows}) > 1
            column = self.keys.pop("point")
            if are_several:
                self.keys.setdefault("portfolio", column)

    def entries(self) -> list[ImportedPortfolio]:
        entries = self._grouped(self._rows)
        if "asset" in self.keys and "point" not in self.keys:
            self._refuse_unclear_groups(entries)
        if "asset" in self.keys and _look_shifted(entries):
            _log.warning(
                "%s: most portfolios would be far better with 1 added to each asset's number. If "
                "you numbered the assets from 0, number them from 1 and import the file again.",
                self._sheet.source,
            )
        return entries

    def _refuse_unclear_groups(self, entries: list[ImportedPortfolio]) -> None:
        """Refuses a long table whose rows cannot be grouped into portfolios with certainty.

        A portfolio whose weights add up to less than 1 would take rows from the next one. Read from
        the end, it takes them from the previous one, so the two readings differ.
        """
        if "portfolio" not in self.keys and any(e.instance.constraints.max_cash for e in entries):
            raise InputError(
                f"{self._sheet.source}: cash is allowed, so the weights need not add up to 1, and "
                "it is unclear where each portfolio starts. Add a `portfolio` column"
            )
        backward = {_held(each) for each in self._grouped(self._rows[::-1])}
        if unclear := [each for each in entries if _held(each) and _held(each) not in backward]:
            worst = max(unclear, key=lambda each: abs(sum(each.weights.values()) - 1))
            raise InputError(
                f"{self._sheet.source}, line {worst.line}: the weights from here add up to "
                f"{sum(worst.weights.values()):.6g}, so it is unclear where each portfolio starts. "
                "Add a `portfolio` column that says which rows belong together"
            )

    def _grouped(self, rows: list[int]) -> list[ImportedPortfolio]:
        found: dict[object, ImportedPortfolio] = {}
        is_long, previous, block = "asset" in self.keys, None, 0
        for row in rows:
            line, instance = self._sheet.lines[row], self._instance(row)
            point, seed = self._integer(row, "point"), self._integer(row, "seed") or 0
            name = point if "point" in self.keys else self._text(row, "portfolio")
            place, entry = (instance, seed, name), found.get((previous, block))
            weights = self._weights(row, instance.market)
            if "point" not in self.keys and not (is_long and name):
                # Without names, the next portfolio starts where the last one is fully invested.
                if not is_long or place != previous or (entry and _is_complete(entry, weights)):
                    block += 1
            elif not is_long and (place, block) in found:
                first = found[place, block].line
                raise self._error(row, f"line {first} has the same point. Add a `seed` column")
            previous, level = place, self._number(row, "level")
            new = ImportedPortfolio(
                line=line, instance=instance, point=point, seed=seed, level=level
            )
            entry = found.setdefault((place, block), new)
            if twice := entry.weights.keys() & weights.keys():
                asset = instance.market.assets[min(twice)]
                message = f"asset {asset} is already in the portfolio that starts on line"
                raise self._error(row, f"{message} {entry.line}. Is a `seed` column missing?")
            entry.weights |= weights
            entry.seconds = max(entry.seconds, self._number(row, "seconds") or 0.0)
            entry.evaluations = self._integer(row, "evaluations") or entry.evaluations
        return list(found.values())

    def _find_table(self) -> tuple[_Header, list[int]]:
        sheet = self._sheet
        rows = [at for at, cells in enumerate(sheet.rows) if not re.match("[#%] ", str(cells[0]))]
        top = next((row for row in rows if self._is_header(sheet.rows[row])), None)
        header = self._read_header([] if top is None else sheet.rows[top])
        rows = [
            row for row in rows if (top is None or row > top) and sheet.rows[row] != header.cells
        ]
        numeric = [row for row in rows if self._is_data(sheet.rows[row])]
        if not numeric:
            raise InputError(f"{sheet.source} has no rows of weights")
        start = numeric[0] if top is None else rows[0]
        if top is None and start and len(sheet.rows[start - 1]) >= len(sheet.rows[start]):
            message = "expected the headings `asset` and `weight`, or the names of the assets of"
            raise self._error(start - 1, f"{message} {', '.join(self._markets)}")
        if rows[-1] > numeric[-1]:
            last = sheet.lines[numeric[-1]]
            _log.info(
                "%s: the lines after line %d have no numbers, so they are ignored.",
                sheet.source,
                last,
            )
        for column, name in header.assets.items():
            if "asset" not in header.keys and list(header.assets.values()).count(name) > 1:
                raise sheet.error_at(top or 0, column, f"more than one column is headed {name!r}")
        return header, [row for row in rows if start <= row <= numeric[-1]]

    def _is_data(self, cells: list[Cell]) -> bool:
        has_numbers = len(cells) > 1 and any(map(looks_like_number, cells))
        return has_numbers or looks_like_number(cells[0]) or cells[0] in self._markets

    def _read_header(self, cells: list[Cell]) -> _Header:
        header = _Header(cells, {}, {})
        for column, text in enumerate(map(_as_text, cells)):
            word = re.sub(r"\(.*\)|[\W\d_]", "", text).lower()
            word = _ALIASES.get(word, word)
            is_numbered = text[-1:].isdigit() and word != "unnamed"
            if text in self._names or is_numbered or word not in _KEYS + _DETAILS + _IGNORED:
                header.assets[column] = text
            elif header.keys.setdefault(word, column) != column and word not in _IGNORED:
                raise InputError(f"{self._sheet.source} has more than one column headed {word!r}")
        return header

    def _is_header(self, cells: list[Cell]) -> bool:
        _, keys, assets = self._read_header(cells)
        if "asset" in keys:
            return "weight" in keys
        names = list(assets.values())
        known = self._names.intersection(names)
        is_data = any(cell in self._markets or _as_text(cell) == "0" for cell in cells)
        return _are_numbered(names) or (2 * len(known) > len(names) > 1 and not is_data)

    def _instance(self, row: int) -> Instance:
        markets, sheet = list(self._markets.values()), self._sheet
        choices = ", ".join(f"{each.name} ({each.size} assets)" for each in markets)
        names, cells = list(self._header.assets.values()), len(sheet.rows[row])
        if "instance" in self.keys:
            name = self._text(row, "instance")
            markets = [each for each in markets if name.lower() == each.name.lower()]
            markets = [self._markets[name]] if name in self._markets else markets
            complaint = (
                f"the market {name!r} is not among {choices}. Add --instance with its name or file"
            )
        elif not self._header.cells or ("asset" not in self.keys and _are_numbered(names)):
            fewest, most = len(names) or cells, len(names) or sheet.widths[sheet.lines[row]]
            markets = [each for each in markets if fewest <= each.size <= most]
            complaint = (
                f"expected a weight for each asset of {choices}, got {fewest} columns. Name the "
                "market with --instance, and give any other columns a header"
            )
            if any(each.size == len(self._rows) for each in self._markets.values()):
                complaint += ". If each column is a portfolio, transpose the matrix"
        if not markets:
            raise self._error(row, complaint)
        if len(markets) > 1:
            raise self._error(
                row, f"this row could belong to any of {choices}. Name its market with --instance"
            )
        found = [each for each in self._instances if each.market is markets[0]]
        if "cardinality" in self.keys:
            count = self._integer(row, "cardinality")
            found = [each for each in found if each.constraints.cardinality == count]
            if not found:
                raise self._error(row, f"this row needs --cardinality {count or 'none'}")
        if len(found) > 1:
            raise self._error(row, "with several values of K, add a `cardinality` column")
        return found[0]

    def _weights(self, row: int, market: Market) -> dict[int, float]:
        sheet, (headings, keys, columns) = self._sheet, self._header
        if headings and len(sheet.rows[row]) > len(headings):
            raise self._error(row, f"expected {len(headings)} cells, got {len(sheet.rows[row])}")
        if "asset" in keys:
            name, weight = self._text(row, "asset"), self._value(row, keys["weight"])
            if weight is None and not is_missing(name):
                raise self._error(row, f"asset {name} has no weight")
            return {} if weight is None else {self._position(row, market, name): weight}
        names, width = list(columns.values()), sheet.widths[sheet.lines[row]]
        needed = len(headings) - max(len(names) - market.size, 0)
        if sheet.separator and width < needed:
            raise self._error(row, f"expected {needed} cells, got {width}")
        in_order = not headings or (len(names) >= market.size and _are_numbered(names))
        in_order &= not (names and set(market.assets) <= set(names) and names[0] in market.assets)
        weights = {}
        for place, column in enumerate(columns or range(market.size)):
            if weight := self._value(row, column):
                if in_order and place >= market.size:
                    raise sheet.error_at(
                        row, column, f"{market.name} has only {market.size} assets"
                    )
                weights[place if in_order else self._position(row, market, names[place])] = weight
        return weights

    def _position(self, row: int, market: Market, name: str) -> int:
        """Finds an asset by name, or by its number from 1 if no asset is named by a number."""
        if name in market.assets:
            return market.assets.index(name)
        if name == "0":
            raise self._error(row, "assets are numbered from 1, not from 0. Add 1 to each number")
        if name.isdecimal() and 1 <= int(name) <= market.size:
            if not any(map(str.isdecimal, market.assets)):
                return int(name) - 1
        elif name.isdecimal() and market.assets[-1] == str(market.size):
            raise self._error(row, f"{market.name} has assets 1 to {market.size}, and no {name}")
        return find_name(name, market.assets, str(self._error(row, f"{market.name} has no asset")))

    def _text(self, row: int, key: str) -> str:
        return _as_text(self._sheet.cell(row, self.keys[key])) if key in self.keys else ""

    def _value(self, row: int, column: int) -> float | None:
        value, percent = number_at(self._sheet, row, column, self._mark)
        if percent or (self._header.cells and "%" in str(self._header.cells[column])):
            value /= 100
        return None if math.isnan(value) else value

    def _number(self, row: int, key: str) -> float | None:
        value = self._value(row, self.keys[key]) if key in self.keys else None
        if value is not None and value < 0 and key != "level":
            raise self._error(row, f"`{key}` cannot be negative, got {value:g}")
        return value

    def _integer(self, row: int, key: str) -> int | None:
        value = self._number(row, key)
        if value is None and (key not in self.keys or key in ("cardinality", "evaluations")):
            return None
        if value is None or not value.is_integer():
            raise self._error(row, f"`{key}` must be a whole number, got {self._text(row, key)!r}")
        if value > _LARGEST.get(key, math.inf):
            raise self._error(row, f"`{key}` can be {_LARGEST[key]} at most, got {value:.0f}")
        return int(value)

    def _error(self, row: int, message: str) -> InputError:
        return InputError(f"{self._sheet.source}, line {self._sheet.lines[row]}: {message}")


def _as_text(cell: Cell) -> str:
    """The cell as text, with 3.0 written as 3, and without the quote that escapes a formula."""
    text = str(cell)
    if re.fullmatch(r"[0-9]+[.,]0+|[0-9][.,]?[0-9]*[eE]\+0+[0-9]", text):
        return f"{float(text.replace(',', '.')):.15g}"
    return re.sub("^'(?=[-=+@])", "", text)


def _are_numbered(names: list[str]) -> bool:
    """Whether these are the default headings of MATLAB (Var1, Var2, …) or pandas (0, 1, …)."""
    stem = names[0][:-1] if names else ""
    series = ([f"{stem}{start + step}" for step in range(len(names))] for start in (0, 1))
    return len(names) > 1 and names != ["0", "1"] and not stem[:1].isdigit() and names in series


def _is_complete(entry: ImportedPortfolio, following: dict[int, float]) -> bool:
    """Whether the `following` weight would repeat an asset, or take the sum further from 1."""
    is_repeat = bool(entry.weights.keys() & following.keys())
    weight = sum(following.values())
    return is_repeat or (weight > _ZERO_WEIGHT and sum(entry.weights.values()) + weight / 2 > 1)


def _held(entry: ImportedPortfolio) -> frozenset[tuple[int, float]]:
    return frozenset(each for each in entry.weights.items() if each[1] > _ZERO_WEIGHT)


def _look_shifted(entries: list[ImportedPortfolio]) -> bool:
    """Whether the assets seem to be numbered from 0.

    If no portfolio holds asset 0, the only sign is that most would be far better with 1 added.
    """

    def excess_risk(entry: ImportedPortfolio, shift: int) -> float:
        market, frontier = entry.instance.market, entry.instance.frontier
        assets, weights = np.array(list(entry.weights)), np.array(list(entry.weights.values()))
        held = Portfolio.of(market, (assets + shift) % market.size, weights.clip(0, 1))
        least = np.interp(held.mean_return, frontier.returns[::-1], frontier.variances[::-1])
        return abs(held.variance - float(least))

    votes = [
        excess_risk(e, 1) < _SHIFTED_RISK_RATIO * excess_risk(e, 0) for e in entries if e.weights
    ]
    return 2 * sum(votes) > len(votes)
