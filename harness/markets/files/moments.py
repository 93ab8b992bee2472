"""Reading means and a covariance matrix from one table, two tables or an .npz archive."""

import io
import math
import re
import zipfile
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files.archives import (
    gathered,
    measured_packed,
    reporting_damage,
    zip_chunks,
)
from foliobench.markets.files.limits import SizeBudget, check_size
from foliobench.markets.files.table import DataTable, text_of
from foliobench.model import Floats, Market

_MEAN = re.compile(
    r"(?i)(?:means?|(?-i:mu)|μ|(?:mean|exp|expected|avg|average)[ _.]?(?:returns?|ret))"
)
_SPREAD = re.compile(
    r"(?i)(?:st(?:andar)?d?[ "
    r"_.]*dev(?:iation)?s?\.?|std|(?-i:[Ss]d|[Vv]ol)|sigma|σ|volatility|risk)"
)
_KEYS = {
    "means": ("means", "mean", "mu", "expected_returns"),
    "covariance": ("covariance", "cov", "sigma"),
    "assets": ("assets", "names", "tickers"),
}


_SYMMETRY_TOLERANCE = 1e-6  # relative: two mirrored entries may have been rounded differently
_MAX_ITEM_BYTES = 4000  # a name of 1,000 letters


def read_moments(name: str, given: DataTable) -> Market | None:
    """Return None unless the table is a square matrix with the means beside or below it."""
    if given.date_column is not None:
        return None
    source, headings = given.source, [given.headings[column] for column in given.numeric]
    labels = _labels(given)
    has_names = bool(labels) or any(map(_SPREAD.fullmatch, headings))
    is_headed = has_names and any(map(_MEAN.fullmatch, headings + labels))
    if abs(given.length - len(headings)) > 1 and not is_headed:
        return None
    table = _Matrix.of(given)
    if any(map(_MEAN.fullmatch, labels)) or (
        given.length > len(headings) and not any(map(_MEAN.fullmatch, headings))
    ):
        table = table.transposed()
    at = _means_column(table.values, table.headings)
    if at is None:
        if _is_covariance(_mirrored(table.values)):
            raise InputError(
                f"{source} is a covariance matrix alone, with no means. Add a column named mean, "
                "or give a file of means and pass this one with --covariance"
            )
        return None
    means, table = table.take(at)
    deviations, table = table.take(table.find(_SPREAD))
    return _market(name, means, deviations, table.labels, table)


def read_pair(name: str, of_means: DataTable, of_matrix: DataTable) -> Market:
    """Read a column or a row of means, perhaps with standard deviations, and their matrix."""
    first, matrix = _Matrix.of(of_means), _Matrix.of(of_matrix)
    if any(map(_MEAN.fullmatch, first.labels)) or (
        len(first.values) == 1 and len(matrix.values) > 1
    ):
        first = first.transposed()
    at = 0 if first.values.shape[1] == 1 else first.find(_MEAN)
    if at is None:
        raise InputError(
            f"with --covariance, {first.source} must hold the means. Give it only one column or "
            "row of numbers, or name one of them mean"
        )
    return _market(
        name, first.take(at)[0], first.take(first.find(_SPREAD))[0], first.labels, matrix
    )


class _Matrix(NamedTuple):
    source: str
    values: Floats
    headings: list[str]  # of the columns, if the file has any
    labels: list[str]  # of the rows, likewise

    @classmethod
    def of(cls, table: DataTable) -> Self:
        """Percent signs count cell by cell, since the means may have them and the matrix not."""
        check_size(table.source, len(table.numeric) - 2)
        values, signed = table.numbers(table.numeric)
        headings = [table.headings[column] for column in table.numeric]
        values = np.where(signed, values / 100, values)
        return cls(table.source, values, headings if any(headings) else [], _labels(table))

    def transposed(self) -> Self:
        return self._replace(values=self.values.T, headings=self.labels, labels=self.headings)

    def find(self, pattern: re.Pattern[str]) -> int | None:
        return next((at for at, each in enumerate(self.headings) if pattern.fullmatch(each)), None)

    def take(self, at: int | None) -> tuple[Floats | None, Self]:
        """Return that column, and the table without it."""
        if at is None:
            return None, self
        return self.values[:, at], self._replace(
            values=np.delete(self.values, at, 1),
            headings=self.headings[:at] + self.headings[at + 1 :],
        )


def _labels(table: DataTable) -> list[str]:
    return list(map(text_of, table.cells(table.text[0]))) if table.text else []


def _market(
    name: str, means: Floats | None, deviations: Floats | None, assets: list[str], table: _Matrix
) -> Market:
    assert means is not None
    source, matrix, names = table.source, table.values, table.labels or table.headings
    if matrix.shape != (len(means),) * 2:
        rows = "" if len(matrix) == len(means) else f"{len(matrix)} rows and "
        raise InputError(
            f"{source}: there are {len(means)} means, but the matrix has {rows}{matrix.shape[1]} "
            "columns. It needs a row and a column for each mean"
        )
    if names and sorted(names) == sorted(table.headings):
        matrix = matrix[:, _order(names, table.headings)]
    if assets and names and assets != names:
        if odd := set(assets) ^ set(names):
            raise InputError(
                f"{source} and the means must have the same assets, but only one has {min(odd)!r}"
            )
        matrix = matrix[np.ix_(_order(assets, names), _order(assets, names))]
    matrix, assets = _mirrored(matrix), assets or names
    for row in np.flatnonzero(np.isnan(means) | np.isnan(matrix).any(axis=1))[:1]:
        raise InputError(
            f"{source}, asset {assets[row] if assets else row + 1}: expected a number, got a gap"
        )
    if len(matrix) > 1 and np.allclose(matrix.diagonal(), 1):
        if deviations is None:
            raise InputError(
                f"{source} holds correlations, so it needs standard deviations. Add a column named "
                "stdev beside the means"
            )
        if not (deviations >= 0).all():
            raise InputError(f"{source}: a standard deviation is missing or negative")
        matrix = matrix * np.outer(deviations, deviations)
    return Market(name, means, matrix, assets or None)


def _order(wanted: list[str], given: list[str]) -> list[int]:
    places = {name: at for at, name in enumerate(given)}
    return (
        [places[name] for name in wanted] if len(places) == len(given) else list(range(len(given)))
    )


def _mirrored(matrix: Floats) -> Floats:
    """Fill a missing triangle from the other one."""
    return (
        np.where(np.isnan(matrix), matrix.T, matrix) if len(matrix) == matrix.shape[1] else matrix
    )


def _means_column(values: Floats, headings: list[str]) -> int | None:
    named = [place for place, heading in enumerate(headings) if _MEAN.fullmatch(heading)]
    ends = (0, values.shape[1] - 1) if len(values) > 1 else ()
    found = named or [end for end in ends if _is_covariance(np.delete(values, end, axis=1))]
    return found[0] if found else None


def _is_covariance(values: Floats) -> bool:
    square = values.shape[0] == values.shape[1] > 1
    return square and np.allclose(values, values.T, rtol=_SYMMETRY_TOLERANCE, atol=0)


def read_npz(name: str, path: Path) -> Market:
    """Read numpy's archive. Nothing is unpickled, and the sizes are checked before unpacking."""
    with (
        reporting_damage(f"{path} cannot be read as an .npz archive"),
        zipfile.ZipFile(path) as archive,
    ):
        stored = {entry.removesuffix(".npy").lower(): entry for entry in archive.namelist()}
        keys = {what: [stored[k] for k in names if k in stored] for what, names in _KEYS.items()}
        if not keys["means"] or not keys["covariance"]:
            held = ", ".join(stored) or "nothing"
            raise InputError(f"{path} needs arrays named means and covariance, but it has {held}")
        budget = SizeBudget(str(path))
        arrays = {what: _array(archive, found[0], budget) for what, found in keys.items() if found}
    assets = arrays["assets"].astype(str).ravel().tolist() if "assets" in arrays else None
    return Market(name, arrays["means"].ravel(), arrays["covariance"], assets)


def _array(archive: zipfile.ZipFile, entry: str, budget: SizeBudget) -> Floats:
    npy, head = np.lib.format, io.BytesIO(next(zip_chunks(archive, entry), b""))
    is_first = npy.read_magic(head) == (1, 0)
    shape, _, kind = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(head)
    check_size(budget.source, max(shape, default=1))
    if len(shape) > 2 or kind.kind not in "fiuUS" or kind.itemsize > _MAX_ITEM_BYTES:
        raise InputError(
            f"{budget.source}: {entry} must hold plain numbers, or names saved as dtype str"
        )
    budget.spend(size=math.prod(shape) * kind.itemsize, cells=math.prod(shape))
    raw = gathered(measured_packed(zip_chunks(archive, entry), budget))
    return np.asarray(npy.read_array(io.BytesIO(raw), allow_pickle=False))
