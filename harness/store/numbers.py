"""Markets' means and covariances, which are all that it takes to recompute a portfolio."""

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

MOST_ASSETS = 1000  # that is 8 MB; a larger market is verified from its file


def keep_numbers(connection: Connection, markets: Iterable[Market]) -> None:
    for digest, market in sorted({each.digest: each for each in markets}.items()):
        is_kept = select(market_numbers.c.digest).where(market_numbers.c.digest == digest)
        if market.size <= MOST_ASSETS and connection.scalar(is_kept) is None:
            row = {"digest": digest, "numbers": market.as_bytes()}
            connection.execute(
                upsert_into(market_numbers, connection).on_conflict_do_nothing(), row
            )


def stored_market(
    database: Database, digest: str, name: str, assets: Sequence[str]
) -> Market | None:
    """None if it is not there. Numbers that are not the digest's raise InputError."""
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
    # A sample covariance is taken as it comes, and may be symmetric only up to rounding.
    return (
        market
        if market.digest == digest
        else Market(name, means, covariance, assets, sample_size=2)
    )


def cash_bytes(market: Market | None) -> bytes | None:
    """None where cash has no risk."""
    if market is None or market.benchmark is None or (cash := market.cash) is None:
        return None
    return np.array([cash.mean, cash.variance, *cash.covariances], "<f8").tobytes()


def with_stored_cash(market: Market, benchmark: str | None, stored: bytes | None) -> Market:
    """A market's digest leaves cash out, so that it is stored beside the market's name."""
    if stored is None:
        return market
    if not isinstance(stored, bytes) or len(stored) != 8 * (market.size + 2) or not benchmark:
        raise InputError(f"the stored figures of cash do not fit {market.name}")
    numbers = np.frombuffer(stored, "<f8")
    return market.with_cash(benchmark, Cash(float(numbers[0]), float(numbers[1]), numbers[2:]))
