"""SplitMix64 (Steele, Lea and Flood, 2014). Its whole state is one array element."""

import numpy as np
from numpy.typing import NDArray

from foliobench.solvers.compiled.compiling import inline_kernel

Words = NDArray[np.uint64]

GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ divided by that ratio: the generator's step


def new_generator(seed: int) -> Words:
    return np.random.SeedSequence(seed).generate_state(1, np.uint64).astype(np.uint64)


@inline_kernel
def scramble(word: np.uint64) -> np.uint64:
    """SplitMix64's mixing function, with its published constants."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline_kernel
def uniform(generator: Words) -> float:
    """A draw from [0, 1)."""
    generator[0] += GOLDEN_RATIO
    return float(np.int64(scramble(generator[0]) >> np.uint64(11))) * 2.0**-53


@inline_kernel
def below(generator: Words, count: int) -> int:
    """A draw from 0 … count − 1."""
    return int(uniform(generator) * count)
