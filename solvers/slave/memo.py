"""Memoisation: the fitness of every selection solved so far, in an open-addressed hash table."""

from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.randomness import GOLDEN_RATIO, Words, scramble

_SMALLEST, _LARGEST = 1 << 14, 1 << 22  # slots, of 24 bytes each


class Memo(NamedTuple):
    keys: Words  # 0 marks an empty slot
    fitness: Floats  # NaN until the selection is solved
    last_seen: Integers  # the generation that last drew it
    used: Integers


def new_memo(room: int, old: Memo | None = None) -> Memo:
    """A table with `room` for more selections. It copies `old`, unless that has grown too large."""
    if old is not None and len(old.keys) >= _LARGEST:
        old = None
    slots = _SMALLEST if old is None else 2 * len(old.keys)
    while slots < 4 * room:
        slots *= 2
    memo = Memo(
        keys=np.zeros(slots, np.uint64),
        fitness=np.zeros(slots),
        last_seen=np.zeros(slots, np.int64),
        used=np.zeros(1, np.int64),
    )
    if old is not None:
        _copy(old, memo)
    return memo


@inline_kernel
def asset_key(asset: int) -> np.uint64:
    return scramble(np.uint64(asset + 1) * GOLDEN_RATIO)


@inline_kernel
def selection_key(selection: Integers, count: int) -> np.uint64:
    """A Zobrist hash. A collision can give a wrong fitness, but never wrong weights."""
    key = np.uint64(0)
    for a in range(count):
        key ^= asset_key(selection[a])
    return key


@kernel
def has_room(memo: Memo, room: int) -> bool:
    """Whether `room` more selections leave the table at most half full, which keeps it fast."""
    return bool(2 * (memo.used[0] + room) <= len(memo.keys))


@inline_kernel
def find_slot(memo: Memo, key: np.uint64) -> int:
    """The key's slot, which is claimed if the key is new."""
    mask = len(memo.keys) - 1
    slot = int(np.int64(key >> np.uint64(1))) & mask
    key |= np.uint64(1)
    while memo.keys[slot] != key:
        if memo.keys[slot] == 0:
            memo.keys[slot], memo.fitness[slot], memo.last_seen[slot] = key, np.nan, -1
            memo.used[0] += 1
            break
        slot = (slot + 1) & mask
    return slot


@kernel
def _copy(old: Memo, new: Memo) -> None:
    for slot in range(len(old.keys)):
        if old.keys[slot] != 0:
            new.fitness[find_slot(new, old.keys[slot])] = old.fitness[slot]
