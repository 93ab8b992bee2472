"""Each asset's last price, at which its shares are counted."""

import numpy as np

from foliobench.markets.files.panel import Panel
from foliobench.model.market import Quote


def last_quotes(panel: Panel) -> dict[str, Quote]:
    """Return each asset's last price, as traded if the file has that. Returns give no price."""
    quotes: dict[str, Quote] = {}
    prices = panel.values if panel.kind == "prices" else None
    for values, is_unadjusted in ((prices, False), (panel.unadjusted, True)):
        if values is None:
            continue
        known = values > 0
        rows = len(values) - 1 - known[::-1].argmax(axis=0)
        for column in np.flatnonzero(known.any(axis=0)).tolist():
            name, row = panel.names[column], int(rows[column])
            date = panel.when(row) if panel.dates else None
            if name not in quotes or (date or "") >= (quotes[name].date or ""):
                quotes[name] = Quote(float(values[row, column]), date, is_unadjusted)
    return quotes
