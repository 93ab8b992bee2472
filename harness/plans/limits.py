"""Parses the limits that users write, such as `Tech + Energy >= 20%` and `esg >= 60`."""

import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Container, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Literal

from foliobench.errors import InputError
from foliobench.markets.files.asset_table import are_alike
from foliobench.model.mandate import Limit
from foliobench.model.names import SHORTEST_ABBREVIATION, find_name, unknown_name_error
from foliobench.options import fraction
from foliobench.prose import abridged

Members = tuple[int, ...]
Sense = Literal["<=", ">=", "=="]

_log = logging.getLogger(__name__)

_SENSES: dict[str, Sense] = {
    "<=": "<=",
    "≤": "<=",
    ">=": ">=",
    "≥": ">=",
    "==": "==",
    "=": "==",
}
_MIRRORED: dict[Sense, Sense] = {"<=": ">=", ">=": "<=", "==": "=="}
# A group's name may contain a comparison sign, as in >5y, so a limit is split at the last one.
_LIMIT = re.compile(r"(.*[^<>=≤≥!])(<=|>=|==|[=≤≥])([^<>=≤≥]+)", re.DOTALL)
_BOUND_FIRST = re.compile(r"([^<>=≤≥]+)(<=|>=|[≤≥])(.+)", re.DOTALL)
_COUNT = re.compile(r"count\s*\((.*)\)", re.IGNORECASE | re.DOTALL)
_MOST_COMPARED = 100  # groups in a column; comparing every pair of more would take seconds


class Groups:
    """Looks up the names in a limit: assets, groups, and columns of the table of assets.

    An asset or a group can be written as `name`, or as `column:name` if that is ambiguous.
    """

    def __init__(
        self, market: str, assets: Sequence[str], rows: Mapping[int, Mapping[str, object]]
    ) -> None:
        self._market, self._assets, self._has_groups = market, assets, False
        self._listed = sorted(rows)
        self._numbers: dict[str, dict[int, float]] = defaultdict(dict)
        members: dict[tuple[str, str], list[int]] = defaultdict(list)
        spellings: dict[tuple[str, str], str] = {}
        for place, row in sorted(rows.items()):
            for column, group in row.items():
                if isinstance(group, str):
                    first_spelling = spellings.setdefault((column, group.casefold()), group)
                    members[column, first_spelling].append(place)
                    self._has_groups = True
                elif isinstance(group, int | float):
                    self._numbers[column.casefold()][place] = float(group)
        self._groups, self._named = list(members), set[str]()
        self._sizes = Counter(column for column, _ in self._groups)
        self.with_empty_cell = set[str]()  # the assets that a limit on a whole column misses
        members.update({("asset", name): [place] for place, name in enumerate(assets)})
        self._meanings: dict[str, dict[str, Members]] = defaultdict(dict)
        for (column, name), places in members.items():
            for spelling in (name, f"{column}:{name}"):
                self._meanings[spelling][f"{column}:{name}"] = tuple(places)

    def __contains__(self, name: object) -> bool:
        return str(name).strip().casefold() in map(str.casefold, self._meanings)

    def members(self, name: str, rule: str) -> Members:
        """The positions of the assets that `name` stands for. An error begins with `rule`."""
        names, name = list(self._meanings), name.strip()
        what = "asset or group" if self._has_groups else "groups (see --assets), and no asset"
        name = name if name in self else name.strip("'\"")
        complaint = f"{rule}: the market {self._market} has no {what} named"
        is_column = name.casefold() in (*map(str.casefold, self._sizes), *self._numbers)
        if not (name in self or is_column or ":" in name):
            # Columns with few groups come first, since sectors are likelier than companies' names.
            groups = [group for _, group in sorted(self._groups, key=lambda g: self._sizes[g[0]])]
            raise unknown_name_error(name, [*self._sizes, *groups, *self._assets], complaint)
        meanings = self._meanings[names[find_name(name, names, complaint)]]
        if len(set(meanings.values())) > 1:
            raise InputError(f"{rule}: {name} is ambiguous. Write {' or '.join(meanings)}")
        self._named.update(meanings)
        return next(iter(meanings.values()))

    def in_column(self, name: str) -> list[str]:
        """The shortest names of the groups in that column. Empty if `name` is a group or asset."""
        found = [each for each in self._groups if each[0].casefold() == name.casefold()]
        return [
            group if len(self._meanings[group]) == 1 else f"{column}:{group}"
            for column, group in (found if name not in self else ())
        ]

    def outside(self, groups: Sequence[str], excluded: Collection[int]) -> list[str]:
        """The assets that have a row and may be held, but are in none of these groups."""
        covered = {*excluded, *(at for group in groups for at in self.members(group, group))}
        return [self._assets[at] for at in self._listed if at not in covered]

    def has_numbers(self, name: str) -> bool:
        return name.casefold() in self._numbers and name not in self

    def numbers(self, name: str, rule: str, excluded: Collection[int]) -> dict[int, float]:
        """The numbers in that column, by position. Each asset that is not excluded needs one."""
        values = self._numbers[name.casefold()]
        known = {*values, *excluded}
        if missing := [asset for at, asset in enumerate(self._assets) if at not in known]:
            raise InputError(
                f"{rule}: the table of assets has no {name} for {abridged(missing)}. Give each a "
                "value, or leave it out with --exclude"
            )
        return values

    @property
    def is_any_named(self) -> bool:
        """Whether a rule has named a group, and not only assets."""
        return any(":".join(each) in self._named for each in self._groups)

    def similar_names(self) -> Iterator[tuple[str, str]]:
        """Likely misspellings: a group in a rule, and a similar one in its column that is not."""
        named = [each for each in self._groups if ":".join(each) in self._named]
        for column, group in named:
            for other_column, other in self._groups:
                is_candidate = other_column == column and (column, other) not in named
                if is_candidate and _may_be_the_same(group, other):
                    yield group, other


def _may_be_the_same(one: str, other: str) -> bool:
    """Whether one name looks like an abbreviation or a misspelling of the other."""
    short, long = sorted((name.casefold().rstrip(".") for name in (one, other)), key=len)
    abbreviates = len(short) >= SHORTEST_ABBREVIATION and short.isalpha() and short in long
    return abbreviates or are_alike(one, other)


def names_in(limits: Sequence[str], exclude: Sequence[str]) -> set[str]:
    """Every word or phrase in these rules that could name a group, in lower case."""
    sides = (side for text in limits for each in _comparisons(text) for side in each[::2])
    sums = [side for at, side in enumerate(sides) if at % 2 == 0 or _number(side) is None]
    parts = (part for text in (*sums, *exclude) for part in (text, *re.split("[+(),:]", text)))
    return {part.strip(" '\"").casefold() for part in parts} - {""}


def parse_limits(text: str, groups: Groups, excluded: Collection[int] = ()) -> list[Limit]:
    """Parses one rule. A range gives two limits, and a column gives one for each of its groups."""
    rule = " ".join(text.split())
    if not (comparisons := _comparisons(rule, groups)):
        raise InputError(
            f"cannot read the limit {text!r}. Write it as 'Tech <= 0.3', '0.1 <= Tech <= 0.3' or "
            "'count(Tech) >= 2', with <=, >= or =="
        )
    limits, outside, members = [], list[str](), list[str]()
    for subject, sense, other in comparisons:
        count = None if subject in groups else _COUNT.fullmatch(subject)
        members = groups.in_column(count[1].strip() if count else subject)
        outside = groups.outside(members, excluded) if members else outside
        for each in [f"count({group})" if count else group for group in members] or [subject]:
            name = f"{each} {sense} {other}" if members or len(comparisons) > 1 else rule
            if groups.has_numbers(each):
                limits.append(_on_average(name, groups.numbers(each, name, excluded), sense, other))
            else:
                limits.append(_on_groups(name, each, sense, other, groups))
    pairs = combinations(members if len(members) <= _MOST_COMPARED else (), 2)
    names = ([each.rpartition(":")[2] for each in pair] for pair in pairs)
    if alike := [f"{one!r} and {other!r}" for one, other in names if _may_be_the_same(one, other)]:
        _log.warning(
            "The limit %r treats these as separate groups: %s. If they are the same, spell them "
            "alike in --assets.",
            rule,
            abridged(alike),
        )
    groups.with_empty_cell.update(outside)
    if outside:
        _log.warning(
            "The limit %r does not cover the assets with an empty cell: %s.",
            rule,
            abridged(outside),
        )
    return limits


def _comparisons(text: str, groups: Container[str] = ()) -> list[tuple[str, Sense, str]]:
    """Splits a rule into (subject, sense, bound), or gives nothing if it cannot be read.

    A number that is the name of an asset is taken as the subject, not as the bound.
    """
    if not (match := _LIMIT.fullmatch(text)):
        return []
    left, sense, right = match[1].strip(), _SENSES[match[2]], match[3].strip()
    outer = None if left in groups else _BOUND_FIRST.fullmatch(left)
    if outer and _number(outer[1]) is not None:
        if _SENSES[outer[2]] != sense:
            return []
        subject = outer[3].strip()
        return [(subject, _MIRRORED[sense], outer[1].strip()), (subject, sense, right)]
    is_mirrored = _number(right) is None and _number(left) is not None
    if is_mirrored and (left not in groups or _COUNT.fullmatch(right)):
        return [(right, _MIRRORED[sense], left)]
    return [(left, sense, right)]


def _number(text: str) -> float | None:
    try:
        return fraction(text)
    except ValueError:
        return None


def _bound(name: str, text: str) -> float:
    try:
        return fraction(text)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _on_groups(name: str, subject: str, sense: Sense, other: str, groups: Groups) -> Limit:
    """A limit on the weight or count of a sum of groups. An asset in two of them counts twice."""
    terms = _terms(subject, groups)
    counts = [None if term in groups else _COUNT.fullmatch(term) for term in terms]
    if on_count := any(counts):
        if not all(counts):
            raise InputError(f"{name}: a limit can be on weights or on counts, but not on both")
        terms = [term for count in counts if count for term in _terms(count[1], groups)]
    assets = tuple(asset for term in terms for asset in groups.members(term, name))
    if not on_count and _number(other) is None and (other in groups or not other[:1].isdigit()):
        right = tuple(at for term in _terms(other, groups) for at in groups.members(term, name))
        signs = (1.0,) * len(assets) + (-1.0,) * len(right)
        return Limit(name, assets + right, sense, 0.0, coefficients=signs)
    bound = _bound(name, other)
    if on_count and ("%" in other or bound < 0 or not bound.is_integer()):
        raise InputError(f"{name}: a count must be a whole number of 0 or more")
    if not on_count and not 0 <= bound <= max(map(assets.count, set(assets))):
        raise InputError(f"{name}: a weight must be between 0 and 1. Write it as 0.3 or 30%")
    return Limit(name, assets, sense, bound, on_count)


def _on_average(name: str, values: Mapping[int, float], sense: Sense, other: str) -> Limit:
    """A limit on a weighted average, scaled by a power of ten so that no coefficient is above 1."""
    bound, least, most = _bound(name, other), min(values.values()), max(values.values())
    if not least <= bound <= most:
        _log.warning(
            "Check the units of the limit %r. The values in that column run from %g to %g.",
            name,
            least,
            most,
        )
    unit = 10.0 ** math.ceil(math.log10(max(-least, most, abs(bound)) or 1.0))
    scaled = tuple(value / unit for value in values.values())
    return Limit(name, tuple(values), sense, bound / unit, coefficients=scaled, unit=unit)


def _terms(text: str, groups: Groups) -> list[str]:
    """Splits a sum at its plus signs, except inside brackets or a name such as AA+."""
    pieces, terms = text.split("+"), []
    while pieces:
        joined = ["+".join(pieces[:count]).strip() for count in range(1, len(pieces) + 1)]
        known = [at for at, term in enumerate(joined) if term in groups]
        closed = [at for at, term in enumerate(joined) if term.count("(") == term.count(")")]
        at = known[-1] if known else next(iter(closed), 0)
        terms.append(joined[at])
        del pieces[: at + 1]
    return terms
