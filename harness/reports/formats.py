"""Tables as Markdown, CSV and JSON. In each, users' text stays text."""

import csv
import io
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from foliobench.reports.table import Table, printable


def to_markdown(table: Table) -> str:
    blocks = [f"**{markdown_text(table.title)}**", markdown_text(table.verdict or "")]
    blocks += [_markdown_rows(each) for each in (table, *table.subtables) if each.sections]
    notes = [f"- **Warning:** {markdown_text(warning)}" for warning in table.warnings]
    notes += [f"- {markdown_text(note)}" for note in (*table.notes, *table.hints)]
    return "\n\n".join(filter(None, [*blocks, "\n".join(notes)])) + "\n"


def _markdown_rows(table: Table) -> str:
    grouped = any(section.heading for section in table.sections)
    lead = [table.section_heading] if grouped else []
    lines = [
        [*lead, *(markdown_text(column.full_heading) for column in table.shown)],
        [":--" for _ in lead] + ["--:" if column.show else ":--" for column in table.shown],
    ]
    for section in table.sections:
        for number, row in enumerate(section.rows):
            lead = [markdown_text(section.heading or "") if number == 0 else ""] if grouped else []
            cells = zip(map(markdown_text, table.cells(row)), table.bests(row), strict=True)
            lines.append([*lead, *(f"**{text}**" if is_best else text for text, is_best in cells)])
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", printable(text))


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
