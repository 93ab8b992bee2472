"""The built-in suites' optima, or best known portfolios. Only scoring reads them."""

import csv
from functools import cache
from importlib.resources import files

from foliobench.model.outcome import agreement
from foliobench.store.evidence import Evidence
from foliobench.store.records import ProblemRecord, TrialRecord


@cache
def shipped_optima() -> dict[str, dict[str, str]]:
    """The rows of `optima.csv`, by `Problem.key`."""
    with (files("foliobench.data") / "optima.csv").open(encoding="utf-8") as file:
        return {row["problem"]: row for row in csv.DictReader(file)}


def shipped_evidence(problem: ProblemRecord) -> list[Evidence]:
    row = shipped_optima().get(problem.fingerprint)
    if row is None:
        return []
    objective, variance, bound = (
        float(row[key]) if row[key] else None for key in ("objective", "variance", "bound")
    )
    infeasible = row["status"] == "infeasible"
    return [Evidence(problem.id, "shipped", True, None, objective, variance, bound, infeasible)]


def lead_over_shipped(trial: TrialRecord) -> float | None:
    """By what share the trial beats the shipped portfolio, if it does."""
    row = shipped_optima().get(trial.problem.fingerprint)
    if row is None or not row["objective"] or trial.objective is None:
        return None
    lead = float(row["objective"]) - trial.objective
    if lead <= agreement(trial.objective, trial.problem.objective_scale):
        return None
    return lead / trial.problem.magnitude(float(row["variance"]))
