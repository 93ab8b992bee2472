"""Stores the means and covariances of markets, from which any portfolio can be recomputed."""

import hashlib
from collections.abc import Iterable, Sequence

import numpy as np
from sqlalchemy import Connection, select

from foliobench.errors import InputError
from foliobench.model import Market
from foliobench.model.market import Cash
from foliobench.store.database import Database
from foliobench.store.inserts import upsert_into
from foliobench.store.schema import market_numbers

_MAX_STORED_ASSETS = 1000  # its covariance takes 8 MB; a larger market is verified from its file


def store_markets(connection: Connection, markets: Iterable[Market]) -> None:
    for digest, market in sorted({each.digest: each for each in markets}.items()):
        is_kept = select(market_numbers.c.digest).where(market_numbers.c.digest == digest)
        if market.size <= _MAX_STORED_ASSETS and connection.scalar(is_kept) is None:
            row = {"digest": digest, "numbers": market.as_bytes()}
            connection.execute(
                upsert_into(market_numbers, connection).on_conflict_do_nothing(), row
            )


def stored_market(
    database: Database, digest: str, name: str, assets: Sequence[str]
) -> Market | None:
    """The stored market, or None. Raises InputError if its numbers do not match the digest."""
    with database.reading() as connection:
        wanted = select(market_numbers.c.numbers).where(market_numbers.c.digest == digest)
        stored = connection.scalar(wanted)
    if stored is None:
        return None
    size = len(assets)
    if len(stored) != 8 * size * (size + 1) or hashlib.sha256(stored).hexdigest() != digest:
        raise InputError(f"the stored means and covariance of {name} do not match its digest")
    numbers = np.frombuffer(stored, "<f8")
    means, covariance = numbers[:size], numbers[size:].reshape(size, size)
    market = Market(name, means, covariance, assets)
    if market.digest == digest:
        return market
    # A sample covariance may be symmetric only up to rounding. With a sample size it is unchanged.
    return Market(name, means, covariance, assets, sample_size=2)


def cash_bytes(market: Market | None) -> bytes | None:
    """The mean and risk of cash against a benchmark, or None if cash has no risk."""
    if market is None or market.benchmark is None or (cash := market.cash) is None:
        return None
    return np.array([cash.mean, cash.variance, *cash.covariances], "<f8").tobytes()


def with_stored_cash(market: Market, benchmark: str | None, stored: bytes | None) -> Market:
    """Restore the mean and risk of cash, which are stored apart since the digest omits them."""
    if stored is None:
        return market
    if not isinstance(stored, bytes) or len(stored) != 8 * (market.size + 2) or not benchmark:
        raise InputError(f"the stored figures of cash do not match the market {market.name}")
    numbers = np.frombuffer(stored, "<f8")
    return market.with_cash(benchmark, Cash(float(numbers[0]), float(numbers[1]), numbers[2:]))
