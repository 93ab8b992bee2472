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

# Shares of the matrix's size: the rounding of arithmetic, and that of printing six digits.
ROUNDING, PRINTING = 1e-12, 1e-5
PERIODS_A_YEAR = {"day": 252, "week": 52, "month": 12, "quarter": 4, "year": 1}

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Terms:
    """The target and the weight limits that come with a published instance."""

    target_return: float
    min_weight: tuple[float, ...]
    max_weight: tuple[float, ...]


class Quote(NamedTuple):
    """An asset's last price in a file. Only one beside adjusted prices or returns is known not to
    be adjusted."""

    price: float
    date: str | None = None
    is_unadjusted: bool = False


@dataclass(frozen=True, eq=False)
class Cash:
    """Cash as an asset. It earns nothing, so against a benchmark it has that one's risk."""

    mean: float
    variance: float
    covariances: Floats  # with each of the market's assets


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Market:
    """Assets are named "1" … "N" unless `assets` names them. The arrays are read-only.

    With pandas objects, assets take their labels, and the covariance is aligned by them.
    `period` is what one return spans, such as "week". With a `benchmark`, the returns are in
    excess of that one's, so that risk is tracking error. `sample_size` is the number of returns
    that the covariance is a sample covariance of, if it is: such a one is not checked. `doubts`
    says, by name, what looks wrong in an asset's data. `periods_a_year` is by default the usual
    number for the period. If `risk` is "mean-square", the covariance is not centred. `held_out`
    has the same assets on later dates, never shrunk. In the market that a solver gets, it is None.
    `cash` is all zeros without a benchmark. With one it is None, unless it is given. `quotes` has
    the last prices by name, from before any held-out date.
    """

    name: str
    assets: tuple[str, ...]
    means: Floats
    covariance: Floats
    period: str | None
    benchmark: str | None
    sample_size: int | None
    terms: Terms | None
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
        terms: Terms | None = None,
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
            raise InputError(f"{name}: means and covariance must be numbers ({error})") from None
        names = tuple(map(str, range(1, returns.size + 1) if assets is None else assets))
        _check_shapes(name, names, returns, matrix)
        given = frozen(_symmetric(name, names, matrix) if sample_size is None else matrix)
        self.__dict__.update(
            name=name, assets=names, means=returns, covariance=given, period=period
        )
        self.__dict__.update(
            benchmark=benchmark, sample_size=sample_size, terms=terms, doubts=dict(doubts or {})
        )
        self.__dict__.update(periods_a_year=periods_a_year or PERIODS_A_YEAR.get(period or ""))
        if cash is None and benchmark is None:
            cash = Cash(0.0, 0.0, frozen(np.zeros(len(names))))
        self.__dict__.update(risk=risk, held_out=held_out, cash=cash, quotes=dict(quotes or {}))
        if sample_size is None and (repaired := _semidefinite(name, given)) is not given:
            # Known by the numbers as given: the repair rounds differently on each CPU.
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
        """A copy, or itself if `count` is None."""
        if count is None:
            return self
        changed = copy(self)
        changed.__dict__.update(periods_a_year=count)
        return changed

    def with_cash(self, benchmark: str, cash: Cash) -> Self:
        """A copy whose returns are taken to be in excess of that benchmark's."""
        changed = copy(self)
        changed.__dict__.update(benchmark=benchmark, cash=cash)
        return changed

    def for_solvers(self) -> Self:
        """A copy without the held-out returns."""
        changed = copy(self)
        changed.__dict__.update(held_out=None)
        return changed

    def as_bytes(self) -> bytes:
        """The means and then the covariance as it was given, of which `digest` is the hash."""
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
        risky = variances[variances > 1e-10 * variances.max()]
        return float(np.median(risky)) if risky.size else 1.0


def _aligned(name: str, means: Any, covariance: Any) -> tuple[Any, list[Any] | None]:
    """The covariance in the order of the labels, and the labels, if either has any."""
    labels = list(means.keys()) if hasattr(means, "iloc") and means.ndim == 1 else None
    if not hasattr(covariance, "columns"):
        return covariance, labels
    labels = labels or list(covariance.columns)
    if not set(labels) == set(covariance.columns) == set(covariance.index):
        raise InputError(
            f"{name}: the means, and the covariance's rows and columns, differ in labels"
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


def _symmetric(name: str, assets: tuple[str, ...], covariance: Floats) -> Floats:
    asymmetry = np.abs(covariance - covariance.T)
    if asymmetry.max() > PRINTING * np.abs(covariance).max():
        row, column = divmod(int(asymmetry.argmax()), len(assets))
        raise InputError(
            f"{name}: the covariance is not symmetric: ({assets[row]}, {assets[column]}) is "
            f"{covariance[row, column]:.9g} but its mirror is {covariance[column, row]:.9g}"
        )
    return (covariance + covariance.T) / 2


def _semidefinite(name: str, covariance: Floats) -> Floats:
    """A singular matrix, once printed, has small negative eigenvalues that would void bounds."""
    shifted = covariance.copy()
    shifted[np.diag_indices_from(shifted)] += ROUNDING * abs(covariance.trace()) + 1e-300
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
    else:
        return covariance
    if values[0] < -PRINTING * values[-1]:
        raise InputError(
            f"{name}: the covariance is not positive semidefinite: its smallest eigenvalue is "
            f"{values[0]:.3g}, and its largest {values[-1]:.3g}. Estimate every entry from the "
            "same dates and save all its digits; or give the prices or returns, with --shrink "
            "ledoit-wolf"
        )
    _log.info("%s: eigenvalues down to %.2g are taken as rounding, and set to 0.", name, values[0])
    repaired: Floats = (vectors * np.maximum(values, 0)) @ vectors.T
    return (repaired + repaired.T) / 2
