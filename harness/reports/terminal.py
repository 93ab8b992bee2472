"""Tables for a terminal. Everything is passed to rich as `Text`, so that nothing is markup."""

import re
import textwrap
from collections.abc import Iterable, Iterator

from rich.cells import cell_len
from rich.console import Console, Group, RenderableType
from rich.table import Table as RichTable
from rich.text import Text

from foliobench.prose import listed
from foliobench.reports.table import Table, printable

NARROWEST = 80
_LEAST_TEXT = 6  # a column of text that is folded narrower than this cannot be read
_WIDE_GAP = 2  # between columns, where there is room for it
_BEST = "bold green"


def to_rich(table: Table, width: int) -> RenderableType:
    """Fit the table by dropping optional columns, then wrapping text. Numbers are never cut."""
    narrow = table.narrowed(lambda each: fits(each, width))
    parts: list[RenderableType] = [_paragraph(table.title, width, "" if table.verdict else "bold")]
    if table.verdict:
        parts.append(_paragraph(table.verdict, width, "bold"))
    for each in (narrow, *table.subtables):
        if each.sections:
            is_compact = table.verdict is not None and each.sections[0].heading is None
            parts += _rows(each, width, is_compact)
    notes = [*table.notes, *table.hints]
    kept = {each.key for each in narrow.shown}
    if dropped := [each.full_heading for each in table.shown if each.key not in kept]:
        notes.append(f"A wider terminal also shows {listed(dropped)}.")
    parts += [_paragraph(f"! {warning}", width, "yellow") for warning in table.warnings]
    parts += [_paragraph(note, width, "dim") for note in notes]
    return Group(*parts)


def fits(table: Table, width: int = NARROWEST) -> bool:
    """Whether the table fits that width with every heading and cell on one line."""
    return sum(_natural_widths(table)) + len(table.shown) - 1 <= width


def line_count(table: Table) -> int:
    """The table's height on the narrowest terminal."""
    return len(Console(width=NARROWEST).render_lines(to_rich(table, NARROWEST)))


def _paragraph(text: str, width: int, style: str) -> Text:
    """Wraps the text, and never separates a percent sign from the word before it."""
    glued = printable(text).replace(" %", "\N{NO-BREAK SPACE}%")
    lines = textwrap.fill(glued, width, break_on_hyphens=False)
    return Text(lines.replace("\N{NO-BREAK SPACE}", " "), style)


def _rows(table: Table, width: int, is_compact: bool) -> Iterator[RenderableType]:
    """The lines of a table's headings and rows.

    A compact table has one rule, above its headings.
    """
    widths = _widths(table, width)
    is_roomy = is_compact and sum(widths) + _WIDE_GAP * (len(widths) - 1) <= width
    gap = _WIDE_GAP if is_roomy else 1
    rule = "─" * (sum(widths) + gap * (len(widths) - 1))
    if any(column.group for column in table.shown):
        yield _groups(table, widths, gap)
    elif is_compact:
        yield Text(rule, style="dim")
    headings = [(printable(column.heading or ""), "bold") for column in table.shown]
    yield _grid(table, widths, gap, [headings])
    for section in table.sections:
        if not is_compact:
            heading = f"{rule[:2]} {printable(section.heading)} " if section.heading else ""
            yield Text.assemble((heading, "bold cyan"), (rule[cell_len(heading) :], "dim"))
        rows = [
            zip(table.cells(row), [_BEST if b else "" for b in table.bests(row)], strict=True)
            for row in section.rows
        ]
        yield _grid(table, widths, gap, rows)
    if not is_compact and (table.warnings or table.notes or table.hints):
        yield Text(rule, style="dim")


def _groups(table: Table, widths: list[int], gap: int) -> Text:
    """A rule, with each shared heading set into it above its columns."""
    parts = []
    for group, positions in table.groups:
        spare = sum(widths[at] + gap for at in positions) - gap - cell_len(group)
        left, right = "─" * (spare // 2), "─" * (spare - spare // 2)
        if group:
            left, right = left and left[1:] + " ", right and " " + right[1:]
        parts.append(Text.assemble((left, "dim"), (group, "bold cyan"), (right, "dim")))
    return Text(" " * gap).join(parts)


def _cell_widths(table: Table) -> list[int]:
    rows = [table.cells(row) for row in table.rows]
    return [max((cell_len(row[at]) for row in rows), default=1) for at in range(len(table.shown))]


def _natural_widths(table: Table) -> list[int]:
    headings = [cell_len(column.heading or "") for column in table.shown]
    return _under_groups(table, list(map(max, _cell_widths(table), headings)))


def _under_groups(table: Table, widths: list[int]) -> list[int]:
    """Widens columns until each shared heading fits above its columns."""
    for group, positions in table.groups:
        while sum(widths[at] + 1 for at in positions) - 1 < cell_len(group):
            widths[min(positions, key=widths.__getitem__)] += 1
    return widths


def _widths(table: Table, width: int) -> list[int]:
    """The width of each column.

    Where room is short, headings break between words, and then the widest text folds.
    """
    if fits(table, width):
        return _natural_widths(table)
    words = [max(map(cell_len, (column.heading or "").split(" "))) for column in table.shown]
    widths = _under_groups(table, list(map(max, _cell_widths(table), words)))
    texts = [at for at, column in enumerate(table.shown) if column.show is None]
    while texts and sum(widths) + len(widths) - 1 > width:
        widest = max(texts, key=widths.__getitem__)
        if widths[widest] <= _LEAST_TEXT:
            break
        widths[widest] -= 1
    return widths


def _grid(
    table: Table, widths: list[int], gap: int, rows: Iterable[Iterable[tuple[str, str]]]
) -> RichTable:
    """Each cell is a text and its style."""
    grid = RichTable.grid(padding=(0, gap))
    for column, width in zip(table.shown, widths, strict=True):
        grid.add_column(justify="right" if column.show else "left", width=width, overflow="fold")
    for row in rows:
        cells = zip(row, widths, strict=True)
        grid.add_row(*(Text(_wrapped(text, width), style) for (text, style), width in cells))
    return grid


def _wrapped(cell: str, width: int) -> str:
    """Breaks lines between words, or else between a label's parameters, and adds no hyphens."""
    if cell_len(cell) <= width:
        return cell
    lines = [""]
    for item in re.split(r"(?<=, )", cell):
        for piece in [item] if cell_len(item.rstrip()) <= width else re.split(r"(?<=[:,/ ])", item):
            if lines[-1] and cell_len(lines[-1] + piece.rstrip()) > width:
                lines.append("")
            lines[-1] += piece
    return "\n".join(line.rstrip() for line in lines)
