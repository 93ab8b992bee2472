"""Plurals, lists and capitals, for the sentences of messages and reports."""

from collections.abc import Iterable, Sequence

# How many names a sentence lists: as examples, usually, and where the user must act on each.
FEW_NAMES, SOME_NAMES, MANY_NAMES = 4, 8, 20


def counted(count: int, noun: str) -> str:
    """As in "1 trial" and "2,000 trials"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def were(count: int, noun: str) -> str:
    """As in "1 date was" and "3 dates were"."""
    return f"{counted(count, noun)} {'was' if count == 1 else 'were'}"


def abridged(names: Sequence[str], most: int = SOME_NAMES) -> str:
    """As in "a, b, c and 20 more"."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def data_warning(asset: str, reason: str) -> str:
    return f"Check the data of {asset}, which this result depends on: {reason}."


def listed(words: Iterable[str], last: str = "and") -> str:
    """As in "a, b and c"."""
    *others, final = words
    return f"{', '.join(others)} {last} {final}" if others else final


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves the other letters as they are."""
    return text[:1].upper() + text[1:]


def sentences(*parts: str) -> str:
    """Joins the parts that are not empty into a paragraph."""
    return " ".join(filter(None, parts))
