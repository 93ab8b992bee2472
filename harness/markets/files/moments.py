"""Means with a covariance matrix, as a table or an .npz archive."""

import re
import zipfile
import zlib
from pathlib import Path

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files.body import Body, read_numbers
from foliobench.markets.files.headings import Columns, text_of
from foliobench.markets.files.panel import check_size
from foliobench.model import Floats, Market
from foliobench.options import ReadOptions

_MEAN = re.compile(
    r"(?i)(?:means?|(?-i:mu)|μ|(?:mean|exp|expected|avg|average)[ _.]?(?:returns?|ret))"
)
_KEYS = {
    "means": ("means", "mean", "mu", "expected_returns"),
    "covariance": ("covariance", "cov", "sigma"),
    "assets": ("assets", "names", "tickers"),
}


def read_moments(name: str, body: Body, columns: Columns, options: ReadOptions) -> Market | None:
    """None unless the table is a square matrix with one more row or column: the means."""
    source, headings = body.sheet.source, [each.name for each in columns.numeric]
    labels = [text_of(c) for c in body.column(columns.text[0].column)] if columns.text else []
    said = any(map(_MEAN.fullmatch, headings + labels)) and bool(labels)
    if body.date_column is not None or (abs(len(body.rows) - len(headings)) > 1 and not said):
        return None
    check_size(source, len(headings) - 1)
    places = [each.column for each in columns.numeric]
    values, percent = read_numbers(body, places, options)
    named_column = any(map(_MEAN.fullmatch, headings))
    if any(map(_MEAN.fullmatch, labels)) or (len(values) > len(headings) and not named_column):
        values, headings, labels, turned = values.T, labels, headings, True
    else:
        turned = False
    at = _means_column(values, headings)
    if at is None:
        if _is_covariance(values):
            raise InputError(f"{source} is a covariance matrix alone: add a column named mean")
        return None
    if np.isnan(values).any():
        row, column = np.argwhere(np.isnan(values.T if turned else values))[0]
        raise body.sheet.fault(body.rows[row], places[column], "expected a number, got a gap")
    covariance, names = np.delete(values, at, axis=1), headings[:at] + headings[at + 1 :]
    if covariance.shape[0] != covariance.shape[1]:
        rows, others = covariance.shape
        raise InputError(f"{source} has {rows} means, but {others} columns of covariances")
    if percent or (len(covariance) > 1 and np.allclose(covariance.diagonal(), 1)):
        raise InputError(
            f"{source} needs covariances as fractions, not percentages or correlations"
        )
    if labels and names != labels and sorted(names) == sorted(labels):
        covariance = covariance[:, [names.index(label) for label in labels]]
    numbered = headings == [str(place + 1) for place in range(len(headings))]  # no header at all
    return Market(name, values[:, at], covariance, labels or (None if numbered else names))


def _means_column(values: Floats, headings: list[str]) -> int | None:
    named = [place for place, heading in enumerate(headings) if _MEAN.fullmatch(heading)]
    ends = (0, values.shape[1] - 1) if len(values) > 1 else ()
    found = named or [end for end in ends if _is_covariance(np.delete(values, end, axis=1))]
    return found[0] if found else None


def _is_covariance(values: Floats) -> bool:
    square = values.shape[0] == values.shape[1] > 1
    return square and np.allclose(values, values.T, rtol=1e-6, atol=0)


def read_npz(name: str, path: Path) -> Market:
    """It is never unpickled, and its size is checked before it is unpacked."""
    try:
        with zipfile.ZipFile(path) as archive:
            stored = {entry.removesuffix(".npy").lower(): entry for entry in archive.namelist()}
            keys = {
                what: [stored[k] for k in aliases if k in stored] for what, aliases in _KEYS.items()
            }
            if not keys["means"] or not keys["covariance"]:
                held = ", ".join(stored) or "nothing"
                raise InputError(f"{path} needs arrays named means and covariance; it has {held}")
            arrays = {
                what: _array(path, archive, found[0]) for what, found in keys.items() if found
            }
    except InputError:
        raise
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} cannot be read as an .npz archive: {error}") from None
    assets = arrays["assets"].astype(str).ravel().tolist() if "assets" in arrays else None
    return Market(name, arrays["means"].ravel(), arrays["covariance"], assets)


def _array(path: Path, archive: zipfile.ZipFile, entry: str) -> Floats:
    with archive.open(entry) as file:
        version = np.lib.format.read_magic(file)
        reader = (
            np.lib.format.read_array_header_1_0
            if version == (1, 0)
            else np.lib.format.read_array_header_2_0
        )
        shape, _, kind = reader(file)
    check_size(str(path), max(shape, default=1))
    if len(shape) > 2 or kind.kind not in "fiuUS" or kind.itemsize > 4000:
        raise InputError(f"{path}: {entry} must hold plain numbers, or names saved as dtype str")
    with archive.open(entry) as file:
        return np.asarray(np.lib.format.read_array(file, allow_pickle=False))
