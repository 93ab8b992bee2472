"""The built-in suites' optima, or best known portfolios. Only scoring reads them."""

import csv
from collections import defaultdict
from functools import cache
from importlib.resources import files

import numpy as np

from foliobench.model import Form
from foliobench.model.curve import Curve, Segment
from foliobench.model.outcome import objective_tolerance
from foliobench.store.best_results import BestResult
from foliobench.store.fronts import CURVE_FIGURES, FrontRecord
from foliobench.store.records import ProblemRecord, TrialRecord


@cache
def shipped_optima() -> dict[str, dict[str, str]]:
    """The rows of `optima.csv`, by `Problem.key`."""
    with (files("foliobench.data") / "optima.csv").open(encoding="utf-8") as file:
        return {row["problem"]: row for row in csv.DictReader(file)}


@cache
def shipped_frontiers() -> dict[str, Curve]:
    """The curves of `frontiers.csv`, for the rows of `optima.csv` that are whole frontiers."""
    segments = defaultdict(list)
    with (files("foliobench.data") / "frontiers.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            start, end, low, high, bend = (float(row[key]) for key in CURVE_FIGURES)
            segments[row["problem"]].append(Segment(start, end, low, high, bend))
    return {key: Curve(tuple(each)) for key, each in segments.items()}


def shipped_evidence(problem: ProblemRecord) -> list[BestResult]:
    row = shipped_optima().get(problem.fingerprint)
    if row is None:
        return []
    objective, variance, bound = (
        float(row[key]) if row[key] else None for key in ("objective", "variance", "bound")
    )
    front = None
    if problem.form is Form.FRONTIER and objective is not None:
        curve = shipped_frontiers()[problem.fingerprint]
        front = FrontRecord(objective, np.zeros(0), np.zeros(0), curve)
    shipped = BestResult(
        problem_id=problem.id,
        witness="shipped",
        built_in=True,
        trial_id=None,
        objective=objective,
        variance=variance,
        bound=bound,
        infeasible=row["status"] == "infeasible",
        front=front,
    )
    return [shipped]


def lead_over_shipped(trial: TrialRecord) -> float | None:
    """How much the trial improves on the shipped portfolio, as a fraction. None if it does not."""
    row = shipped_optima().get(trial.problem.fingerprint)
    if row is None or not row["objective"] or trial.attained is None:
        return None
    lead = float(row["objective"]) - trial.attained
    if lead <= objective_tolerance(trial.attained, trial.problem.objective_scale):
        return None
    if trial.problem.form is Form.FRONTIER:
        return lead / -float(row["objective"])
    return lead / trial.problem.magnitude(float(row["variance"]))
