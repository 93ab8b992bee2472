"""Trials as plain records. docs/reference/cli.md lists the keys, and none is ever removed."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from foliobench.model import Form, Portfolio, Problem
from foliobench.model.portfolio import sharpe_ratio
from foliobench.reports.orders import cash_left, orders_of, trades_to

if TYPE_CHECKING:
    from foliobench.judging.solve_result import SolveResult
    from foliobench.scoring.trials import ScoredRun
    from foliobench.store.database import Database
    from foliobench.store.records import TrialRecord

Record = dict[str, Any]


def export_run(database: "Database", run: "ScoredRun") -> list[Record]:
    from foliobench.store import schema  # `solve` does not wait for SQLAlchemy
    from foliobench.store.reader import read_details

    run_id = run.stored.run.id
    weights = read_details(database, schema.weights, run_id)
    alternatives = read_details(database, schema.alternatives, run_id)
    incumbents = read_details(database, schema.incumbents, run_id)
    fronts = read_details(database, schema.fronts, run_id)
    positions = {
        market: {name: place for place, name in enumerate(market.assets)}
        for market in run.stored.markets
    }
    records = []
    for scored in run.trials:
        trial, form = scored.trial, scored.trial.problem.form
        imported = trial.configuration.imported
        seconds = None if imported and not trial.seconds else trial.seconds
        held: dict[int, dict[str, float]] = {}
        for row in sorted(weights[trial.id], key=lambda row: positions[trial.market][row.asset]):
            held.setdefault(row.place, {})[row.asset] = row.weight
        records.append(
            {
                "instance": trial.market.name,
                "solver": trial.configuration.solver,
                "label": trial.configuration.label,
                "params": trial.configuration.params,
                "seed": trial.seed,
                "point": trial.point,
                **_level(form, trial.problem.level),
                **_ending(form, trial.status, trial.killed, seconds, trial.bound),
                "message": trial.message,
                **_stored(trial, held.get(0, {}), trial),
                "alternatives": [
                    _stored_brief(row, held[row.place], trial) for row in alternatives[trial.id]
                ],
                "incumbents": _history(
                    form, [(row.seconds, row.objective) for row in incumbents[trial.id]]
                ),
                "incumbent_evaluations": [row.evaluations for row in incumbents[trial.id]],
                "evaluations": trial.evaluations,
                "host": trial.machine.host if trial.machine and not imported else None,
                "cardinality": trial.problem.cardinality,
                **_tracking(trial.market.benchmark, trial.variance, trial.mean_return),
                "run": run_id,
                "optuna_trial": None if trial.optuna_trial < 0 else trial.optuna_trial,
                "gap": scored.gap,
                "reference_proved": scored.reference.proved,
                "contradiction": scored.contradiction,
                "clock": None if imported else run.stored.run.clock,
                "imported": imported,
                "front": [each for row in fronts[trial.id] for each in _front(row, trial)],
                "hypervolume": scored.hypervolume,
                "igd_plus": scored.indicators.igd_plus,
                "epsilon": scored.indicators.epsilon,
                "gap_best_50": scored.indicators.equal_count_gap,
                "test_risk": trial.test_risk,
                "test_return": trial.test_return,
                "lots": _stored_lots(held.get(0, {}), trial),
            }
        )
    return records


def export_answer(result: "SolveResult") -> Record:
    """The answer of `solve`, with the keys of a trial and some more."""
    task, outcome, nearest = result.task, result.outcome, result.nearest
    problem, form = task.problem, task.problem.form
    found, orders = _described(result, outcome.portfolio), orders_of(problem, outcome.portfolio)
    return {
        "instance": problem.market.name,
        "solver": task.configuration.solver,
        "label": task.configuration.label,
        "params": json.loads(task.configuration.params),
        "seed": task.seed,
        "point": task.point,
        **_level(form, None if result.goal.max_sharpe else problem.level),
        **_ending(form, outcome.status.value, outcome.killed, outcome.seconds, outcome.bound),
        "message": outcome.message,
        **found,
        "alternatives": [_alternative(result, each) for each in outcome.alternatives],
        "incumbents": _history(form, outcome.history),
        "incumbent_evaluations": list(outcome.history_evaluations),
        "evaluations": outcome.usage.evaluations,
        "host": outcome.machine and outcome.machine.host,
        "cardinality": problem.constraints.cardinality,
        **_tracking(problem.market.benchmark, found["variance"], found["return"]),
        "period": problem.market.period,
        "gap": result.gap,
        "highest_return": nearest.net_return if nearest and form is Form.MIN_RISK else None,
        "least_variance": nearest.variance if nearest and form is Form.MAX_RETURN else None,
        "risk_free": result.goal.risk_free,
        "trades": _trades(problem, outcome.portfolio),
        "lots": problem.lots_of(outcome.portfolio) if outcome.portfolio else {},
        "cash": outcome.portfolio and outcome.portfolio.cash,
        "horizon": problem.mandate.horizon if problem.mandate else 1.0,
        "orders": [each._asdict() for each in orders],
        "cash_left": cash_left(problem, orders),
        "remedies": result.remedies.options,
        "limits": [
            {"rule": each.rule, "use": each.use, "bound": each.bound, "binds": each.binds}
            for each in result.limit_uses
        ],
        "doubts": result.data_warnings,
        "conflict": list(result.conflict),
        "clock": task.clock,
        "interrupted": result.interrupted,
        "test_risk": result.held_out and result.held_out.variance,
        "test_return": result.held_out and result.held_out.mean_return,
        **({"form": "max-sharpe", "bound": result.sharpe_bound} if result.goal.max_sharpe else {}),
    }


def _level(form: Form, level: float | None) -> Record:
    return {
        "form": form.value,
        "target_return": level if form is Form.MIN_RISK else None,
        "variance_cap": level if form is Form.MAX_RETURN else None,
        "risk_weight": level if form is Form.WEIGHTED else None,
    }


def _tracking(benchmark: str | None, variance: float | None, gain: float | None) -> Record:
    error = None if benchmark is None or variance is None else math.sqrt(variance)
    return {
        "benchmark": benchmark,
        "tracking_error": error,
        "excess_return": None if error is None else gain,
    }


def _ending(
    form: Form, status: str, killed: bool, seconds: float | None, bound: float | None
) -> Record:
    bound = None if bound is None else _with_natural_sign(form, bound)
    return {"status": status, "killed": killed, "seconds": seconds, "bound": bound}


def _history(form: Form, history: Sequence[Sequence[float]]) -> list[list[float]]:
    return [[seconds, _with_natural_sign(form, objective)] for seconds, objective in history]


def _with_natural_sign(form: Form, objective: float) -> float:
    """Return and hypervolume are stored negated, so that every objective is minimised."""
    return -objective if form in (Form.MAX_RETURN, Form.FRONTIER) else objective


def _portfolio(
    figures: Any,
    weights: dict[str, float],
    variance_scale: float,
    risk_free: float = 0.0,
    horizon: float = 1.0,
) -> Record:
    """`figures` is a `Portfolio`, or a stored row, for which `horizon` has to be given."""
    if figures is None or figures.variance is None:
        return {
            **dict.fromkeys(("variance", "return", "net_return", "cost", "turnover", "sharpe")),
            "weights": weights,
        }
    net = figures.mean_return - (figures.cost or 0.0) / getattr(figures, "horizon", horizon)
    return {
        "variance": figures.variance,
        "return": figures.mean_return,
        "net_return": net,
        "cost": figures.cost or 0.0,
        "turnover": figures.turnover,
        "sharpe": sharpe_ratio(net - risk_free, figures.variance, variance_scale),
        "weights": weights,
    }


def _brief(portfolio: Record) -> Record:
    """An alternative has the keys on costs and turnover only if there are current holdings."""
    trades = portfolio["turnover"] is not None
    return (
        portfolio if trades else {key: portfolio[key] for key in ("variance", "return", "weights")}
    )


def _stored(figures: Any, weights: dict[str, float], trial: "TrialRecord") -> Record:
    return _portfolio(figures, weights, trial.problem.variance_scale, horizon=trial.problem.horizon)


def _stored_brief(figures: Any, weights: dict[str, float], trial: "TrialRecord") -> Record:
    brief, lots = _brief(_stored(figures, weights, trial)), _stored_lots(weights, trial)
    return {**brief, "lots": lots} if lots else brief


def _stored_lots(weights: dict[str, float], trial: "TrialRecord") -> dict[str, int]:
    if (lot := trial.problem.lot_weight) is None:
        return {}
    place = trial.market.assets.index
    return {
        name: round(weight / (lot[place(name)] if isinstance(lot, list) else lot))
        for name, weight in weights.items()
    }


def _front(row: Any, trial: "TrialRecord") -> Iterator[Record]:
    from foliobench.store.fronts import portfolios_of

    for each in portfolios_of(row.portfolios):
        names = (trial.market.assets[asset] for asset in each.assets)
        weights = dict(zip(names, each.weights, strict=True))
        yield _stored_brief(each, weights, trial)


def _described(result: "SolveResult", portfolio: Portfolio | None) -> Record:
    market = result.task.problem.market
    held = zip(portfolio.assets, portfolio.weights, strict=True) if portfolio else ()
    weights = {market.assets[asset]: weight for asset, weight in held}
    return _portfolio(portfolio, weights, market.variance_scale, result.goal.risk_free)


def _alternative(result: "SolveResult", portfolio: Portfolio) -> Record:
    brief, lots = _brief(_described(result, portfolio)), result.task.problem.lots_of(portfolio)
    return {**brief, "lots": lots} if lots else brief


def _trades(problem: Problem, portfolio: Portfolio | None) -> dict[str, float]:
    mandate, names = problem.constraints.mandate, problem.market.assets
    if portfolio is None or mandate is None or not mandate.current:
        return {}
    trades = trades_to(portfolio.dense(len(names)), np.array(mandate.current)).tolist()
    return {name: trade for name, trade in zip(names, trades, strict=True) if trade}
