"""Plurals, lists and capitals for the sentences that reports print."""

from collections.abc import Iterable


def counted(count: int, noun: str) -> str:
    """As in "1 trial" and "2,000 trials"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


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
