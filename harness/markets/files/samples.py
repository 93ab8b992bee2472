"""Sampling of rows and cells, so that a guess about a large table costs little."""

from collections.abc import Sequence
from typing import TypeVar

_Item = TypeVar("_Item")

SAMPLE_SIZE = 60  # rows or cells: enough to tell what most of them are
LARGE_SAMPLE_SIZE = 200  # for a median or a vote that a few odd rows or columns must not change


def evenly_spaced(items: Sequence[_Item], count: int) -> Sequence[_Item]:
    """Return at least `count` of the items, at even steps, or all if there are fewer."""
    return items[:: max(len(items) // count, 1)]
