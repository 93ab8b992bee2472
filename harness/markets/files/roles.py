"""What `--columns` says: the role of each column that it names."""

import re
import shlex
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from foliobench.errors import InputError
from foliobench.model.names import find_name

MARKET_ROLES = ("date", "asset", "value", "factor", "skip")
CAPITAL_ROLES = ("shares", "price", "lot_size")
ASSET_TABLE_ROLES = ("name", "current", "cost", "min_weight", "max_weight", *CAPITAL_ROLES)
NONE, ALL = "none", "all"  # in place of a heading
_ENTRY = re.compile(r"""\s*(?:(\w+)\s*=)?\s*(?:"([^"]*)"|'([^']*)'|([^,]*))\s*(?:,|$)""")


class NamedColumn(NamedTuple):
    role: str
    column: str  # its heading, or its number from 1

    def __str__(self) -> str:
        return f'{self.role}="{self.column}"' if "," in self.column else "=".join(self)


def parse_columns(text: str | None) -> list[NamedColumn]:
    """Entries without a role are the date, the asset and the value, in that order."""
    entries = [match.groups("") for match in _ENTRY.finditer(text or "") if match[0].strip()]
    usual = [*MARKET_ROLES[:3], *[""] * len(entries)]
    named = [
        NamedColumn(role.lower() or usual[place], "".join(column).strip())
        for place, (role, *column) in enumerate(entries)
    ]
    single = [role for role, _ in named if role not in ("value", "skip")]
    if len(set(single)) < len(single) or not all(
        role in MARKET_ROLES + ASSET_TABLE_ROLES and column for role, column in named
    ):
        raise InputError(
            f"--columns takes entries such as date=NAME,value=NAME, got {text!r}. The roles are "
            f"{', '.join(MARKET_ROLES)}; and for --assets, {', '.join(ASSET_TABLE_ROLES)}"
        )
    return named


def columns_for(role: str, named: Iterable[NamedColumn]) -> list[str]:
    return [each.column for each in named if each.role == role]


def as_flag(named: Iterable[NamedColumn]) -> str:
    """As it would be typed in a shell."""
    text = ",".join(map(str, named))
    return "--columns " + (text if re.fullmatch(r"[-=,.\w]+", text) else shlex.quote(text))


def find_column(wanted: str, headers: Sequence[Sequence[str]], width: int, source: str) -> int:
    """By a heading in any of the rows, or else by number."""
    places = {cell: at for row in headers for at, cell in reversed(list(enumerate(row))) if cell}
    if wanted.isdecimal() and wanted not in places:
        if not 1 <= int(wanted) <= width:
            raise InputError(f"{source} has {width} columns, so it has no column {wanted}")
        return int(wanted) - 1
    if not places:
        raise InputError(f"{source} has no headings, so give the number of the column {wanted!r}")
    return list(places.values())[find_name(wanted, list(places), f"{source} has no column")]
