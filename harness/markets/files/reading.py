"""A market from any files that foliobench reads. What was read is always logged."""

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
from foliobench.markets.files.orlib_formats import format_of, read_indtrack, read_port
from foliobench.markets.files.panel import Panel, listed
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

_log = logging.getLogger(__name__)
_MOST_DOUBTS = 8
_HIGHEST_VOLATILITY = 0.7  # of a typical asset, even over a year; in percent it is seldom lower


@dataclass(frozen=True)
class Observed:
    """Prices or returns as they were read, before anything is estimated from them."""

    name: str
    panel: Panel
    options: ReadOptions
    notes: list[str]
    is_built_in: bool = False


Source = Market | Observed  # a market, where the source gives its means and covariance


def read_source(paths: Sequence[Path], given: ReadOptions) -> Source:
    """Several files, or a folder's or an archive's, are joined on their dates."""
    path, others, options = paths[0], len(paths) - 1, _for_the_market(given)
    name, source = stem_of(path), str(path)
    if others:
        name, source = f"{name}+{others}", f"{source} and {others} more"
    if options.covariance is not None:
        if others:
            raise InputError("--covariance goes with one file, which holds the means")
        plain_options = replace(options, columns=None)
        pair = (read_sheet(each, options) for each in (path, user_path(options.covariance)))
        means, matrix = (CellTable(each, plain_options) for each in pair)
        return _given_moments(read_pair(name, means, matrix), source, options, [])
    if path.suffix.lower() == ".npz" and not others:
        return _given_moments(read_npz(name, path), source, options, [])
    if is_pard(path) and not others:
        notes = ["with its own target and weight limits"]
        return _given_moments(read_pard(name, path), source, options, notes, is_published=True)
    files, notes = list(unpacked(paths)), []
    if len(files) > 1:
        return Observed(name, _joined_files(source, files, given, notes), options, notes)
    content = _opened(*files.pop(), options)
    published = format_of(content) if isinstance(content, Sheet) else None
    if published and isinstance(content, Sheet) and not columns_for("value", _named(options)):
        if published == "indtrack":
            return Observed(name, read_indtrack(content, options), options, content.notes)
        market = read_port(name, content, options)
        return _given_moments(market, source, options, content.notes, is_published=True)
    return _from_content(name, content, given)


def from_frame(name: str, frame: Any, options: ReadOptions) -> Source:
    return _from_content(name, _typed(name, frame, _for_the_market(options)), options)


def _from_content(name: str, content: Sheet | FrameTable, given: ReadOptions) -> Source:
    options = _for_the_market(given)
    # With --assets, `asset=` may be meant for that table.
    if getattr(given, "assets", None) and (lacking := _lacking(content, options, ["asset"])):
        content.notes.append(f"it has no column {lacking[0].column}")
        options = _without(options, lacking)
    found = _contents(name, content, options)
    if isinstance(found, Market):
        return _given_moments(found, content.source, options, content.notes)
    return Observed(name, found, options, content.notes)


def market_of(source: Source) -> Market:
    """A built-in market is used as it was published, so its user is asked to mend nothing."""
    if isinstance(source, Market):
        return source
    name, notes, advise = source.name, list(source.notes), not source.is_built_in
    market, summary = estimate(name, source.panel, source.options, notes, advise)
    if advise:
        _say(market, source.panel.source, summary, notes)
        return market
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
        ("risk", options.risk != "variance"),
        *((key, getattr(options, key)) for key in ("start", "end", "train", "test")),
    ):
        if given:
            raise InputError(f"--{flag} needs prices or returns, and {source} holds a covariance")


def _named(options: ReadOptions) -> list[NamedColumn]:
    return parse_columns(options.columns)


def _for_the_market(given: ReadOptions) -> ReadOptions:
    """Without what `--columns` says of the table of assets."""
    options = ReadOptions(**{key: getattr(given, key) for key in keys_of(ReadOptions)})
    return _without(options, [each for each in _named(options) if each.role not in MARKET_ROLES])


def _without(options: ReadOptions, unwanted: list[NamedColumn]) -> ReadOptions:
    kept = [each for each in _named(options) if each not in unwanted]
    return replace(options, columns=",".join(map(str, kept)) or None)


def _lacking(
    content: Sheet | FrameTable, options: ReadOptions, roles: Sequence[str]
) -> list[NamedColumn]:
    """The entries of `--columns` whose heading it does not have."""
    rows = top_rows(content) if isinstance(content, Sheet) else content.headers
    known = {cell.casefold() for row in rows for cell in row} | {NONE, ALL}
    return [
        each
        for each in _named(options)
        if each.role in roles
        and not each.column.isdecimal()
        and each.column.casefold() not in known
    ]


def _opened(path: Path, raw: bytes, options: ReadOptions) -> Sheet | FrameTable:
    if raw.startswith(PARQUET):
        return _typed(str(path), parquet_frame(str(path), raw), options)
    return parse_sheet(path, raw, options)


def _typed(source: str, frame: Any, options: ReadOptions) -> Sheet | FrameTable:
    table = FrameTable(source, frame, options)
    return table if table.is_typed else table.as_sheet()


def _contents(name: str, content: Sheet | FrameTable, options: ReadOptions) -> Market | Panel:
    if isinstance(content, Sheet):
        transpose_if_dates_run_across(content)
        is_dated = any(each.role in ("date", "skip") for each in _named(options))
        if not is_dated and len(parts := subtables.side_by_side(content)) > 1:
            content.notes.append(f"{len(parts)} columns of dates, joined")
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
    """Up to a table that tells of the same assets again, or of something else."""

    def nature(panel: Panel) -> tuple[object, ...]:
        return (
            panel.kind,
            panel.hint,
            usual_period(panel),
            bool(np.nanmin(panel.values) < 0) and not panel.hint,
        )

    first = _panel(subtables.title_of(tables[0]) or name, tables[0], options)
    seen = {name: set(first.dates or ()) for name in first.names}
    yield first
    for table in tables[1:]:
        is_alike = table.rows[0] != table.rows[-1] and any(
            row in tables[0].rows[:8] for row in table.rows[:8]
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
            start = min(line for line in table.lines if line > tables[0].lines[-1])
            sheet.notes.append(
                f"ignored {sum(line >= start for line in sheet.lines)} more line(s) from line "
                f"{start} on"
            )
            return
        seen |= {each: seen.get(each, set()) | set(panel.dates or ()) for each in panel.names}
        yield panel


def _joined_files(source: str, files: list[File], given: ReadOptions, notes: list[str]) -> Panel:
    """A file that lacks a heading of `--columns` is read as it would be without that entry."""
    options, panels = _for_the_market(given), []
    unmet = [
        each
        for each in _named(options)
        if each.role != "asset" or not getattr(given, "assets", None)
    ]
    contents = []
    for path, raw in files:
        with suppress(NoNumbersError):
            if normalized(stem_of(path)) not in NOT_DATA:
                content = _opened(path, raw, options)
                lacking = _lacking(content, options, MARKET_ROLES)
                unmet = [each for each in unmet if each in lacking]
                contents.append((path, content, lacking))
    for path, content, lacking in contents:
        # Where no file has the heading, the first one says which it does have.
        own = _without(options, [each for each in lacking if each not in unmet])
        try:
            found = _contents(stem_of(path), content, own)
        except NoNumbersError:
            continue
        if isinstance(found, Market):
            raise InputError(f"{path} holds a covariance, and cannot be joined with other files")
        if not all(map(is_other_field, found.names)):
            is_nameless = len(found.names) == 1 and normalized(found.names[0]) in NAMELESS
            panels.append((path, replace(found, names=[stem_of(path)]) if is_nameless else found))
            notes += content.notes
            if lacking and {each.role for each in lacking} - {each.role for each in _named(own)}:
                notes.append(f"check: some files have no column {lacking[0].column}")
    if not panels:
        raise InputError(f"{source} has no file with rows of numbers")
    notes.insert(0, f"{len(panels)} files, joined on their dates")
    several = [(path, each) for path, each in panels if len(each.names) > 1]
    if several and 2 * len(several) < len(panels):
        notes.append(
            f"check: most files hold one asset, but {several[0][0].name} has "
            f"{listed(several[0][1].names, 4)}. If those are fields, say --columns value=NAME"
        )
    if empty := [path.name for path, _ in files if path not in dict(panels)]:
        notes.append(f"ignored {listed(empty)}: no prices or returns")
    return join(source, _named_by_file(panels))


def _named_by_file(panels: list[tuple[Path, Panel]]) -> list[Panel]:
    """Files that have the same headings and dates, but other numbers, hold an asset each."""
    groups = defaultdict(list)
    for path, panel in panels:
        groups[tuple(panel.names)].append((path, panel))
    named: dict[Path, Panel] = {}
    for names, ((_, first), *rest) in groups.items():
        clash = next((path for path, each in rest if mostly_differ(first, each)), None)
        if clash and len(names) > 1:
            raise InputError(
                f"{first.source} and {clash} share their headings ({listed(names)}) and dates, but "
                "not their numbers. If each file is one asset, name its column of prices with "
                "--columns value=NAME. If each is one field, give only the file of prices"
            )
        if clash:
            named |= {path: replace(each, names=[stem_of(path)]) for path, each in groups[names]}
    return [named.get(path, panel) for path, panel in panels]


def _given_moments(
    market: Market, source: str, options: ReadOptions, notes: list[str], is_published: bool = False
) -> Market:
    refuse_estimating(options, source)
    volatility = float(np.median(market.covariance.diagonal())) ** 0.5
    if options.kind == "percent-returns" and not is_published:
        market = Market(market.name, market.means / 100, market.covariance / 1e4, market.assets)
        notes.append("taken to be in percent")
    elif not (options.kind or is_published) and volatility > _HIGHEST_VOLATILITY:
        notes.append(
            f"check --kind: a typical asset's volatility is {volatility:.0%} a period. If the "
            "numbers are in percent, say --kind percent-returns"
        )
    if options.columns:
        notes.append("ignored --columns, which is for prices and returns")
    _say(market, source, "means and covariance", notes)
    return market.with_periods_a_year(options.periods_a_year)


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
