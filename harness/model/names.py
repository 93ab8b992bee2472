"""Looking up a name that a user typed, with a suggestion if it is misspelt."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

from foliobench.errors import InputError
from foliobench.prose import abridged

_LEAST_SIMILARITY = 0.5  # difflib's default of 0.6 misses two wrong letters in a four-letter ticker
SHORTEST_ABBREVIATION = 3  # letters, as in Fin for Financials; fewer would match by chance


def find_name(wanted: str, names: Sequence[str], complaint: str) -> int:
    """The position of `wanted` in `names`. If it is not there, the error starts with `complaint`.

    Case is ignored, unless two names differ only in case.
    """
    if wanted in names:
        return names.index(wanted)
    folded, plain = [name.casefold() for name in names], wanted.strip().casefold()
    if folded.count(plain) == 1:
        return folded.index(plain)
    raise unknown_name_error(wanted, names, complaint)


def unknown_name_error(wanted: str, names: Sequence[str], complaint: str) -> InputError:
    """Suggests a name with a word that starts with `wanted`, or else one that is spelt like it."""
    folded, plain = [name.casefold() for name in names], wanted.strip().casefold()
    near = get_close_matches(plain, folded, 1, _LEAST_SIMILARITY)
    if len(plain) >= SHORTEST_ABBREVIATION:
        word = re.compile(rf"\b{re.escape(plain)}")
        near = sorted(filter(word.search, folded), key=len) or near
    if near:
        return InputError(f"{complaint} {wanted!r}: did you mean {names[folded.index(near[0])]!r}?")
    return InputError(f"{complaint} {wanted!r}. The choices are {abridged(names)}")
