"""A market from any files that foliobench reads. What was read is always logged."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from foliobench.environment import user_path
from foliobench.errors import InputError
from foliobench.markets.files import blocks
from foliobench.markets.files.archives import File, stem_of, unpacked
from foliobench.markets.files.body import find_body, turn_upright
from foliobench.markets.files.estimation import estimate
from foliobench.markets.files.headings import read_columns
from foliobench.markets.files.joining import join, own_period
from foliobench.markets.files.moments import read_moments, read_npz, read_pair
from foliobench.markets.files.orlib_formats import format_of, read_indtrack, read_port
from foliobench.markets.files.panel import Panel, listed
from foliobench.markets.files.pard import is_pard, read_pard
from foliobench.markets.files.sheet import NoNumbers, Sheet, parse_sheet, read_sheet
from foliobench.markets.files.tabulating import read_panel
from foliobench.markets.files.vocabulary import NAMELESS, NOT_DATA, is_no_value, plain
from foliobench.model import Market
from foliobench.options import ReadOptions

_log = logging.getLogger(__name__)
_MOST_DOUBTS = 8


def read_market(paths: Sequence[Path], options: ReadOptions) -> Market:
    """Several files, or a folder's or an archive's, are joined on their dates."""
    path, others = paths[0], len(paths) - 1
    name, source = (
        stem_of(path) + f"+{others}" * bool(others),
        str(path) + f" and {others} more" * bool(others),
    )
    if options.covariance is not None:
        if others:
            raise InputError("--covariance goes with one file, which holds the means")
        sheets = read_sheet(path, options), read_sheet(user_path(options.covariance), options)
        return _given_moments(read_pair(name, *sheets, options), source, options, [])
    if path.suffix.lower() == ".npz" and not others:
        return _given_moments(read_npz(name, path), source, options, [])
    if is_pard(path) and not others:
        notes = ["with its own target and weight limits"]
        return _given_moments(read_pard(name, path), source, options, notes)
    files = list(unpacked(paths))
    if len(files) > 1:
        notes = []
        return from_panel(name, _joined_files(source, files, options, notes), options, notes)
    sheet = parse_sheet(*files.pop(), options)
    layout = format_of(sheet)
    if layout == "port":
        return _given_moments(read_port(name, sheet, options), sheet.source, options, sheet.notes)
    if layout == "indtrack":
        return from_panel(name, read_indtrack(sheet, options), options, sheet.notes)
    return from_sheet(name, sheet, options)


def from_sheet(name: str, sheet: Sheet, options: ReadOptions) -> Market:
    found = _contents(name, sheet, options)
    if isinstance(found, Market):
        return _given_moments(found, sheet.source, options, sheet.notes)
    return from_panel(name, found, options, sheet.notes)


def from_panel(name: str, panel: Panel, options: ReadOptions, notes: list[str]) -> Market:
    market, summary = estimate(name, panel, options, notes, advise=True)
    _say(market, panel.source, summary, notes)
    return market


def from_built_in_panel(name: str, panel: Panel, options: ReadOptions, notes: list[str]) -> Market:
    """A benchmark is used as it was published, so its user is asked to mend nothing."""
    market, summary = estimate(name, panel, options, notes, advise=False)
    said = [summary, *(note.removesuffix(" (see --shrink)") for note in notes)]
    if market.doubts:
        said.append(f"the odd prices of {listed(list(market.doubts), 4)} are kept as published")
    _log.warning(
        "Read %s: %d assets; %s.", name, market.size, "; ".join(said), extra={"routine": True}
    )
    return market


def refuse_estimating(options: ReadOptions, source: str) -> None:
    for flag, given in (
        ("shrink", options.shrink != "none"),
        ("benchmark", options.benchmark),
        ("drop", options.drop),
    ):
        if given:
            raise InputError(f"--{flag} needs prices or returns, and {source} holds a covariance")


def _contents(name: str, sheet: Sheet, options: ReadOptions) -> Market | Panel:
    turn_upright(sheet)
    if len(tables := blocks.side_by_side(sheet)) > 1:
        sheet.notes.append(f"{len(tables)} columns of dates, joined")
        return join(
            sheet.source,
            [
                _panel(blocks.title_of(each) or f"{name} {at}", each, options)
                for at, each in enumerate(tables, start=1)
            ],
        )
    if len(tables := blocks.stacked(sheet, options)) > 1:
        panels = list(_stacked_panels(name, sheet, tables, options))
        return panels[0] if len(panels) == 1 else join(sheet.source, panels)
    body = find_body(sheet, options)
    columns = read_columns(body, name)
    return read_moments(name, body, columns, options) or read_panel(body, columns, options)


def _panel(name: str, sheet: Sheet, options: ReadOptions) -> Panel:
    body = find_body(sheet, options)
    return read_panel(body, read_columns(body, name), options)


def _stacked_panels(
    name: str, sheet: Sheet, tables: list[Sheet], options: ReadOptions
) -> Iterator[Panel]:
    """Up to a table that tells of the same assets again, or of something else."""

    def nature(panel: Panel) -> tuple[object, ...]:
        return (
            panel.kind,
            panel.hint,
            own_period(panel),
            bool(np.nanmin(panel.values) < 0) and not panel.hint,
        )

    first = _panel(blocks.title_of(tables[0]) or name, tables[0], options)
    seen = {name: set(first.dates or ()) for name in first.names}
    yield first
    for table in tables[1:]:
        is_alike = table.rows[0] != table.rows[-1] and any(
            row in tables[0].rows[:8] for row in table.rows[:8]
        )
        try:
            panel = _panel(blocks.title_of(table) or name, table, options)
        except InputError:
            if is_alike:
                raise
            panel = first
        if nature(panel) != nature(first) or any(
            not seen.get(each, set()).isdisjoint(panel.dates or ()) for each in panel.names
        ):
            start = min(line for line in table.lines if line > tables[0].lines[-1])
            sheet.notes.append(
                f"ignored {sum(line >= start for line in sheet.lines)} more line(s) from line "
                f"{start} on"
            )
            return
        seen |= {each: seen.get(each, set()) | set(panel.dates or ()) for each in panel.names}
        yield panel


def _joined_files(source: str, files: list[File], options: ReadOptions, notes: list[str]) -> Panel:
    panels, empty = [], []
    for path, raw in files:
        if plain(stem_of(path)) in NOT_DATA:
            empty.append(path.name)
            continue
        try:
            sheet = parse_sheet(path, raw, options)
            found = _contents(stem_of(path), sheet, options)
        except NoNumbers:
            empty.append(path.name)
            continue
        if isinstance(found, Market):
            raise InputError(f"{path} holds a covariance, and cannot be joined with other files")
        if all(map(is_no_value, found.names)):
            empty.append(path.name)
            continue
        if len(found.names) == 1 and plain(found.names[0]) in NAMELESS:
            found = replace(found, names=[stem_of(path)])
        panels.append((stem_of(path), found))
        notes += sheet.notes
    if not panels:
        raise InputError(f"{source} has no file with rows of numbers")
    notes.insert(0, f"{len(panels)} files, joined on their dates")
    notes += [f"ignored {listed(empty)}: no prices or returns"] * bool(empty)
    (_, first), *rest = panels
    # Each has the one heading, such as Kurs, for an asset of its own.
    by_file = len(first.names) == 1 and all(each.names == first.names for _, each in rest)
    by_file &= any(not set(first.dates or ()).isdisjoint(each.dates or ()) for _, each in rest)
    return join(source, [replace(each, names=[stem]) if by_file else each for stem, each in panels])


def _given_moments(market: Market, source: str, options: ReadOptions, notes: list[str]) -> Market:
    refuse_estimating(options, source)
    _say(market, source, "means and covariance", notes)
    return market


def _say(market: Market, source: str, summary: str, notes: list[str]) -> None:
    """As a warning, which Python shows even where logging was never set up."""
    routine = not any(note.startswith(("dropped", "ignored", "check")) for note in notes)
    said = "; ".join(dict.fromkeys([summary, *notes]))
    _log.warning(
        "Read %s: %s (%s); %s.",
        source,
        f"{market.size} asset" + "s" * (market.size > 1),
        listed(market.assets, 4),
        said,
        extra={"routine": routine},
    )
    doubted = list(market.doubts)
    for asset in doubted[:_MOST_DOUBTS]:
        _log.warning("%s: check %s: %s.", market.name, asset, market.doubts[asset])
    if rest := doubted[_MOST_DOUBTS:]:
        _log.warning(
            "%s: check also %s. An answer that holds one says why.", market.name, listed(rest, 20)
        )
