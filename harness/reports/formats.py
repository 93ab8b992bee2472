"""Tables as Markdown, LaTeX, CSV and JSON. In each, users' text stays text."""

import csv
import io
import json
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from foliobench.reports.table import Table, printable

_WIDE_TABLE = r"\centering\scriptsize\setlength{\tabcolsep}{1pt}"  # fits an article's line
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "–": "--",
    "−": "$-$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "≤": r"$\le$",
    "≈": r"$\approx$",
    "λ": r"$\lambda$",
    "€": r"\texteuro{}",
    "…": r"\dots{}",
    "†": r"\dag{}",
}


def to_markdown(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(cells)} |"

    grouped = any(section.heading for section in table.sections)
    lead = [table.section_heading] if grouped else []
    lines = [
        f"**{markdown_text(table.title)}**",
        "",
        line([*lead, *(markdown_text(column.heading or "") for column in table.shown)]),
        line([":--"] * grouped + ["--:" if column.show else ":--" for column in table.shown]),
    ]
    lines = lines if table.sections else lines[:1]
    for section in table.sections:
        for number, row in enumerate(section.rows):
            lead = [section.heading or "" if number == 0 else ""] if grouped else []
            lines.append(line([markdown_text(cell) for cell in (*lead, *table.cells(row))]))
    remarks = [f"- **Warning:** {markdown_text(warning)}" for warning in table.warnings]
    remarks += [f"- {markdown_text(note)}" for note in table.notes]
    return "\n".join([*lines, "", *remarks]).rstrip() + "\n"


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", printable(text))


def to_latex(table: Table) -> str:
    """A `table` environment; the document needs the booktabs package."""
    rows = [table.cells(row) for section in table.sections for row in section.rows]
    characters = sum(max(map(len, column)) + 3 for column in zip(*rows, strict=True))
    lines = [
        r"\begin{table}",
        r"\centering\small" if characters < 62 else _WIDE_TABLE,
        rf"\caption{{{latex_text(table.title)}}}",
        rf"\begin{{tabular}}{{{''.join('r' if each.show else 'l' for each in table.shown)}}}",
        r"\toprule",
        " & ".join(latex_text(column.heading or "") for column in table.shown) + r" \\",
    ]
    for section in table.sections:
        lines.append(r"\midrule")
        if section.heading:
            heading = rf"\textbf{{{latex_text(section.heading)}}}"
            lines.append(rf"\multicolumn{{{len(table.shown)}}}{{l}}{{{heading}}} \\")
        lines += [" & ".join(map(latex_text, table.cells(row))) + r" \\" for row in section.rows]
    lines += [r"\bottomrule", r"\end{tabular}"]
    if remarks := [*table.warnings, *table.notes]:
        lines.append(r"\par\smallskip\raggedright\scriptsize " + " ".join(map(latex_text, remarks)))
    return "\n".join([*lines, r"\end{table}", ""])


def latex_text(text: str) -> str:
    """A character that plain pdfLaTeX has no glyph for appears as its code point."""

    def written(character: str) -> str:
        parts = unicodedata.normalize("NFD", character)
        accented = parts[0].isascii() and parts[1:] in "\u0300 \u0301 \u0302 \u0303 \u0308 \u0327"
        if character.isascii() or character in "ßøØåÅæÆ£" or (accented and ord(character) < 256):
            return character
        return f"(U+{ord(character):04X})"

    return "".join(_LATEX.get(character) or written(character) for character in printable(text))


def to_csv(keys: Sequence[str], records: Sequence[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(keys)
    writer.writerows([_csv_cell(record[key]) for key in keys] for record in records)
    return text.getvalue()


def _csv_cell(value: Any) -> Any:
    if isinstance(value, bool | dict | list):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, str):
        # A spreadsheet would run it as a formula.
        risky = value.startswith("\t") or value.lstrip().startswith(("=", "+", "-", "@"))
        return ("'" if risky else "") + value.replace("\r", " ")
    return value


def to_json(value: Any) -> str:
    return json.dumps(value, indent=1, allow_nan=False) + "\n"
