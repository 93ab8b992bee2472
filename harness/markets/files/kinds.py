"""Prices, returns or percent returns? Told from the numbers only where they leave no real doubt."""

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files.panel import Panel
from foliobench.model import Floats


def kind_of(panel: Panel, period: str | None) -> str:
    columns = [column[~np.isnan(column)] for column in panel.values.T]
    columns = [column for column in columns if len(column) > 1]
    if not columns:
        raise InputError(f"{panel.source} has no asset with two values")
    everything = np.concatenate(columns)
    if (everything > 0).mean() > 0.9:
        kind = "prices" if _are_prices(columns) else None
        choices = "prices, returns or percent-returns"
    else:
        kind, choices = (
            _kind_of_returns(panel, columns, everything, period),
            "returns or percent-returns",
        )
    if kind is None:
        raise InputError(
            f"{panel.source}: cannot tell what its numbers are ({everything.min():g} to "
            f"{everything.max():g}). Say so with --kind {choices}"
        )
    return kind


def _are_prices(columns: list[Floats]) -> bool:
    """Prices move by small steps from where they were. Rates and gross returns can do so too."""
    positive = [column[column > 0] for column in columns if (column > 0).sum() > 1]
    steps = [np.median(np.abs(np.diff(np.log(column)))) for column in positive]
    if not steps or np.median(steps) > 0.2 or max(column.max() for column in positive) < 0.2:
        return False
    if all(column.min() > 0.5 and abs(column.mean() - 1) < 0.1 for column in positive):
        # For independent draws the steps vary twice as much as the levels; for prices, far less.
        return bool(sum(np.diff(c).var() for c in positive) < sum(c.var() for c in positive))
    return True


def _kind_of_returns(
    panel: Panel, columns: list[Floats], everything: Floats, period: str | None
) -> str | None:
    signed = [column for column in columns if (column < 0).any()]
    if not signed:
        return None
    spread = float(np.median([column.std() for column in signed]))
    if any(column.min() > 0 and np.median(column) > 5 * spread for column in columns):
        raise InputError(
            f"{panel.source} seems to hold both prices and returns: keep one kind, or give --kind"
        )
    if everything.min() > -1 and spread < (0.08 if period == "day" else 0.2):
        return "returns"
    if everything.min() < -1 and 0.4 < spread < 60:
        return "percent-returns"
    return None
