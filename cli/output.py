"""Results go to stdout; progress and notices go to stderr."""

import sys
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING

from rich.console import Console
from rich.text import Text

from foliobench.cli.options import TableFormat
from foliobench.reports import formats
from foliobench.reports.latex import to_latex
from foliobench.reports.table import Table, printable
from foliobench.reports.terminal import NARROWEST, to_rich

if TYPE_CHECKING:
    from foliobench.reports.figures.style import Plot

stderr = Console(stderr=True, highlight=False)


def notice(text: str, style: str = "") -> None:
    lines = "\n".join(map(printable, text.splitlines()))
    stderr.print(Text(lines, style=style), soft_wrap=True)


def warn(*warnings: str) -> None:
    for warning in warnings:
        notice(warning, "yellow")


def save_plot(plot: "Plot", path: Path) -> None:
    """Saves a plot in the format that the file's suffix names."""
    from foliobench.reports.html import save

    save(path, plot.saved_as(path.suffix[1:].lower()))
    notice(f"Wrote {path}")


def write(text: str) -> None:
    """Writes to stdout as UTF-8 in any locale, since it may be going to a file or a program."""
    sys.stdout.buffer.write(text.encode(errors="replace"))
    sys.stdout.buffer.flush()


def say(text: str) -> None:
    """Writes sentences for people to stdout, wrapped to the terminal's width."""
    for line in text.split("\n"):
        write(fill(printable(line), stderr.width, break_on_hyphens=False) + "\n")


def show(table: Table, format: TableFormat = TableFormat.TABLE) -> None:
    if format is TableFormat.TABLE:
        sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
        console = Console(highlight=False)
        console.width = max(console.width, NARROWEST)
        console.print(to_rich(table, console.width))
    elif format is TableFormat.MARKDOWN:
        write(formats.to_markdown(table))
    elif format is TableFormat.LATEX:
        write(to_latex(table))
    else:
        warn(*table.warnings)
        keys, records = [column.key for column in table.columns], table.records()
        is_csv = format is TableFormat.CSV
        write(formats.to_csv(keys, records) if is_csv else formats.to_json(records))
