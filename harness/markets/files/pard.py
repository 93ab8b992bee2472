"""Reading Frangioni and Gentile's instances, which have their own target and weight limits."""

from pathlib import Path

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files.archives import file_chunks, gathered, measured_text
from foliobench.markets.files.limits import SizeBudget, check_size
from foliobench.markets.files.notes import QUOTED_LETTERS
from foliobench.markets.text import decode
from foliobench.model import Floats, Market
from foliobench.model.market import PublishedTerms
from foliobench.prose import counted

_COMPANIONS = (".rho", ".bds", ".mat")


def is_pard(path: Path) -> bool:
    """Whether a .rho or a .bds file is beside it. A .mat file alone is more likely MATLAB's."""
    return path.suffix.lower() == ".txt" and any(
        path.with_suffix(each).is_file() for each in _COMPANIONS[:2]
    )


def read_pard(name: str, path: Path) -> Market:
    """Read the four files of an instance.

    The .txt file has N, and then a mean and an unused number for each asset. The .rho file has the
    target, the .bds file the weight limits, and the .mat file N and the covariance.
    """
    budget = SizeBudget(f"{path}, with its .rho, .bds and .mat,")
    first = _numbers(path, budget)
    if not len(first) or first[0] < 1 or first[0] % 1:
        raise InputError(f"{path} must begin with its number of assets")
    check_size(str(path), size := int(first[0]), rows=size)
    means = _with_length(path, first, 1 + 2 * size, size)[1::2]
    target, limits, matrix = (
        _with_length(file, _numbers(file, budget), count, size)
        for file, count in zip(
            map(path.with_suffix, _COMPANIONS), (1, 2 * size, 1 + size**2), strict=True
        )
    )
    terms = PublishedTerms(
        float(target[0]), tuple(limits[::2].tolist()), tuple(limits[1::2].tolist())
    )
    return Market(name, means, matrix[1:].reshape(size, size), terms=terms)


def _numbers(path: Path, budget: SizeBudget) -> Floats:
    """Read all the numbers in a file. Comments begin with // or #."""
    if not path.is_file():
        raise InputError(f"{path} is missing. This format needs .txt, .rho, .bds and .mat files")
    numbers, raw = [], gathered(measured_text(file_chunks(path), budget))
    for line, text in enumerate(decode(raw, path)[0].split("\n"), start=1):
        for word in text.partition("//")[0].partition("#")[0].split():
            try:
                numbers.append(float(word))
            except ValueError:
                raise InputError(
                    f"{path}, line {line}: expected a number, got {word[:QUOTED_LETTERS]!r}"
                ) from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{path} holds a number that is not finite")
    return np.array(numbers)


def _with_length(path: Path, numbers: Floats, count: int, size: int) -> Floats:
    if len(numbers) != count:
        raise InputError(
            f"{path}: expected {counted(count, 'number')} for {size} assets, got {len(numbers):,}"
        )
    return numbers
