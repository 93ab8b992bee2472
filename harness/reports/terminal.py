"""Tables for a terminal. Everything is passed to rich as `Text`, so that nothing is markup."""

import re
from dataclasses import replace

from rich.cells import cell_len
from rich.console import Group, RenderableType
from rich.table import Table as RichTable
from rich.text import Text

from foliobench.reports.table import Table, printable

_ROOM_FOR_ALL = 120


def to_rich(table: Table, width: int) -> RenderableType:
    """Numbers are never cut or folded: text columns fold instead."""
    if width < _ROOM_FOR_ALL:
        columns = [replace(each, heading=None) if each.optional else each for each in table.columns]
        table = replace(table, columns=columns)
    rows = [[table.cells(row) for row in section.rows] for section in table.sections]
    widths = _widths(table, [row for section in rows for row in section], width)
    parts: list[RenderableType] = [Text(printable(table.title), style="bold")]
    headings = [column.heading or "" for column in table.shown]
    if table.sections:
        parts.append(_grid(table, widths, [headings], "bold"))
    rule = "─" * (sum(widths) + len(widths) - 1)
    for section, cells in zip(table.sections, rows, strict=True):
        heading = f"{rule[:2]} {printable(section.heading)} " if section.heading else ""
        parts.append(Text.assemble((heading, "bold cyan"), (rule[cell_len(heading) :], "dim")))
        parts.append(_grid(table, widths, cells, ""))
    if table.sections and (table.warnings or table.notes or table.hints):
        parts.append(Text(rule, style="dim"))
    parts += [Text(f"! {printable(warning)}", style="yellow") for warning in table.warnings]
    parts += [Text(printable(note), style="dim") for note in (*table.notes, *table.hints)]
    return Group(*parts)


def _widths(table: Table, rows: list[list[str]], width: int) -> list[int]:
    """Where room is short, headings break between words, and then the widest text folds."""
    headings = [column.heading or "" for column in table.shown]
    cells = [max((cell_len(row[at]) for row in rows), default=1) for at in range(len(headings))]
    widths = [max(cell, cell_len(heading)) for cell, heading in zip(cells, headings, strict=True)]
    room = width - len(widths) + 1
    if sum(widths) > room:
        words = [max(map(cell_len, heading.split(" "))) for heading in headings]
        widths = list(map(max, cells, words))
    texts = [at for at, column in enumerate(table.shown) if column.show is None]
    while texts and sum(widths) > room:
        widest = max(texts, key=widths.__getitem__)
        if widths[widest] <= 6:
            break
        widths[widest] -= 1
    return widths


def _grid(table: Table, widths: list[int], rows: list[list[str]], style: str) -> RichTable:
    grid = RichTable.grid(padding=(0, 1))
    for column, width in zip(table.shown, widths, strict=True):
        grid.add_column(justify="right" if column.show else "left", width=width, overflow="fold")
    for row in rows:
        cells = (_wrapped(cell, width) for cell, width in zip(row, widths, strict=True))
        grid.add_row(*(Text(cell, style=style) for cell in cells))
    return grid


def _wrapped(cell: str, width: int) -> str:
    """Lines end between words, or else between a label's parameters. Nothing is put in."""
    if cell_len(cell) <= width:
        return cell
    lines = [""]
    for item in re.split(r"(?<=, )", cell):
        for piece in [item] if cell_len(item.rstrip()) <= width else re.split(r"(?<=[:,/ ])", item):
            if lines[-1] and cell_len(lines[-1] + piece.rstrip()) > width:
                lines.append("")
            lines[-1] += piece
    return "\n".join(line.rstrip() for line in lines)
