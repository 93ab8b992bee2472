"""Finding what a user's name stands for."""

from collections.abc import Sequence
from difflib import get_close_matches

from foliobench.errors import InputError


def find_name(wanted: str, names: Sequence[str], complaint: str) -> int:
    """Its place; case counts only where it has to. The error begins with `complaint`."""
    if wanted in names:
        return names.index(wanted)
    folded, plain = [name.casefold() for name in names], wanted.strip().casefold()
    if folded.count(plain) == 1:
        return folded.index(plain)
    if near := get_close_matches(plain, folded, 1, 0.5):
        raise InputError(f"{complaint} {wanted!r}: did you mean {names[folded.index(near[0])]!r}?")
    some = ", ".join(names[:8]) + (", …" if len(names) > 8 else "")
    raise InputError(f"{complaint} {wanted!r}: there are {some}")
