"""Recomputes a stored front and its curve from their weights."""

from typing import Any

import numpy as np

from foliobench.judging.verification import InvalidPortfolio, verify
from foliobench.model import Floats, Integers, Problem
from foliobench.model.curve import Segment
from foliobench.model.front import best_front
from foliobench.model.outcome import Outcome, Status
from foliobench.store.fronts import CURVE_FIGURES, front_row, portfolios_of
from foliobench.store.transfer import Row

# Sums from two machines differ in their last digits. This relative difference is allowed for that,
# and is a thousandth of the smallest gap that counts.
MACHINE_ROUNDING = 1e-9
_WRONG_FIGURES = "the figures stored with its front do not match its weights"


def recompute_front(problem: Problem, trial: Row, fronts: list[Row]) -> list[str]:
    """Put the recomputed figures in the rows. Returns a message for each one that was wrong."""
    try:
        (stored,) = fronts
        outcome, faults = _from_weights(problem, stored)
    except (KeyError, TypeError, ValueError):
        raise InvalidPortfolio("its front is missing or cannot be read") from None
    right, objective = front_row(problem, outcome), outcome.objective(problem)
    if not _agree(trial["objective"], objective):
        faults.append(
            f"its objective is stored as {trial['objective']}, but its weights give {objective}"
        )
    if not all(_agree(stored[key], right[key]) for key in ("attained", "points")):
        faults.append(_WRONG_FIGURES)
    stored.update(right)
    trial.update(dict.fromkeys(("variance", "mean_return", "cost", "turnover")))
    trial["objective"] = objective
    return faults


def _from_weights(problem: Problem, stored: Row) -> tuple[Outcome, list[str]]:
    from foliobench.judging.fronts import verified_curve  # SciPy is slow to import

    assert problem.axes
    valid, faults = [], []
    for each in portfolios_of(stored["portfolios"]):
        try:
            valid.append(verify(problem, *_arrays(problem, each.assets, each.weights)))
        except InvalidPortfolio as reason:
            faults.append(f"a portfolio of its front is not valid: {reason}")
    if not valid:
        raise InvalidPortfolio(faults[0] if faults else "its front is empty")
    claimed, right = (
        [(each.variance, each.mean_return, each.cost, each.net_return) for each in portfolios]
        for portfolios in (portfolios_of(stored["portfolios"]), valid)
    )
    segments = [
        Segment.of(problem, *_arrays(problem, assets, first), _arrays(problem, assets, last)[1])
        for assets, first, last in stored["segments"]
    ]
    curve, fault = verified_curve(problem, segments)
    faults += [fault] if fault else []
    figures = [each[: len(CURVE_FIGURES)] for each in segments]
    if not (_agree(claimed, right) and _agree(stored["curve"], figures)):
        faults.append(_WRONG_FIGURES)
    front = best_front(valid, problem.axes)
    return Outcome(Status.FEASIBLE, 0.0, front=front, curve=curve), faults


def _arrays(problem: Problem, assets: Any, weights: Any) -> tuple[Integers, Floats]:
    if not len(set(assets).intersection(range(problem.market.size))) == len(assets) == len(weights):
        raise ValueError("expected distinct assets of the market, with one weight for each")
    return np.array(assets, np.int64), np.array(weights, np.float64).reshape(len(assets))


def _agree(stored: Any, right: Any) -> bool:
    try:
        claimed, true = np.array(stored, np.float64), np.array(right, np.float64)
    except (TypeError, ValueError):
        return False
    allowed = MACHINE_ROUNDING * abs(true).max(initial=0.0)
    return claimed.shape == true.shape and bool((abs(claimed - true) <= allowed).all())
