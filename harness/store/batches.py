"""Splits a long list of keys over several SQL statements."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

_BATCH_SIZE = 500  # older versions of SQLite allow only 999 parameters in a statement
_Key = TypeVar("_Key")


def in_batches(keys: Sequence[_Key]) -> Iterator[Sequence[_Key]]:
    return (keys[start : start + _BATCH_SIZE] for start in range(0, len(keys), _BATCH_SIZE))
