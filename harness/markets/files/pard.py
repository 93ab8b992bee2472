"""Frangioni and Gentile's instances: four files of one name, with a target and weight limits."""

from pathlib import Path

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files.archives import file_chunks, gathered, measured_text
from foliobench.markets.files.limits import SizeBudget
from foliobench.markets.files.panel import check_size
from foliobench.markets.text import decode
from foliobench.model import Floats, Market
from foliobench.model.market import Terms

_COMPANIONS = (".rho", ".bds", ".mat")


def is_pard(path: Path) -> bool:
    """A .mat alone beside a text file is more likely MATLAB's."""
    return path.suffix.lower() == ".txt" and any(
        path.with_suffix(each).is_file() for each in _COMPANIONS[:2]
    )


def read_pard(name: str, path: Path) -> Market:
    """.txt: N, then a mean and a number to ignore for each. .bds: limits. .mat: N, then Q."""
    budget = SizeBudget(f"{path}, with its .rho, .bds and .mat,")
    first = _numbers(path, budget)
    if not len(first) or first[0] < 1 or first[0] % 1:
        raise InputError(f"{path} must begin with its number of assets")
    check_size(str(path), size := int(first[0]), rows=size)
    means = _counted(path, first, 1 + 2 * size, size)[1::2]
    target, limits, matrix = (
        _counted(file, _numbers(file, budget), count, size)
        for file, count in zip(
            map(path.with_suffix, _COMPANIONS), (1, 2 * size, 1 + size**2), strict=True
        )
    )
    terms = Terms(float(target[0]), tuple(limits[::2].tolist()), tuple(limits[1::2].tolist()))
    return Market(name, means, matrix[1:].reshape(size, size), terms=terms)


def _numbers(path: Path, budget: SizeBudget) -> Floats:
    """// and # begin comments."""
    if not path.is_file():
        raise InputError(f"{path} is missing: such an instance is a .txt, .rho, .bds and .mat")
    numbers, raw = [], gathered(measured_text(file_chunks(path), budget))
    for line, text in enumerate(decode(raw, path)[0].split("\n"), start=1):
        for word in text.partition("//")[0].partition("#")[0].split():
            try:
                numbers.append(float(word))
            except ValueError:
                raise InputError(
                    f"{path}, line {line}: expected a number, got {word[:40]!r}"
                ) from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{path} holds a number that is not finite")
    return np.array(numbers)


def _counted(path: Path, numbers: Floats, count: int, size: int) -> Floats:
    if len(numbers) != count:
        raise InputError(
            f"{path}: expected {count:,} number(s) for {size} assets, got {len(numbers):,}"
        )
    return numbers
