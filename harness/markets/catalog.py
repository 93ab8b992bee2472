"""Loading a market and its unconstrained frontier, by a built-in name or a path."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from foliobench import environment
from foliobench.errors import InputError
from foliobench.markets.critical_line import unconstrained_frontier
from foliobench.markets.files.limits import MAX_ASSETS
from foliobench.markets.files.notes import Notes
from foliobench.markets.files.orlib_formats import index_panel
from foliobench.markets.files.reading import (
    Observed,
    Source,
    market_of,
    read_source,
    refuse_estimating,
)
from foliobench.markets.orlib import ORLIB
from foliobench.markets.synthetic import PROFILES, synthetic_market, synthetic_prices
from foliobench.model import Constraints, Floats, Frontier, Market
from foliobench.options import ReadOptions

GROUPS = {
    "orlib": tuple(ORLIB.titles),
    "indtrack": tuple(ORLIB.indices),
    "track": tuple(name.removeprefix("ind") for name in ORLIB.indices),
    "synthetic": tuple(f"synthetic-{size}" for size in PROFILES),
}
_REAL = (*GROUPS["orlib"], *GROUPS["indtrack"], *GROUPS["track"])
_SYNTHETIC = re.compile(r"synthetic-(?:(sample|track|index)-)?([0-9]{1,9})")


@dataclass(frozen=True, eq=False)
class Instance:
    """A market with what a benchmark needs beside it. `title` is its name in tables."""

    market: Market
    frontier: Frontier
    title: str
    is_orlib: bool = False
    constraints: Constraints = field(default_factory=Constraints)


def is_built_in(name: str) -> bool:
    return name in GROUPS or name in _REAL or bool(_SYNTHETIC.fullmatch(name))


def load_instances(
    names: Iterable[str],
    data_dir: Path | None = None,
    options: ReadOptions | None = None,
    given: Mapping[str, Market] | None = None,
) -> list[Instance]:
    """Expand the groups, and load each name once. `given` are markets that are already loaded."""
    members = dict.fromkeys(member for name in names for member in GROUPS.get(name, (name,)))
    instances = [
        _with_frontier(_checked(given[member], options or ReadOptions()))
        if given and member in given
        else load_instance(member, data_dir, options)
        for member in members
    ]
    by_name: dict[str, str] = {}
    for member, instance in zip(members, instances, strict=True):
        other = by_name.setdefault(instance.market.name, member)
        if other != member:
            raise InputError(
                f"{other} and {member} would both be named {instance.market.name!r} in the "
                "results. Rename one of the files"
            )
    return instances


def load_instance(
    name: str, data_dir: Path | None = None, options: ReadOptions | None = None
) -> Instance:
    if name in ORLIB.titles:
        refuse_estimating(options or ReadOptions(), name)
        market, frontier = ORLIB.load(name, data_folder(data_dir))
        market = market.with_periods_a_year(options.periods_a_year if options else None)
        return Instance(market, frontier, ORLIB.titles[name], is_orlib=True)
    return _with_frontier(load_market(name, data_dir, options))


def frontier_of(market: Market, name: str | None, data_dir: Path | None = None) -> Frontier:
    """The unconstrained frontier that a benchmark on the market loaded by `name` would use."""
    if name in ORLIB.titles:
        return ORLIB.load(name, data_folder(data_dir))[1]
    return unconstrained_frontier(market)


def _checked(market: Market, options: ReadOptions) -> Market:
    """A loaded market cannot be read again, so check that it was read with these options."""
    later = market.held_out
    for key, is_met in (
        ("start", options.start is None),
        ("end", options.end is None),
        ("train", options.train in (None, later and market.sample_size)),
        ("test", options.test in (None, later and later.sample_size)),
        ("risk", options.risk in ("variance", market.risk)),
    ):
        if not is_met:
            raise InputError(f"{key} is for reading {market.name}, so give it only to load_market")
    return market


def _with_frontier(market: Market) -> Instance:
    return Instance(market, unconstrained_frontier(market), market.name)


def load_market(
    name: str, data_dir: Path | None = None, options: ReadOptions | None = None
) -> Market:
    return market_of(_named_source(name, data_dir, options or ReadOptions()))


def _named_source(name: str, data_dir: Path | None, options: ReadOptions) -> Source:
    if name in ORLIB.titles:
        return load_instance(name, data_dir, options).market
    if name in _REAL:
        prices, declared = ORLIB.prices("ind" + name.removeprefix("ind"), data_folder(data_dir))
        return _with_index(name, prices, declared, name in GROUPS["track"], options)
    if match := _SYNTHETIC.fullmatch(name):
        size = int(match[2])
        if not 2 <= size <= MAX_ASSETS:
            raise InputError(f"a synthetic market has from 2 to {MAX_ASSETS:,} assets, got {size}")
        if match[1]:
            prices = synthetic_prices(size, is_long=match[1] == "index")
            return _with_index(name, prices, size, match[1] != "sample", options)
        refuse_estimating(options, name)
        return synthetic_market(size).with_periods_a_year(options.periods_a_year)
    if name in GROUPS:
        raise InputError(f"{name} is a group of markets. Choose one of {', '.join(GROUPS[name])}")
    path = environment.user_path(name)
    if not path.exists():
        choices = ", ".join([*GROUPS, *_REAL, *GROUPS["synthetic"]])
        raise InputError(f"{name!r} is neither a file nor a built-in market ({choices})")
    return read_source([path], options)


def load_files(names: Sequence[str], data_dir: Path | None, options: ReadOptions) -> Market:
    """Load one market from one or more files."""
    return market_of(load_source(names, data_dir, options))


def load_source(names: Sequence[str], data_dir: Path | None, options: ReadOptions) -> Source:
    if len(names) == 1:
        return _named_source(names[0], data_dir, options)
    return read_source([environment.user_path(name) for name in names], options)


def _with_index(
    name: str, prices: Floats, declared: int, tracked: bool, given: ReadOptions
) -> Observed:
    options = ReadOptions(
        shrink=given.shrink,
        drop=given.drop,
        benchmark="index" if tracked else given.benchmark,
        periods_a_year=given.periods_a_year,
        risk=given.risk,
        start=given.start,
        end=given.end,
        train=given.train,
        test=given.test,
    )
    notes = Notes()
    panel = index_panel(name, prices, declared, options, notes)
    return Observed(name, panel, options, notes, is_built_in=True)


def data_folder(chosen: Path | None) -> Path | None:
    """A folder that the user names must exist. The one in FOLIOBENCH_DATA may be missing."""
    if chosen is not None and not chosen.is_dir():
        raise InputError(f"the data folder {chosen} does not exist, or is not a folder")
    return chosen or environment.data_dir()
