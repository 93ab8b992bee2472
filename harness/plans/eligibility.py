"""Restricting constraints to the assets that are eligible at one step of a backtest."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from foliobench.model import Constraints, Floats, Integers, Lots, Market
from foliobench.model.lots import cash_limits
from foliobench.model.mandate import Mandate
from foliobench.model.market import Cash

_log = logging.getLogger(__name__)


def universe(name: str, assets: Sequence[str], benchmark: str | None = None) -> Market:
    """A market with all the assets' names and no data, in which to look up names."""
    zeros = np.zeros((len(assets), len(assets)))
    cash = Cash(0.0, 0.0, zeros[0])
    return Market(name, zeros[0], zeros, assets, benchmark=benchmark, sample_size=0, cash=cash)


def restrict_constraints(
    whole: Constraints, eligible: Integers, current: Floats, sold: float
) -> Constraints:
    """Restricts `whole` to the assets at the positions `eligible`, whose weights are `current`.

    `sold` is the total weight of the other assets, which must be sold. That sale counts towards the
    cap on turnover. The cap is raised if it is too low for the trades that cannot be avoided.
    """

    def of_eligible(values: tuple[float, ...]) -> tuple[float, ...]:
        return values and tuple(values[asset] for asset in eligible)

    mandate, limits = whole.mandate or Mandate(), []
    places = {asset: place for place, asset in enumerate(eligible.tolist())}
    for limit in mandate.limits:
        if members := tuple(places[asset] for asset in limit.assets if asset in places):
            pairs = zip(limit.assets, limit.coefficients, strict=False)
            kept = tuple(coefficient for asset, coefficient in pairs if asset in places)
            limits.append(replace(limit, assets=members, coefficients=kept))
        elif limit.excess(0.0) > 0:
            _log.warning("%r is waived whenever none of its assets is eligible.", limit.name)
    lots, cap = whole.lots, None
    if lots and isinstance(lots.weight, tuple):
        weight, prices, sizes = map(of_eligible, (lots.weight, lots.prices, lots.sizes))
        lots = Lots(weight, lots.capital, prices, sizes)
    if mandate.max_turnover is not None and current.any():
        _, most_cash = cash_limits(lots.weights(len(eligible)) if lots else None, whole.max_cash)
        cap = max(mandate.max_turnover - sold, 1 - most_cash - float(current.sum()), 0.0)
    count, least, most = whole.cardinality, whole.min_weight, whole.max_weight
    return replace(
        whole,
        cardinality=min(count, len(eligible)) if count and whole.at_most else count,
        min_weight=of_eligible(least) if isinstance(least, tuple) else least,
        max_weight=of_eligible(most) if isinstance(most, tuple) else most,
        lots=lots,
        mandate=replace(
            mandate,
            limits=tuple(limits),
            current=tuple(current.tolist()),
            costs=of_eligible(mandate.costs),
            max_turnover=cap,
        ),
    )
