"""A backtest's tables. In CSV the figures are fractions, for one period."""

import math
from collections.abc import Callable
from dataclasses import fields

from foliobench.prose import counted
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
_RULE_NOTES = {
    NO_LIMIT: "“no limit on K” is the same problem with any number of assets.",
    EQUAL_WEIGHTS: "“equal weights” goes back to equal weights in all assets at each rebalance.",
}


def labelled(result: Backtest) -> dict[str, Backtest]:
    """The backtest and those that it is compared with, by their headings."""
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
    span = f", up to {result.dates[-1]}" if result.dates else ""
    period = "a year" if result.periods_a_year else "one period"
    proved = sum(each.status == "optimal" for each in result.rebalances)
    impossible = sum(each.status == "infeasible" for each in result.rebalances)
    which = "the other" if proved + impossible == len(result.rebalances) else "another"
    others = f" At {which} {impossible}, no portfolio could meet the request." if impossible else ""
    notes = [
        f"The backtest covers {counted(len(result.returns), 'held-out return')}{span}.",
        f"The portfolio was proved optimal at {proved} of "
        f"{counted(len(result.rebalances), 'rebalance')}.{others}",
        *(note for key, note in _RULE_NOTES.items() if key in result.comparisons),
        f"The mean return and the risks are for {period}, net of costs.",
        f"The Sharpe ratio uses a risk-free rate of {100 * year * risk_free:.4g} %.",
        "The largest drawdown is the deepest fall in value from an earlier peak.",
        "Turnover and costs are summed over all rebalances, including the first.",
        f"Predicted risk is the {risk} on the training dates.",
        f"Realised risk is the {risk} on the held-out dates that followed.",
    ]
    return Table(title, columns, [Section(None, rows)], notes=notes, warnings=result.warnings)


def summary_records(result: Backtest) -> Table:
    """The summary for CSV, with a row for each rule."""
    keys = [each.name for each in fields(result.summary)]
    rows = [
        (rule, *(getattr(each.summary, key) for key in keys))
        for rule, each in {"portfolio": result, **result.comparisons}.items()
    ]
    return Table(
        "",
        [Column(key) for key in ("rule", *keys)],
        [Section(None, rows)],
        warnings=result.warnings,
    )


def returns_table(result: Backtest) -> Table:
    series = {"return": result.returns, "value": values_of(result.returns)[1:].tolist()}
    series |= {key: each.returns for key, each in result.comparisons.items()}
    columns = [Column("date", "date" if result.dates else "period")] + [
        Column(key, f"{_LABELS.get(key, key)} %", _percent()) for key in series
    ]
    dates = result.dates or range(1, len(result.returns) + 1)
    rows = list(zip(dates, *series.values(), strict=True))
    return Table("Held-out returns", columns, [Section(None, rows)], warnings=result.warnings)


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
    return Table("Rebalances", columns, [Section(None, rows)], warnings=result.warnings)
