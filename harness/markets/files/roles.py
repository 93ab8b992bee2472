"""The roles of columns: parsing `--columns`, and writing it for the advice in a message."""

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from foliobench.errors import InputError
from foliobench.markets.files.notes import Notes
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
    """Parse `--columns`. Entries with no role are the date, the asset and the value, in order."""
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
            f"{', '.join(MARKET_ROLES)}. The table of --assets also has the roles "
            f"{', '.join(ASSET_TABLE_ROLES)}"
        )
    return named


def columns_for(role: str, named: Iterable[NamedColumn]) -> list[str]:
    return [each.column for each in named if each.role == role]


def note_roles(notes: Notes, used: Mapping[str, str], unused: str) -> None:
    """Tell the user which heading has each role, in the words of `--columns`."""
    if used:
        pairs = ", ".join(f"{role} = {heading}" for role, heading in used.items())
        notes.add(f"The columns have these roles: {pairs}.")
    if unused:
        notes.add(f"These columns are not used: {unused}.")


def as_flag(named: Iterable[NamedColumn]) -> str:
    """Write the flag as the user would type it in a shell."""
    text = ",".join(map(str, named))
    return "--columns " + (text if re.fullmatch(r"[-=,.\w]+", text) else shlex.quote(text))


def find_column(wanted: str, headers: Sequence[Sequence[str]], width: int, source: str) -> int:
    """Find a column by its heading in any of the header rows, or else by its number."""
    places = {cell: at for row in headers for at, cell in reversed(list(enumerate(row))) if cell}
    if wanted.isdecimal() and wanted not in places:
        if not 1 <= int(wanted) <= width:
            raise InputError(f"{source} has {width} columns, so it has no column {wanted}")
        return int(wanted) - 1
    if not places:
        raise InputError(f"{source} has no headings, so give the number of the column {wanted!r}")
    return list(places.values())[find_name(wanted, list(places), f"{source} has no column")]
