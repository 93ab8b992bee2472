"""A document as one HTML file that needs nothing else, and its figures as files."""

import base64
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

import jinja2

from foliobench.errors import InputError
from foliobench.reports.document import Document
from foliobench.reports.figures.style import Plot

_MOST_ROWS = 40  # about a screen; a longer table stays folded until it is clicked


def to_html(document: Document) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.tests["plot"] = lambda part: isinstance(part, Plot)
    environment.filters["svg_data"] = lambda plot: base64.b64encode(plot.saved_as("svg")).decode()
    environment.filters["base64"] = lambda text: base64.b64encode(
        text.encode(errors="replace")
    ).decode()
    template = (files("foliobench.reports") / "report.html.j2").read_text("utf-8")
    return environment.from_string(template).render(document=document, most_rows=_MOST_ROWS)


def save_figures(plots: Iterable[Plot], folder: Path, formats: Iterable[str]) -> None:
    for plot in plots:
        for format in formats:
            save(folder / f"{plot.name}.{format}", plot.saved_as(format))


def save(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
