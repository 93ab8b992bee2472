"""The returns that no solver sees, on which the harness scores a portfolio afterwards."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from foliobench.model.arrays import Floats


class OutOfSample(NamedTuple):
    risk: float
    mean_return: float


@dataclass(frozen=True, eq=False)
class HeldOut:
    """`returns` has a row for each date and a column for each of the market's assets.

    `risk` is "variance" or "mean-square". `gaps` counts, by asset, the dates that had no value.
    """

    returns: Floats
    risk: str
    gaps: Mapping[str, int] = field(default_factory=dict)

    @cached_property
    def digest(self) -> str:
        """Two results out of sample can be compared only if this is the same."""
        numbers = self.returns.astype("<f8").tobytes()
        return hashlib.sha256(self.risk.encode() + numbers).hexdigest()

    def score(self, assets: Sequence[int], weights: Sequence[float]) -> OutOfSample:
        """With the same weights on every date. Nothing is shrunk, and no cost is charged."""
        returns = self.returns[:, list(assets)] @ np.asarray(weights, dtype=np.float64)
        risk = np.mean(returns**2) if self.risk == "mean-square" else returns.var(ddof=1)
        return OutOfSample(float(risk), float(returns.mean()))
