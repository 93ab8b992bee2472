"""Builds a market's constraints from the options, which refer to assets and groups by name."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from foliobench.environment import user_path
from foliobench.errors import InputError
from foliobench.markets.files.asset_table import MADE_UP, Reading, made_up_table, read_asset_table
from foliobench.markets.files.positions import Account
from foliobench.model import Constraints, Lots, Market
from foliobench.model.mandate import Limit, Mandate
from foliobench.model.names import find_name
from foliobench.options import ConstraintOptions
from foliobench.plans.goal import periods_in_a_year
from foliobench.plans.limits import Groups, names_in, parse_limits
from foliobench.plans.suite import Suite
from foliobench.prose import abridged

Rows = dict[int, Mapping[str, Any]]  # the table of assets, by each asset's position
Weights = float | tuple[float, ...]  # one for all assets, or one for each

_DEFAULT_MAX_CASH = 0.005  # whole shares hardly ever add up to the capital exactly
_FULL_TURNOVER = 2  # selling everything and buying other assets
_UNLIKELY_COST = 0.05  # hardly any trade costs this much, but 0.05 % is a usual rate

_log = logging.getLogger(__name__)


def constraints_for(
    market: Market, suite: Suite, count: int | None, rolling: bool = False, annual: bool = False
) -> Constraints:
    """The constraints for holding `count` assets of `market`.

    A value given for an asset by name overrides the table of assets, which overrides the value for
    all assets. `rolling` is for a backtest, which supplies the holdings later. If `annual`, costs
    are spread over a year unless the suite has a horizon.
    """
    if suite.capital is not None and suite.lot is not None:
        raise InputError("give only one of --lot and --capital")
    in_rules = names_in(suite.limits, suite.exclude)
    reading, default = _read(market, suite, in_rules), market.terms or ConstraintOptions()
    is_first = count not in suite.counts[1:]  # notices about the table are given for one K only
    if reading.notice and is_first:
        _log.warning("%s", reading.notice, extra={"routine": not reading.doubts})
        for doubt in reading.doubts:
            _log.warning("%s", doubt)
    rows = _rows(market, suite, reading)
    lower = _by_asset(market, rows, "min_weight", suite.min_weight, default.min_weight)
    upper = _by_asset(market, rows, "max_weight", suite.max_weight, default.max_weight)
    groups = Groups(market.name, market.assets, rows)
    limits = list(_limits(market, suite, groups, count, upper))
    unlisted = (
        [name for at, name in enumerate(market.assets) if at not in rows]
        if groups.is_any_named
        else []
    )
    if is_first:
        _warn_of_uncovered_assets(unlisted, groups)
    upper, exclusions = _zero_maximums_as_exclusions(market, lower, upper)
    limits += exclusions
    current = _by_asset(market, rows, "current", 0.0, 0.0)
    costs = np.broadcast_to(_by_asset(market, rows, "cost", suite.cost, 0.0), market.size)
    mandate = Mandate(
        limits=tuple(limits),
        current=current or (),
        costs=tuple(costs.tolist()) if costs.any() else (),
        max_turnover=suite.max_turnover,
        horizon=_horizon(market, suite, annual) if costs.any() else 1.0,
    )
    if is_first:
        _warn_of_missing_percent_signs(mandate)
    if mandate.charges_trades and not (mandate.current or rolling or suite.capital):
        _log.warning(
            "No holdings were given (in a column `current` of --assets), so the whole portfolio is "
            "bought with cash and the turnover is 1."
        )
    constraints = Constraints(
        cardinality=count,
        at_most=suite.at_most,
        min_weight=lower,
        max_weight=upper,
        mandate=None if mandate == Mandate() else mandate,
        lots=_lots(market, suite, reading, _never_held(market, mandate, upper)),
        max_cash=_max_cash(suite),
        ungrouped=(*unlisted, *sorted(groups.with_empty_cell)),
    )
    _warn_of_zero_weights(market, constraints, limits)
    return constraints


def _warn_of_missing_percent_signs(mandate: Mandate) -> None:
    if (cap := mandate.max_turnover or 0) > _FULL_TURNOVER:
        _log.warning(
            "--max-turnover %g has no effect, because the turnover is never above 2, or 200 %%. "
            "If you meant a percentage, write %g%%.",
            cap,
            cap,
        )
    if (cost := max(mandate.costs, default=0)) >= _UNLIKELY_COST:
        _log.warning(
            "A cost of %g takes %g %% of each trade. If you meant a percentage, write %g%%.",
            cost,
            100 * cost,
            cost,
        )


def _warn_of_uncovered_assets(unlisted: list[str], groups: Groups) -> None:
    if unlisted:
        _log.warning(
            "These assets have no row in --assets, so no group limit applies to them: %s.",
            abridged(unlisted),
        )
    for group, similar in groups.similar_names():
        _log.warning(
            "The rule on %r does not cover the group %r. If they are the same, spell them alike "
            "in --assets.",
            group,
            similar,
        )


def _zero_maximums_as_exclusions(
    market: Market, lower: Weights, upper: Weights
) -> tuple[Weights, list[Limit]]:
    """A maximum of 0 is below the minimum weight, so it is replaced by a rule to exclude the asset.

    Limits that are the same for all assets, or of the wrong length, are checked by the model.
    """
    exclusions = []
    if {np.size(lower), np.size(upper)} <= {1, market.size} and (np.ndim(lower) or np.ndim(upper)):
        least, most = (np.array(np.broadcast_to(each, market.size)) for each in (lower, upper))
        for asset in np.flatnonzero(least > most).tolist():
            name = market.assets[asset]
            if most[asset]:
                raise InputError(
                    f"the minimum weight of {name}, {least[asset]:g}, is above the maximum, "
                    f"{most[asset]:g}"
                )
            exclusions.append(_exclusion(name, (asset,)))
            most[asset] = least[asset]
            upper = tuple(most.tolist())
    return upper, exclusions


def _exclusion(name: str, assets: tuple[int, ...]) -> Limit:
    return Limit(f"exclude {name}", assets, "<=", 0, on_count=True)


def _lots(market: Market, suite: Suite, reading: Reading, never_held: set[int]) -> Lots | None:
    """A price in the table of assets overrides the market's last price."""
    if suite.capital is None:
        return None if suite.lot is None else Lots(suite.lot)
    names = market.assets
    quotes = tuple(None if name in reading.prices else market.quotes.get(name) for name in names)
    known = {name: quote.price for name, quote in market.quotes.items()} | dict(reading.prices)
    missing = [name for at, name in enumerate(names) if name not in known and at not in never_held]
    if missing:
        why = "" if market.quotes else f", and {market.name} has no prices of its own"
        raise InputError(
            f"--capital needs a price for {abridged(missing)}{why}. Add a column `price` to "
            "--assets, or leave those assets out with --exclude"
        )
    # An asset that is never held may have any price.
    prices = [known.get(name, suite.capital) for name in names]
    lots = Lots.of_shares(suite.capital, prices, [reading.lot_sizes.get(name, 1) for name in names])
    return replace(lots, quotes=quotes, held_as=reading.held_as, stated_cash=reading.stated_cash)


def _never_held(market: Market, mandate: Mandate, upper: Weights) -> set[int]:
    """The positions of the assets that are excluded and are not held now."""
    bans = [each for each in mandate.limits if each.sense != ">=" and not each.bound]
    banned = {asset for each in bans if not each.coefficients for asset in each.assets}
    banned.update(np.flatnonzero(np.equal(upper, 0)).tolist() if np.ndim(upper) else ())
    return banned - {*np.flatnonzero(mandate.vectors(market.size)[0]).tolist()}


def _horizon(market: Market, suite: Suite, annual: bool) -> float:
    return suite.horizon or float(periods_in_a_year(market) if annual else 1)


def _max_cash(suite: Suite) -> float:
    if suite.max_cash is not None:
        return suite.max_cash
    return _DEFAULT_MAX_CASH if suite.capital else 0.0


def _read(market: Market, suite: Suite, in_rules: set[str]) -> Reading:
    if not suite.assets or suite.assets == MADE_UP:
        return Reading(made_up_table(market.assets) if suite.assets else {})
    source = user_path(suite.assets) if isinstance(suite.assets, str) else suite.assets
    names = dict.fromkeys(filter(None, (*market.assets, market.benchmark)))
    account = Account(suite.capital, market.quotes, suite.decimal) if suite.capital else None
    return read_asset_table(source, list(names), suite, in_rules, account)


def _rows(market: Market, suite: Suite, reading: Reading) -> Rows:
    table = reading.table
    source = suite.assets if isinstance(suite.assets, str) else "the table of assets"
    tracked = None if market.benchmark in market.assets else market.benchmark
    if tracked and table.get(tracked, {}).get("current"):
        raise InputError(
            f"{source} has a holding in {tracked}, but the benchmark cannot be held. To hold or "
            "sell it, copy its prices to a column with another name. To count it as cash, delete "
            "the holding"
        )
    return _by_position(
        market, {name: row for name, row in table.items() if name != tracked}, source
    )


def _find_asset(market: Market, name: str, source: str) -> int:
    return find_name(name, market.assets, f"{source}: the market {market.name} has no asset named")


def _by_position(market: Market, by_name: Mapping[str, Any], source: str) -> dict[int, Any]:
    placed: dict[int, Any] = {}
    for name, value in by_name.items():
        place = _find_asset(market, name, source)
        if place in placed:
            raise InputError(f"{source} names {market.assets[place]} twice")
        placed[place] = value
    return placed


def _by_asset(market: Market, rows: Rows, key: str, given: Any, default: Any) -> Any:
    """The value of `key` for each asset, or just `given` if no asset has a value of its own."""
    own = {place: row[key] for place, row in rows.items() if key in row}
    if isinstance(given, dict):
        given, own = default, own | _by_position(market, given, key)
    if not own or np.size(given) not in (1, market.size):
        return given
    for place, value in own.items():
        if isinstance(value, str) or not 0 <= value <= 1:
            raise InputError(
                f"the {key} of {market.assets[place]} must lie between 0 and 1, got {value!r}"
            )
    return tuple(
        own.get(place, value)
        for place, value in enumerate(np.broadcast_to(given, market.size).tolist())
    )


def _limits(
    market: Market, suite: Suite, groups: Groups, count: int | None, upper: Any
) -> Iterator[Limit]:
    def split(names: tuple[str, ...]) -> list[str]:
        return [
            each.strip()
            for name in names
            for each in ([name] if name in groups else name.split(","))
        ]

    for name in split(suite.hold):
        asset = _find_asset(market, name, "hold")
        yield Limit(f"hold {market.assets[asset]}", (asset,), ">=", 1, on_count=True)
    excluded = set(np.flatnonzero(np.equal(upper, 0)).tolist())
    for name in split(suite.exclude):
        members = groups.members(name, "exclude")
        excluded.update(members)
        yield _exclusion(name, members)
    if least := suite.min_cardinality:
        if suite.at_most or count is None or least > count:
            yield Limit(
                f"at least {least} assets", tuple(range(market.size)), ">=", least, on_count=True
            )
        else:
            _log.warning("--min-cardinality has no effect without --at-most.")
    for text in suite.limits:
        yield from parse_limits(text, groups, excluded)


def _warn_of_zero_weights(market: Market, constraints: Constraints, limits: list[Limit]) -> None:
    lower = constraints.weight_limits(market.size)[0]
    for limit in limits:
        if (
            limit.on_count
            and limit.sense != "<="
            and limit.bound
            and not lower[list(limit.assets)].all()
        ):
            _log.warning(
                "The rule %r can be met by holding an asset at a weight of 0. Give a minimum "
                "weight above 0.",
                limit.name,
            )
