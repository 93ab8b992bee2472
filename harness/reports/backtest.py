"""A backtest's tables. In CSV the figures are fractions, for one period."""

import math
from collections.abc import Callable
from dataclasses import fields

from foliobench.reports.table import Column, Section, Table
from foliobench.scoring.backtests import (
    BENCHMARK,
    EQUAL_WEIGHTS,
    NO_LIMIT,
    Backtest,
    Rebalance,
    values_of,
)

_LABELS = {NO_LIMIT: "no limit on K", EQUAL_WEIGHTS: "equal weights", BENCHMARK: "benchmark"}


def labelled(result: Backtest) -> dict[str, Backtest]:
    return {"portfolio": result} | {_LABELS[key]: each for key, each in result.comparisons.items()}


def _percent(factor: float = 1) -> Callable[[float], str]:
    return lambda value: f"{100 * factor * value:z.2f}"


def summary_table(result: Backtest, title: str, risk_free: float) -> Table:
    """A row for each measure, and a column for each rule."""
    year, rules = result.periods_a_year or 1, labelled(result)
    is_tracking, as_risk = BENCHMARK in result.comparisons, _percent(math.sqrt(year))
    risk = "tracking error" if is_tracking else "volatility"
    measures = {
        "total_return": ("total return %", _percent()),
        "mean_return": ("mean return %", _percent(year)),
        "volatility": ("volatility %", as_risk),
        "sharpe": ("Sharpe ratio", lambda ratio: f"{math.sqrt(year) * ratio:z.2f}"),
        "max_drawdown": ("largest drawdown %", _percent()),
        "turnover": ("turnover %", _percent()),
        "cost": ("costs %", _percent()),
        "tracking_error": ("tracking error %", as_risk),
        "predicted_risk": ("predicted risk %", as_risk),
        "realised_risk": ("realised risk %", as_risk),
    }
    if not is_tracking:
        del measures["tracking_error"]
    rows = []
    for key, (heading, show) in measures.items():
        values = (getattr(each.summary, key) for each in rules.values())
        rows.append((heading, *(None if value is None else show(value) for value in values)))
    columns = [Column("measure", ""), *(Column(label, label, str) for label in rules)]
    span = f", to {result.dates[-1]}" if result.dates else ""
    proved = sum(each.status == "optimal" for each in result.rebalances)
    notes = [
        f"{len(result.returns)} held-out returns{span}. Rebalances: {len(result.rebalances)}, of "
        f"which {proved} proved optimal.",
        f"Mean return and risks are for {'a year' if result.periods_a_year else 'one period'}, net "
        f"of costs. The Sharpe ratio is over a risk-free rate of {100 * year * risk_free:.4g} %. "
        "Turnover and costs are sums over all rebalances, the first included.",
        f"Predicted risk is the {risk} on the training dates. Realised risk is that on the "
        "held-out dates that followed.",
    ]
    return Table(title, columns, [Section(None, rows)], notes, result.warnings)


def summary_records(result: Backtest) -> Table:
    """The same for CSV, where a row is a rule."""
    keys = [each.name for each in fields(result.summary)]
    rows = [
        (rule, *(getattr(each.summary, key) for key in keys))
        for rule, each in {"portfolio": result, **result.comparisons}.items()
    ]
    return Table(
        "", [Column(key) for key in ("rule", *keys)], [Section(None, rows)], [], result.warnings
    )


def returns_table(result: Backtest) -> Table:
    series = {"return": result.returns, "value": values_of(result.returns)[1:].tolist()}
    series |= {key: each.returns for key, each in result.comparisons.items()}
    columns = [Column("date", "date" if result.dates else "period")] + [
        Column(key, f"{_LABELS.get(key, key)} %", _percent()) for key in series
    ]
    dates = result.dates or range(1, len(result.returns) + 1)
    rows = list(zip(dates, *series.values(), strict=True))
    return Table("Held-out returns", columns, [Section(None, rows)], [], result.warnings)


def rebalances_table(result: Backtest) -> Table:
    shown = {
        "date": Column("date", "date" if result.dates else None),
        "status": Column("status", "status"),
        "turnover": Column("turnover", "turnover %", _percent()),
        "cost": Column("cost", "cost %", lambda cost: f"{100 * cost:.4f}"),
    }
    keys = [each.name for each in fields(Rebalance)]
    columns = [Column("step", "step", str), *(shown.get(key, Column(key)) for key in keys)]
    rows = [
        (
            step,
            *(getattr(each, key) for key in keys),
            ", ".join(sorted(each.weights, key=each.weights.__getitem__, reverse=True)),
        )
        for step, each in enumerate(result.rebalances, start=1)
    ]
    columns.append(Column("assets", "assets, largest first"))
    return Table("Rebalances", columns, [Section(None, rows)], [], result.warnings)
