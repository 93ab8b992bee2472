"""Limits as users write them, such as `Tech + Energy >= 20%` and `count(Tech) <= 2`."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

from foliobench.errors import InputError
from foliobench.markets.files.asset_table import are_alike
from foliobench.model.mandate import Limit
from foliobench.model.names import find_name
from foliobench.options import fraction

Members = tuple[int, ...]

_SENSES: dict[str, Literal["<=", ">=", "=="]] = {
    "<=": "<=",
    "≤": "<=",
    ">=": ">=",
    "≥": ">=",
    "==": "==",
    "=": "==",
}
_LIMIT = re.compile(r"(.*[^<>=≤≥!])(<=|>=|==|[=≤≥])([^<>=≤≥]+)", re.DOTALL)
_COUNT = re.compile(r"count\s*\((.*)\)", re.IGNORECASE | re.DOTALL)
_SHORTEST_STEM = 3  # letters, as in Fin for Financials


class Groups:
    """A market's assets and groups, each by its name and as `column:name`."""

    def __init__(
        self, market: str, assets: Sequence[str], rows: Mapping[int, Mapping[str, object]]
    ) -> None:
        self._market, self._has_groups = market, False
        members: dict[tuple[str, str], list[int]] = defaultdict(list)
        spellings: dict[tuple[str, str], str] = {}
        for place, row in sorted(rows.items()):
            for column, group in row.items():
                if isinstance(group, str):
                    members[column, spellings.setdefault((column, group.casefold()), group)].append(
                        place
                    )
                    self._has_groups = True
        self._groups, self._named = list(members), set[str]()
        members.update({("asset", name): [place] for place, name in enumerate(assets)})
        self._meanings: dict[str, dict[str, Members]] = defaultdict(dict)
        for (column, name), places in members.items():
            for spelling in (name, f"{column}:{name}"):
                self._meanings[spelling][f"{column}:{name}"] = tuple(places)

    def __contains__(self, name: str) -> bool:
        return name.strip().casefold() in map(str.casefold, self._meanings)

    def members(self, name: str, rule: str) -> Members:
        names, name = list(self._meanings), name.strip()
        what = "asset or group" if self._has_groups else "groups (see --assets), and no asset"
        name = name if name in self else name.strip("'\"")
        meanings = self._meanings[
            names[find_name(name, names, f"{rule}: {self._market} has no {what}")]
        ]
        if len(set(meanings.values())) > 1:
            raise InputError(f"{rule}: {name} is ambiguous: write {' or '.join(meanings)}")
        self._named.update(meanings)
        return next(iter(meanings.values()))

    def near_twins(self) -> Iterator[tuple[str, str]]:
        """Each group that a rule has named, with any like it in its column that no rule has."""
        named = [each for each in self._groups if ":".join(each) in self._named]
        for column, group in named:
            for other, twin in self._groups:
                short, long = sorted(
                    (group.casefold().rstrip("."), twin.casefold().rstrip(".")), key=len
                )
                is_cut = len(short) >= _SHORTEST_STEM and short.isalpha() and short in long
                if (
                    other == column
                    and (other, twin) not in named
                    and (is_cut or are_alike(group, twin))
                ):
                    yield group, twin


def names_in(limits: Sequence[str], exclude: Sequence[str]) -> set[str]:
    """Whatever could be the name of a group in these rules, in lower case."""
    sums = [match[1] for text in limits if (match := _LIMIT.fullmatch(text))]
    parts = (part for text in (*sums, *exclude) for part in (text, *re.split("[+(),:]", text)))
    return {part.strip(" '\"").casefold() for part in parts} - {""}


def parse_limit(text: str, groups: Groups) -> Limit:
    """An asset that is in two groups of a sum counts twice."""
    name = " ".join(text.split())
    if not (match := _LIMIT.fullmatch(name)):
        raise InputError(
            f"cannot read the limit {text!r}: write it as 'Tech <= 0.3' or 'count(Tech) >= 2', "
            f"with <=, >= or =="
        )
    terms = _terms(match[1], groups)
    counts = [None if term in groups else _COUNT.fullmatch(term) for term in terms]
    if on_count := any(counts):
        if not all(counts):
            raise InputError(f"{name}: a limit is on weights or on counts, not on both")
        terms = [term for count in counts if count for term in _terms(count[1], groups)]
    assets = tuple(asset for term in terms for asset in groups.members(term, name))
    try:
        bound = fraction(match[3])
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    if on_count and ("%" in match[3] or bound < 0 or not bound.is_integer()):
        raise InputError(f"{name}: a count is a whole number from 0 up")
    if not on_count and not 0 <= bound <= max(map(assets.count, set(assets))):
        raise InputError(f"{name}: a weight lies between 0 and 1: write 30 % as 0.3 or 30%")
    return Limit(name, assets, _SENSES[match[2]], bound, on_count)


def _terms(text: str, groups: Groups) -> list[str]:
    """A plus sign parts them, unless it is inside brackets or a name, as in AA+."""
    pieces, terms = text.split("+"), []
    while pieces:
        joined = ["+".join(pieces[:count]).strip() for count in range(1, len(pieces) + 1)]
        known = [at for at, term in enumerate(joined) if term in groups]
        closed = [at for at, term in enumerate(joined) if term.count("(") == term.count(")")]
        at = known[-1] if known else next(iter(closed), 0)
        terms.append(joined[at])
        del pieces[: at + 1]
    return terms
