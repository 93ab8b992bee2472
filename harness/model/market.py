"""A market: named assets with their mean returns and covariance."""

import hashlib
import logging
from collections import Counter
from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from foliobench.errors import InputError
from foliobench.model.arrays import Floats, frozen

# The errors that a covariance may have, as shares of its size: from floating-point arithmetic, and
# from being printed with six digits.
_ARITHMETIC_ERROR, _PRINTING_ERROR = 1e-12, 1e-5
_LEAST_SHIFT = 1e-300  # keeps that tolerance above zero when the covariance is all zeros
# An asset is riskless if its variance is below this share of the largest. It then sets no scale.
_RISKLESS_SHARE = 1e-10
PERIODS_A_YEAR = {"day": 252, "week": 52, "month": 12, "quarter": 4, "year": 1}

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PublishedTerms:
    """The target and the weight limits that come with a published instance."""

    target_return: float
    min_weight: tuple[float, ...]
    max_weight: tuple[float, ...]


class Quote(NamedTuple):
    """An asset's last price in a file.

    A price is known to be unadjusted only if the file also has adjusted prices or returns.
    """

    price: float
    date: str | None = None
    is_unadjusted: bool = False


@dataclass(frozen=True, eq=False)
class Cash:
    """Cash as an asset. It earns nothing, so against a benchmark it has the benchmark's risk."""

    mean: float
    variance: float
    covariances: Floats  # with each of the market's assets


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Market:
    """Assets with their mean returns and covariance. The arrays are read-only.

    Assets are named "1" … "N" unless `assets` names them. With pandas objects, the assets take
    their names from the labels, and the covariance is aligned by them.

    - `period` is the time that one return covers, such as "week".
    - `periods_a_year` is by default the usual number for that period.
    - With a `benchmark`, returns are in excess of the benchmark's, and risk is tracking error.
    - `sample_size` is the number of returns behind a sample covariance. Such a covariance is
      positive semidefinite by construction, and is not checked.
    - `terms` has the target and the weight limits that come with a published instance.
    - `doubts` says, for an asset's name, what looks wrong in its data.
    - If `risk` is "mean-square", the covariance is not centred.
    - `held_out` has the same assets on later dates, with no shrinkage. Solvers never get it.
    - `cash` is all zeros without a benchmark. With a benchmark it is None, unless it is given.
    - `quotes` has each asset's last price before any held-out date.
    """

    name: str
    assets: tuple[str, ...]
    means: Floats
    covariance: Floats
    period: str | None
    benchmark: str | None
    sample_size: int | None
    terms: PublishedTerms | None
    doubts: Mapping[str, str]
    periods_a_year: int | None
    risk: str
    held_out: "Market | None"
    cash: Cash | None
    quotes: Mapping[str, Quote]

    def __init__(
        self,
        name: str,
        means: ArrayLike,
        covariance: ArrayLike,
        assets: Iterable[str] | None = None,
        period: str | None = None,
        *,
        benchmark: str | None = None,
        sample_size: int | None = None,
        terms: PublishedTerms | None = None,
        doubts: Mapping[str, str] | None = None,
        periods_a_year: int | None = None,
        risk: str = "variance",
        held_out: "Market | None" = None,
        cash: Cash | None = None,
        quotes: Mapping[str, Quote] | None = None,
    ) -> None:
        covariance, labels = _aligned(name, means, covariance)
        assets = labels if assets is None else assets
        try:
            returns, matrix = frozen(means), np.asarray(covariance, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{name}: the means and the covariance must be numbers ({error})"
            ) from None
        names = tuple(map(str, range(1, returns.size + 1) if assets is None else assets))
        _check_shapes(name, names, returns, matrix)
        given = frozen(_symmetric(name, names, matrix) if sample_size is None else matrix)

        if cash is None and benchmark is None:
            cash = Cash(0.0, 0.0, frozen(np.zeros(len(names))))
        self.__dict__.update(
            name=name,
            assets=names,
            means=returns,
            covariance=given,
            period=period,
            benchmark=benchmark,
            sample_size=sample_size,
            terms=terms,
            doubts=dict(doubts or {}),
            periods_a_year=periods_a_year or PERIODS_A_YEAR.get(period or ""),
            risk=risk,
            held_out=held_out,
            cash=cash,
            quotes=dict(quotes or {}),
        )
        if sample_size is None and (repaired := _semidefinite(name, given)) is not given:
            # These come from the numbers as given, since each CPU rounds the repair differently.
            self.__dict__.update(digest=self.digest, variance_scale=self.variance_scale)
            self.__dict__.update(covariance=frozen(repaired), _unrepaired=given)

    def __repr__(self) -> str:
        return f"Market({self.name!r}, {self.size} assets)"

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.means.flags.writeable = self.covariance.flags.writeable = False

    @property
    def size(self) -> int:
        return len(self.assets)

    @property
    def per_period(self) -> str:
        return f"a {self.period}" if self.period else "for one period of the data"

    def with_periods_a_year(self, count: int | None) -> Self:
        return self if count is None else self._changed(periods_a_year=count)

    def with_cash(self, benchmark: str, cash: Cash) -> Self:
        """A copy whose returns are taken to be in excess of that benchmark's."""
        return self._changed(benchmark=benchmark, cash=cash)

    def for_solvers(self) -> Self:
        """A copy without the held-out returns."""
        return self._changed(held_out=None)

    def _changed(self, **fields: object) -> Self:
        changed = copy(self)
        changed.__dict__.update(fields)
        return changed

    def as_bytes(self) -> bytes:
        """The means, followed by the covariance as it was given. `digest` is their hash."""
        covariance: Floats = self.__dict__.get("_unrepaired", self.covariance)
        return self.means.astype("<f8").tobytes() + covariance.astype("<f8").tobytes()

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
        risky = variances[variances > _RISKLESS_SHARE * variances.max()]
        return float(np.median(risky)) if risky.size else 1.0


def _aligned(name: str, means: Any, covariance: Any) -> tuple[Any, list[Any] | None]:
    """The covariance in the order of the labels, and the labels, if either has any."""
    labels = list(means.keys()) if hasattr(means, "iloc") and means.ndim == 1 else None
    if not hasattr(covariance, "columns"):
        return covariance, labels
    labels = labels or list(covariance.columns)
    if not set(labels) == set(covariance.columns) == set(covariance.index):
        raise InputError(
            f"{name}: the means and the covariance's rows and columns must all have the same "
            "labels, but they differ"
        )
    return covariance.loc[labels, labels], labels


def _check_shapes(name: str, assets: tuple[str, ...], means: Floats, covariance: Floats) -> None:
    size = means.size
    if means.ndim != 1 or size == 0:
        raise InputError(f"{name}: expected one mean for each asset, got shape {means.shape}")
    if covariance.shape != (size, size):
        raise InputError(
            f"{name}: {size} means need a {size} × {size} covariance, got shape {covariance.shape}"
        )
    if len(assets) != size:
        raise InputError(f"{name}: expected one name for each of {size} assets, got {len(assets)}")
    repeated = [asset for asset, count in Counter(assets).items() if count > 1]
    if repeated:
        raise InputError(f"{name}: more than one asset is named {repeated[0]!r}")
    finite = np.isfinite(means) & np.isfinite(covariance).all(axis=1)
    if not finite.all():
        raise InputError(
            f"{name}: asset {assets[int(finite.argmin())]} has a mean or a covariance "
            "that is not a finite number"
        )


def _symmetric(name: str, assets: tuple[str, ...], covariance: Floats) -> Floats:
    asymmetry = np.abs(covariance - covariance.T)
    if asymmetry.max() > _PRINTING_ERROR * np.abs(covariance).max():
        row, column = divmod(int(asymmetry.argmax()), len(assets))
        raise InputError(
            f"{name}: the covariance is not symmetric. The entry ({assets[row]}, {assets[column]}) "
            f"is {covariance[row, column]:.9g}, but ({assets[column]}, {assets[row]}) is "
            f"{covariance[column, row]:.9g}"
        )
    return (covariance + covariance.T) / 2


def _semidefinite(name: str, covariance: Floats) -> Floats:
    """The covariance, with any slightly negative eigenvalues set to zero.

    A singular matrix gets those when it is printed, and they would make solvers' bounds false.
    """
    shifted = covariance.copy()
    shifted[np.diag_indices_from(shifted)] += (
        _ARITHMETIC_ERROR * abs(covariance.trace()) + _LEAST_SHIFT
    )
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
    else:
        return covariance
    if values[0] < -_PRINTING_ERROR * values[-1]:
        raise InputError(
            f"{name}: the covariance is not positive semidefinite. Its smallest eigenvalue is "
            f"{values[0]:.3g}, and its largest is {values[-1]:.3g}. Estimate every entry from the "
            "same dates, and save all of its digits. Or give the prices or returns instead, with "
            "--shrink ledoit-wolf"
        )
    _log.info(
        "%s: the covariance has negative eigenvalues, down to %.2g. They are small enough to be "
        "rounding errors, and were set to 0.",
        name,
        values[0],
    )
    repaired: Floats = (vectors * np.maximum(values, 0)) @ vectors.T
    return (repaired + repaired.T) / 2
