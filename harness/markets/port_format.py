"""OR-Library's `port` and `portef` formats."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.text import read_text
from foliobench.model import Frontier, Market
from foliobench.model.arrays import frozen

MAX_ASSETS = 10_000


def read_port(path: Path, name: str) -> Market:
    """N; then N lines `mean stdev`; then `i j correlation` for every pair i ≤ j, from 1."""
    lines = _number_lines(path)
    line, (count,) = _next(path, lines, 1, "the number of assets")
    if count != int(count) or not 1 <= count <= MAX_ASSETS:
        raise InputError(
            f"{path}, line {line}: expected a number of assets from 1 to {MAX_ASSETS:,}, "
            f"got {count:g}"
        )
    size = int(count)
    means, deviations = np.empty((2, size))
    for asset in range(size):
        expected = f"the mean and standard deviation of asset {asset + 1} of {size}"
        line, (means[asset], deviations[asset]) = _next(path, lines, 2, expected)
        if deviations[asset] < 0:
            raise InputError(f"{path}, line {line}, column 2: a negative standard deviation")
    correlations = np.full((size, size), np.nan)
    for line, numbers in lines:
        row, column, value = _pair(path, line, numbers, size)
        if not math.isnan(correlations[row, column]) and correlations[row, column] != value:
            raise InputError(
                f"{path}, line {line}: a second, different correlation for assets "
                f"{row + 1} and {column + 1}"
            )
        correlations[row, column] = correlations[column, row] = value
    missing = np.isnan(correlations)
    if missing.any():
        row, column = divmod(int(missing.argmax()), size)
        raise InputError(
            f"{path}: no correlation for assets {row + 1} and {column + 1} "
            f"({np.triu(missing).sum()} missing in all); the file ends at line {line}. "
            "Was it cut short?"
        )
    return Market(name, means, correlations * np.outer(deviations, deviations))


def read_portef(path: Path) -> Frontier:
    """Lines `return variance`, highest return first."""
    rows = [_sized(path, *line, 2, "a return and a variance") for line in _number_lines(path)]
    returns, variances = np.reshape(rows, (-1, 2)).T
    return Frontier(frozen(returns), frozen(variances))


def read_numbers(path: Path) -> list[float]:
    return [number for _, numbers in _number_lines(path) for number in numbers]


def _pair(path: Path, line: int, numbers: list[float], size: int) -> tuple[int, int, float]:
    first, second, value = _sized(path, line, numbers, 3, "two assets and their correlation")
    for column, asset in enumerate((first, second), start=1):
        if asset != int(asset) or not 1 <= asset <= size:
            raise InputError(
                f"{path}, line {line}, column {column}: expected an asset from 1 to {size}, "
                f"got {asset:g}"
            )
    if abs(value) > 1 + 1e-9 or (first == second and abs(value - 1) > 1e-6):
        expected = "1" if first == second else "a correlation from −1 to 1"
        raise InputError(f"{path}, line {line}, column 3: expected {expected}, got {value:g}")
    return int(first) - 1, int(second) - 1, value


def _next(
    path: Path, lines: Iterator[tuple[int, list[float]]], count: int, expected: str
) -> tuple[int, list[float]]:
    for line, numbers in lines:
        return line, _sized(path, line, numbers, count, expected)
    raise InputError(f"{path}: the file ends before {expected}. Was it cut short?")


def _sized(path: Path, line: int, numbers: list[float], count: int, expected: str) -> list[float]:
    if len(numbers) != count:
        raise InputError(f"{path}, line {line}: expected {expected}, got {len(numbers)} numbers")
    return numbers


def _number_lines(path: Path) -> Iterator[tuple[int, list[float]]]:
    for line, text in enumerate(read_text(path).split("\n"), start=1):
        numbers = []
        for column, word in enumerate(text.split(), start=1):
            try:
                number = float(word)
            except ValueError:
                number = math.nan
            if not math.isfinite(number):
                raise InputError(
                    f"{path}, line {line}, column {column}: expected a number, got {word[:40]!r}"
                )
            numbers.append(number)
        if numbers:
            yield line, numbers
