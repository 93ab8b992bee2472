"""Finding the column of names, the header and the rows in a table of assets."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from foliobench.errors import InputError
from foliobench.markets.files.notes import Notes
from foliobench.markets.files.numbers import Cell, is_missing, looks_like_number
from foliobench.markets.files.roles import NamedColumn, as_flag, columns_for, find_column
from foliobench.markets.files.sheet import Sheet
from foliobench.model.names import find_name

TICKER_HEADINGS = ("asset", "assets", "ticker", "symbol")
NAME_HEADINGS = (*TICKER_HEADINGS, "permno", "security", "stock", "name")  # the best comes first


@dataclass
class AssetLayout:
    """Where a table of assets is in its sheet, and the notes for the user about it."""

    sheet: Sheet
    named: list[NamedColumn]  # the entries of --columns
    name: int  # the column of names
    assets: dict[int, str]  # by row, where it names one of the market's
    numeric: list[int]
    top: int = -1  # the header's row, if there is one
    rows: list[int] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)

    def flag(self, role: str, column: str) -> str:
        """Return the user's --columns, changed so that `column` has that role."""
        others = (each for each in self.named if each.role != role)
        return as_flag([*others, NamedColumn(role, column)])

    def text(self, row: int, column: int) -> str:
        return name_text(self.sheet.cell(row, column))

    def heading(self, column: int) -> str:
        """Return the column's heading if that is unique, and otherwise its number."""
        header = self.sheet.rows[self.top] if self.top >= 0 else []
        own = header[column] if column < len(header) else ""
        return name_text(own) if own != "" and header.index(own) == column else str(column + 1)

    def label(self, row: int) -> str:
        """Return what to call the row in a message: its name, other text or its line."""
        cells = [self.sheet.cell(row, self.name), *self.sheet.rows[row]]
        label = next(filter(is_text, cells), f"line {self.sheet.lines[row]}")
        return name_text(label if is_missing(cells[0]) else cells[0])

    def is_header(self, row: int) -> bool:
        """Whether the row has words where the assets have numbers."""
        words = sum(is_text(self.sheet.cell(row, column)) for column in self.numeric)
        is_wide = len(self.sheet.rows[row]) > 1
        return row not in self.assets and is_wide and 2 * words >= len(self.numeric)


def key_of(heading: Cell) -> str:
    return re.sub(r"[\W_]+", "_", str(heading).casefold()).strip("_")


def name_text(cell: Cell) -> str:
    """Return the cell as text. A whole number loses the ".0" that pandas may have added."""
    return re.sub(r"^([0-9]+)\.0$", r"\1", cell) if isinstance(cell, str) else f"{cell:.15g}"


def is_text(cell: Cell) -> bool:
    return not (is_missing(cell) or looks_like_number(cell) or str(cell).startswith("<"))


def asset_finder(names: Sequence[str]) -> Callable[[Cell], str | None]:
    """Return a function that finds a cell's asset. BRK.B finds BRK-B, if nothing else fits."""

    def forms(name: str) -> list[str]:
        bare = name if looks_like_number(name) else re.sub(r'[-./*" ]', "", name)
        return [name, f"folded {name.casefold()}", f"bare {bare.casefold()}"]

    uses = Counter(form for name in names for form in forms(name))
    known = {form: name for name in names for form in forms(name) if uses[form] == 1}
    return lambda cell: next(
        (known[each] for each in forms(name_text(cell)) if each in known), None
    )


def locate(sheet: Sheet, names: Sequence[str], named: list[NamedColumn]) -> AssetLayout:
    """The names are in the column that has the most assets of the market. The header is above."""
    find, columns = asset_finder(names), range(max(map(len, sheet.rows)))
    cells = [list(map(name_text, sheet.column(at))) for at in columns]
    found = [{row: hit for row, cell in enumerate(own) if (hit := find(cell))} for own in cells]

    def name_score(column: int) -> tuple[int, int]:
        """How many of the market's assets the column names, and how usual its heading is.

        A usual heading doubles the count, because any column of small whole numbers matches a
        market whose assets are numbered.
        """
        keys = set(map(key_of, cells[column][: max(found[column], default=len(sheet.rows))]))
        ranks = [rank for rank, key in enumerate(reversed(NAME_HEADINGS), 1) if key in keys]
        return len({*found[column].values()}) * (2 if ranks else 1), max(ranks, default=0)

    def headed(role: str) -> list[int]:
        wanted = {each.casefold() for each in columns_for(role, named) if not each.isdecimal()}
        return [at for at in columns if wanted & {*map(str.casefold, cells[at])}]

    name = max(headed("name") or headed("asset") or columns, key=name_score)
    if (given := columns_for("name", named)) and not headed("name"):
        headers = [] if given[0].isdecimal() else list(zip(*cells, strict=True))
        name = find_column(given[0], headers, len(columns), sheet.source)
    if not (assets := found[name]):
        texts = [cell for cell in cells[name] if cell]
        start = max(
            (at for at, cell in enumerate(texts) if key_of(cell) in NAME_HEADINGS), default=0
        )
        for cell in texts[start + 1 :]:
            problem = f"{sheet.source} names none of the market's assets. The market has no asset"
            find_name(cell, names, problem)
        raise InputError(f"{sheet.source} needs a row of headings, and then a row for each asset")
    numeric = [
        at for at in columns if at != name and _is_numeric([cells[at][row] for row in assets])
    ]
    layout = AssetLayout(sheet=sheet, named=named, name=name, assets=assets, numeric=numeric)
    _find_rows(layout)
    if (shared := columns_for("asset", named)) and not given and not headed("asset"):
        layout.notes.add(f"It has no column {shared[0]}, so asset={shared[0]} is not used for it.")
    return layout


def _is_numeric(cells: list[str]) -> bool:
    return 2 * sum(map(is_text, cells)) < sum(not is_missing(cell) for cell in cells)


def _find_rows(layout: AssetLayout) -> None:
    sheet, assets = layout.sheet, layout.assets
    # A title may name an asset too, but it has no numbers beside it.
    with_numbers = (
        row
        for row in assets
        if any(looks_like_number(sheet.cell(row, at)) for at in layout.numeric)
    )
    first = next(with_numbers, min(assets))
    filled = {at for row in assets for at, cell in enumerate(sheet.rows[row]) if cell != ""}

    def header_score(row: int) -> tuple[int, bool, int]:
        words = sum(is_text(sheet.cell(row, at)) for at in filled)
        if layout.numeric:
            return words, False, row
        return words, key_of(sheet.cell(row, layout.name)) in NAME_HEADINGS, -row

    header = None
    if headers := list(filter(layout.is_header, range(first))):
        header = sheet.rows[max(headers, key=header_score)]
        layout.top = sheet.rows.index(header)  # each account of a broker's list may repeat it
    for row in range(layout.top + 1, len(sheet.rows)):
        if sheet.rows[row] == header or all(map(is_missing, sheet.rows[row])):
            continue
        has_numbers = any(looks_like_number(c) or str(c)[:1].isdigit() for c in sheet.rows[row])
        if layout.numeric and row > first and layout.is_header(row) and not has_numbers:
            if row < max(assets):
                raise sheet.error_at(row, 0, "another table begins here. Keep only one in the file")
            if any(looks_like_number(cell) for own in sheet.rows[row:] for cell in own):
                layout.notes.warn(f"The table from line {sheet.lines[row]} on is not used.")
            break
        if header and row in assets and len(sheet.rows[row]) > len(header):
            raise sheet.error_at(row, len(header), "this column has no heading")
        layout.rows.append(row)
    layout.assets = {row: name for row, name in assets.items() if row > layout.top}
