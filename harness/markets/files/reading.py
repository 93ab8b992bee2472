"""A market from any file that foliobench reads. What was read is always logged."""

import logging
from pathlib import Path

from foliobench.errors import InputError
from foliobench.markets.files.body import find_body
from foliobench.markets.files.estimation import estimate, listed
from foliobench.markets.files.headings import read_columns
from foliobench.markets.files.moments import read_moments, read_npz
from foliobench.markets.files.orlib_formats import format_of, read_indtrack, read_port
from foliobench.markets.files.panel import Panel, read_panel
from foliobench.markets.files.pard import is_pard, read_pard
from foliobench.markets.files.sheet import Sheet, read_sheet
from foliobench.model import Market
from foliobench.options import ReadOptions

_log = logging.getLogger(__name__)


def read_market(path: Path, options: ReadOptions) -> Market:
    name = path.stem.encode(errors="replace").decode()
    if path.suffix.lower() == ".npz":
        return _given_moments(read_npz(name, path), str(path), options, [])
    if is_pard(path):
        notes = ["with its own target and weight limits"]
        return _given_moments(read_pard(name, path), str(path), options, notes)
    sheet = read_sheet(path, options)
    layout = format_of(sheet)
    if layout == "port":
        return _given_moments(read_port(name, sheet, options), sheet.source, options, sheet.notes)
    if layout == "indtrack":
        return from_panel(name, read_indtrack(sheet, options), options, sheet.notes)
    return from_sheet(name, sheet, options)


def from_sheet(name: str, sheet: Sheet, options: ReadOptions) -> Market:
    body = find_body(sheet)
    columns = read_columns(body, name)
    if market := read_moments(name, body, columns, options):
        return _given_moments(market, sheet.source, options, sheet.notes)
    return from_panel(name, read_panel(body, columns, options), options, sheet.notes)


def from_panel(name: str, panel: Panel, options: ReadOptions, notes: list[str]) -> Market:
    market, summary = estimate(name, panel, options, notes)
    _say(market, panel.source, summary, notes)
    return market


def refuse_estimating(options: ReadOptions, source: str) -> None:
    for flag, given in (("shrink", options.shrink != "none"), ("benchmark", options.benchmark)):
        if given:
            raise InputError(f"--{flag} needs prices or returns, and {source} holds a covariance")


def _given_moments(market: Market, source: str, options: ReadOptions, notes: list[str]) -> Market:
    refuse_estimating(options, source)
    _say(market, source, "means and covariance", notes)
    return market


def _say(market: Market, source: str, summary: str, notes: list[str]) -> None:
    """As a warning, which Python shows even where logging was never set up."""
    _log.warning(
        "Read %s: %d assets (%s); %s.",
        source,
        market.size,
        listed(market.assets, 4),
        "; ".join([summary, *notes]),
        extra={
            "routine": not any(note.startswith(("dropped", "ignored", "check")) for note in notes)
        },
    )
