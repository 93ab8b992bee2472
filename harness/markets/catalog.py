"""From a name or a path to a market with its frontier."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from foliobench import environment
from foliobench.errors import InputError
from foliobench.markets.critical_line import unconstrained_frontier
from foliobench.markets.files.limits import MAX_ASSETS
from foliobench.markets.files.reading import read_market
from foliobench.markets.orlib import ORLIB
from foliobench.markets.synthetic import PROFILES, synthetic_market
from foliobench.model import Frontier, Market
from foliobench.options import ReadOptions

GROUPS = {
    "orlib": tuple(ORLIB.titles),
    "synthetic": tuple(f"synthetic-{size}" for size in PROFILES),
}
_SYNTHETIC = re.compile(r"synthetic-([0-9]{1,9})")


@dataclass(frozen=True, eq=False)
class Instance:
    """A market with what a benchmark needs beside it. `title` is its name in tables."""

    market: Market
    frontier: Frontier
    title: str
    is_orlib: bool = False


def is_built_in(name: str) -> bool:
    return name in GROUPS or name in ORLIB.titles or bool(_SYNTHETIC.fullmatch(name))


def load_instances(
    names: Iterable[str],
    data_dir: Path | None = None,
    options: ReadOptions | None = None,
    given: Mapping[str, Market] | None = None,
) -> list[Instance]:
    """Groups are expanded, and a name given twice is loaded once. `given` are markets in hand."""
    members = dict.fromkeys(member for name in names for member in GROUPS.get(name, (name,)))
    instances = [
        _computed(given[member])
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
                "results: rename one file"
            )
    return instances


def load_instance(
    name: str, data_dir: Path | None = None, options: ReadOptions | None = None
) -> Instance:
    if name in ORLIB.titles and (options is None or options.shrink == "none"):
        return Instance(*ORLIB.load(name, data_folder(data_dir)), ORLIB.titles[name], is_orlib=True)
    return _computed(load_market(name, options=options))


def _computed(market: Market) -> Instance:
    return Instance(market, unconstrained_frontier(market), market.name)


def load_market(
    name: str, data_dir: Path | None = None, options: ReadOptions | None = None
) -> Market:
    if options and options.shrink != "none" and is_built_in(name):
        raise InputError(f"--shrink needs prices or returns, and {name} is a covariance")
    if name in ORLIB.titles:
        return load_instance(name, data_dir).market
    if match := _SYNTHETIC.fullmatch(name):
        size = int(match[1])
        if not 2 <= size <= MAX_ASSETS:
            raise InputError(f"a synthetic market has from 2 to {MAX_ASSETS:,} assets, got {size}")
        return synthetic_market(size)
    if name in GROUPS:
        raise InputError(f"{name} is a group: choose one of {', '.join(GROUPS[name])}")
    path = environment.user_path(name)
    if not path.exists():
        choices = ", ".join([*GROUPS, *GROUPS["orlib"], *GROUPS["synthetic"]])
        raise InputError(f"{name!r} is neither a file nor a built-in market ({choices})")
    return read_market(path, options or ReadOptions())


def data_folder(chosen: Path | None) -> Path | None:
    """The environment's folder may be missing on one machine; a folder named outright may not."""
    if chosen is not None and not chosen.is_dir():
        raise InputError(f"the data folder {chosen} does not exist, or is not a folder")
    return chosen or environment.data_dir()
