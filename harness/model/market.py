"""A market: named assets with their mean returns and covariance."""

import hashlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from foliobench.errors import InputError
from foliobench.model.arrays import Floats, frozen

# Asymmetry and negative eigenvalues below this share of the matrix's size are rounding.
ROUNDING = 1e-10


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Market:
    """Assets are named "1" … "N" unless `assets` names them. The arrays are read-only."""

    name: str
    assets: tuple[str, ...]
    means: Floats
    covariance: Floats

    def __init__(
        self,
        name: str,
        means: ArrayLike,
        covariance: ArrayLike,
        assets: Iterable[str] | None = None,
    ) -> None:
        try:
            returns, matrix = frozen(means), np.asarray(covariance, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name}: means and covariance must be numbers ({error})") from None
        names = tuple(map(str, range(1, returns.size + 1) if assets is None else assets))
        _check_shapes(name, names, returns, matrix)
        _check_covariance(name, names, matrix)
        symmetric = frozen((matrix + matrix.T) / 2)
        self.__dict__.update(name=name, assets=names, means=returns, covariance=symmetric)

    def __repr__(self) -> str:
        return f"Market({self.name!r}, {self.size} assets)"

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.means.flags.writeable = self.covariance.flags.writeable = False

    @property
    def size(self) -> int:
        return len(self.assets)

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the numbers alone: renaming a market or its assets does not change it."""
        digest = hashlib.sha256(self.means.astype("<f8", copy=False).data)
        digest.update(self.covariance.astype("<f8", copy=False).data)
        return digest.hexdigest()

    @cached_property
    def return_scale(self) -> float:
        """The largest absolute mean. Dividing by it brings returns to order one."""
        return float(np.abs(self.means).max()) or 1.0

    @cached_property
    def variance_scale(self) -> float:
        """The median variance of the risky assets. Dividing by it brings risk to order one."""
        variances = self.covariance.diagonal()
        risky = variances[variances > ROUNDING * variances.max()]
        return float(np.median(risky)) if risky.size else 1.0


def _check_shapes(name: str, assets: tuple[str, ...], means: Floats, covariance: Floats) -> None:
    size = means.size
    if means.ndim != 1 or size == 0:
        raise InputError(f"{name}: expected one mean for each asset, got shape {means.shape}")
    if covariance.shape != (size, size):
        raise InputError(
            f"{name}: {size} means need a {size} × {size} covariance, got shape {covariance.shape}"
        )
    if len(assets) != size:
        raise InputError(f"{name}: {len(assets)} names for {size} assets")
    repeated = [asset for asset, count in Counter(assets).items() if count > 1]
    if repeated:
        raise InputError(f"{name}: more than one asset is named {repeated[0]!r}")
    finite = np.isfinite(means) & np.isfinite(covariance).all(axis=1)
    if not finite.all():
        raise InputError(
            f"{name}: asset {assets[int(finite.argmin())]} has a mean or a covariance "
            "that is not a finite number"
        )


def _check_covariance(name: str, assets: tuple[str, ...], covariance: Floats) -> None:
    largest = float(np.abs(covariance).max())
    if largest == 0:
        return
    asymmetry = np.abs(covariance - covariance.T)
    if asymmetry.max() > ROUNDING * largest:
        row, column = divmod(int(asymmetry.argmax()), len(assets))
        raise InputError(
            f"{name}: the covariance is not symmetric: ({assets[row]}, {assets[column]}) is "
            f"{covariance[row, column]:.9g} but its mirror is {covariance[column, row]:.9g}"
        )
    shifted = covariance.copy()
    shifted[np.diag_indices_from(shifted)] += ROUNDING * max(covariance.trace(), largest)
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        raise InputError(
            f"{name}: the covariance is not positive semidefinite: its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(covariance)[0]:.3g}. Estimate every entry from the same dates, "
            "and save it with all its digits"
        ) from None
