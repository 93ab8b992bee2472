"""The reader's entry point: from files or a data frame to a market, with a notice of it."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from foliobench.environment import user_path
from foliobench.errors import InputError
from foliobench.markets.files import subtables
from foliobench.markets.files.archives import File, stem_of, unpacked
from foliobench.markets.files.cell_table import CellTable
from foliobench.markets.files.data_region import top_rows, transpose_if_dates_run_across
from foliobench.markets.files.estimation import estimate
from foliobench.markets.files.frame_table import FrameTable
from foliobench.markets.files.joining import join, mostly_differ, usual_period
from foliobench.markets.files.layout import decide_layout
from foliobench.markets.files.moments import read_moments, read_npz, read_pair
from foliobench.markets.files.notes import Notes, log_notice
from foliobench.markets.files.orlib_formats import format_of, read_indtrack, read_port
from foliobench.markets.files.panel import Panel
from foliobench.markets.files.pard import is_pard, read_pard
from foliobench.markets.files.parquet import PARQUET, parquet_frame
from foliobench.markets.files.pivoting import read_panel
from foliobench.markets.files.roles import (
    ALL,
    MARKET_ROLES,
    NONE,
    NamedColumn,
    columns_for,
    parse_columns,
)
from foliobench.markets.files.sheet import NoNumbersError, Sheet, parse_sheet, read_sheet
from foliobench.markets.files.vocabulary import NAMELESS, NOT_DATA, is_other_field, normalized
from foliobench.model import Market
from foliobench.options import ReadOptions, keys_of
from foliobench.prose import FEW_NAMES, MANY_NAMES, abridged, counted, were

_log = logging.getLogger(__name__)
_MAX_WARNINGS = 8  # about single assets; more would bury the answer
_MAX_VOLATILITY = 0.7  # a typical asset's is lower even over a year; in percent it is seldom lower
_HEADER_ROWS = 8  # a table's titles and headers are within this many rows of its top


@dataclass(frozen=True)
class Observed:
    """Prices or returns as they were read, before anything is estimated from them."""

    name: str
    panel: Panel
    options: ReadOptions
    notes: Notes
    is_built_in: bool = False


Source = Market | Observed  # a market, where the source gives its means and covariance


def read_source(paths: Sequence[Path], given: ReadOptions) -> Source:
    """Read the files. Several files, or those of a folder, are joined on their dates."""
    path, others, options = paths[0], len(paths) - 1, _for_the_market(given)
    name, source = stem_of(path), str(path)
    if others:
        name, source = f"{name}+{others}", f"{source} and {others} more"
    if options.covariance is not None:
        if others:
            raise InputError("--covariance needs exactly one other file, which holds the means")
        plain_options = replace(options, columns=None)
        pair = (read_sheet(each, options) for each in (path, user_path(options.covariance)))
        means, matrix = (CellTable(each, plain_options) for each in pair)
        return _given_moments(read_pair(name, means, matrix), source, options, Notes())
    if path.suffix.lower() == ".npz" and not others:
        return _given_moments(read_npz(name, path), source, options, Notes())
    if is_pard(path) and not others:
        notes = Notes(["The files give their own target return and weight limits."])
        return _given_moments(read_pard(name, path), source, options, notes, is_published=True)
    files, notes = list(unpacked(paths)), Notes()
    if len(files) > 1:
        return Observed(name, _joined_files(source, files, given, notes), options, notes)
    content = _parse_file(*files.pop(), options)
    published = format_of(content) if isinstance(content, Sheet) else None
    if published and isinstance(content, Sheet) and not columns_for("value", _named(options)):
        if published == "indtrack":
            return Observed(name, read_indtrack(content, options), options, content.notes)
        market = read_port(name, content, options)
        return _given_moments(market, source, options, content.notes, is_published=True)
    return _from_content(name, content, given)


def from_frame(name: str, frame: Any, options: ReadOptions) -> Source:
    return _from_content(name, _parse_frame(name, frame, _for_the_market(options)), options)


def _from_content(name: str, content: Sheet | FrameTable, given: ReadOptions) -> Source:
    options = _for_the_market(given)
    # With --assets, `asset=` may be meant for that table.
    if getattr(given, "assets", None) and (absent := _absent_columns(content, options, ["asset"])):
        content.notes.add(f"It has no column {absent[0].column}, so that is used for --assets.")
        options = _without(options, absent)
    found = _read_content(name, content, options)
    if isinstance(found, Market):
        return _given_moments(found, content.source, options, content.notes)
    return Observed(name, found, options, content.notes)


def market_of(source: Source) -> Market:
    """Estimate the market and log the notice. A built-in market's notice suggests no remedies."""
    if isinstance(source, Market):
        return source
    name, notes, advise = source.name, source.notes.copy(), not source.is_built_in
    market = estimate(name, source.panel, source.options, notes, advise)
    if advise:
        _log_reading(market, source.panel.source, notes)
        return market
    if market.doubts:
        odd = abridged(list(market.doubts), FEW_NAMES)
        notes.add(f"The odd prices of {odd} are kept as published.")
    log_notice(f"Read {counted(market.size, 'asset')} from {name}.", Notes(remarks=[*notes]))
    return market


def refuse_estimating(options: ReadOptions, source: str) -> None:
    """Refuse the options that need prices or returns, for a source that has only moments."""
    for flag, given in (
        ("shrink", options.shrink != "none"),
        ("benchmark", options.benchmark),
        ("drop", options.drop),
        ("risk", options.risk != "variance"),
        *((key, getattr(options, key)) for key in ("start", "end", "train", "test")),
    ):
        if given:
            raise InputError(f"--{flag} needs prices or returns, but {source} holds a covariance")


def _named(options: ReadOptions) -> list[NamedColumn]:
    return parse_columns(options.columns)


def _for_the_market(given: ReadOptions) -> ReadOptions:
    """Return the reading options, without the entries of `--columns` that are for --assets."""
    options = ReadOptions(**{key: getattr(given, key) for key in keys_of(ReadOptions)})
    return _without(options, [each for each in _named(options) if each.role not in MARKET_ROLES])


def _without(options: ReadOptions, unwanted: list[NamedColumn]) -> ReadOptions:
    kept = [each for each in _named(options) if each not in unwanted]
    return replace(options, columns=",".join(map(str, kept)) or None)


def _absent_columns(
    content: Sheet | FrameTable, options: ReadOptions, roles: Sequence[str]
) -> list[NamedColumn]:
    """Return the entries of `--columns` with those roles whose headings the file does not have."""
    rows = top_rows(content) if isinstance(content, Sheet) else content.headers
    known = {cell.casefold() for row in rows for cell in row} | {NONE, ALL}
    return [
        each
        for each in _named(options)
        if each.role in roles
        and not each.column.isdecimal()
        and each.column.casefold() not in known
    ]


def _parse_file(path: Path, raw: bytes, options: ReadOptions) -> Sheet | FrameTable:
    if raw.startswith(PARQUET):
        return _parse_frame(str(path), parquet_frame(str(path), raw), options)
    return parse_sheet(path, raw, options)


def _parse_frame(source: str, frame: Any, options: ReadOptions) -> Sheet | FrameTable:
    table = FrameTable(source, frame, options)
    return table if table.is_typed else table.as_sheet()


def _read_content(name: str, content: Sheet | FrameTable, options: ReadOptions) -> Market | Panel:
    if isinstance(content, Sheet):
        transpose_if_dates_run_across(content)
        is_dated = any(each.role in ("date", "skip") for each in _named(options))
        if not is_dated and len(parts := subtables.side_by_side(content)) > 1:
            content.notes.add(f"{len(parts)} tables side by side were joined on their dates.")
            names = (
                subtables.title_of(each) or f"{name} {at + 1}" for at, each in enumerate(parts)
            )
            return join(content.source, list(map(_panel, names, parts, repeat(options))))
        if len(parts := subtables.stacked(content, options)) > 1:
            panels = list(_stacked_panels(name, content, parts, options))
            return panels[0] if len(panels) == 1 else join(content.source, panels)
    table = CellTable(content, options) if isinstance(content, Sheet) else content
    moments = None if columns_for("value", _named(options)) else read_moments(name, table)
    return moments or read_panel(decide_layout(table, name, options), options)


def _panel(name: str, sheet: Sheet, options: ReadOptions) -> Panel:
    return read_panel(decide_layout(CellTable(sheet, options), name, options), options)


def _stacked_panels(
    name: str, sheet: Sheet, tables: list[Sheet], options: ReadOptions
) -> Iterator[Panel]:
    """Yield the tables until one repeats an asset's dates or holds another kind of number."""

    def nature(panel: Panel) -> tuple[object, ...]:
        is_signed = bool(np.nanmin(panel.values) < 0) and not panel.hint
        return panel.kind, panel.hint, usual_period(panel), is_signed

    first = _panel(subtables.title_of(tables[0]) or name, tables[0], options)
    seen = {name: set(first.dates or ()) for name in first.names}
    yield first
    for table in tables[1:]:
        is_alike = table.rows[0] != table.rows[-1] and any(
            row in tables[0].rows[:_HEADER_ROWS] for row in table.rows[:_HEADER_ROWS]
        )
        try:
            panel = _panel(subtables.title_of(table) or name, table, options)
        except InputError:
            if is_alike:
                raise
            panel = first
        if nature(panel) != nature(first) or any(
            not seen.get(each, set()).isdisjoint(panel.dates or ()) for each in panel.names
        ):
            sheet.note_ignored(min(line for line in table.lines if line > tables[0].lines[-1]))
            return
        seen |= {each: seen.get(each, set()) | set(panel.dates or ()) for each in panel.names}
        yield panel


def _joined_files(source: str, files: list[File], given: ReadOptions, notes: Notes) -> Panel:
    """Read and join the files. Each uses the entries of `--columns` whose headings it has."""
    options, panels = _for_the_market(given), []
    in_no_file = [
        each
        for each in _named(options)
        if each.role != "asset" or not getattr(given, "assets", None)
    ]
    contents = []
    for path, raw in files:
        with suppress(NoNumbersError):
            if normalized(stem_of(path)) not in NOT_DATA:
                content = _parse_file(path, raw, options)
                absent = _absent_columns(content, options, MARKET_ROLES)
                in_no_file = [each for each in in_no_file if each in absent]
                contents.append((path, content, absent))
    for path, content, absent in contents:
        # A heading that no file has is kept, so that the first file's error lists its headings.
        own = _without(options, [each for each in absent if each not in in_no_file])
        try:
            found = _read_content(stem_of(path), content, own)
        except NoNumbersError:
            continue
        if isinstance(found, Market):
            raise InputError(f"{path} holds a covariance, and cannot be joined with other files")
        if not all(map(is_other_field, found.names)):
            is_nameless = len(found.names) == 1 and normalized(found.names[0]) in NAMELESS
            panels.append((path, replace(found, names=[stem_of(path)]) if is_nameless else found))
            notes.extend(content.notes)
            if absent and {each.role for each in absent} - {each.role for each in _named(own)}:
                notes.warn(f"Some of the files have no column {absent[0].column}.")
    if not panels:
        raise InputError(f"{source} has no file with rows of numbers")
    notes.remarks.insert(0, f"{were(len(panels), 'file')} joined by date.")
    several = [(path, each) for path, each in panels if len(each.names) > 1]
    if several and 2 * len(several) < len(panels):
        path, panel = several[0]
        notes.warn(
            f"Most files hold one asset, but {path.name} has {abridged(panel.names, FEW_NAMES)}. "
            "If those are fields of one asset, choose one with --columns value=NAME."
        )
    if empty := [path.name for path, _ in files if path not in dict(panels)]:
        notes.warn(f"Files with no prices or returns were ignored: {abridged(empty)}.")
    return join(source, _named_by_file(panels))


def _named_by_file(panels: list[tuple[Path, Panel]]) -> list[Panel]:
    """Name the assets after their files, if files share headings and dates but not numbers."""
    groups = defaultdict(list)
    for path, panel in panels:
        groups[tuple(panel.names)].append((path, panel))
    named: dict[Path, Panel] = {}
    for names, ((_, first), *rest) in groups.items():
        clash = next((path for path, each in rest if mostly_differ(first, each)), None)
        if clash and len(names) > 1:
            raise InputError(
                f"{first.source} and {clash} share their headings ({abridged(names)}) and dates, "
                "but not their numbers. If each file is one asset, name its column of prices with "
                "--columns value=NAME. If each is one field, give only the file of prices"
            )
        if clash:
            named |= {path: replace(each, names=[stem_of(path)]) for path, each in groups[names]}
    return [named.get(path, panel) for path, panel in panels]


def _given_moments(
    market: Market, source: str, options: ReadOptions, notes: Notes, is_published: bool = False
) -> Market:
    """Finish a market whose file gives its means and covariance, and log the notice."""
    notes.remarks.insert(0, "The file gives their means and covariance.")
    refuse_estimating(options, source)
    volatility = float(np.median(market.covariance.diagonal())) ** 0.5
    if options.kind == "percent-returns" and not is_published:
        market = Market(market.name, market.means / 100, market.covariance / 100**2, market.assets)
        notes.add("The numbers were read as percentages.")
    elif not (options.kind or is_published) and volatility > _MAX_VOLATILITY:
        notes.warn(
            f"A typical asset's volatility is {volatility:.0%} a period, which is very high. If "
            "the numbers are in percent, use --kind percent-returns."
        )
    if options.columns:
        notes.warn("--columns was ignored, because it is only for prices and returns.")
    _log_reading(market, source, notes)
    return market.with_periods_a_year(options.periods_a_year)


def _log_reading(market: Market, source: str, notes: Notes) -> None:
    names = abridged(market.assets, FEW_NAMES)
    log_notice(f"Read {counted(market.size, 'asset')} from {source}: {names}.", notes)
    odd = list(market.doubts)
    for asset in odd[:_MAX_WARNINGS]:
        _log.warning("Check %s in %s: %s.", asset, market.name, market.doubts[asset])
    if rest := odd[_MAX_WARNINGS:]:
        _log.warning(
            "Also check %s in %s. If a portfolio holds one of them, a note will say why.",
            abridged(rest, MANY_NAMES),
            market.name,
        )
