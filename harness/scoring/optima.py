"""The optima that foliobench has proved for its built-in suites. Only scoring reads them."""

import csv
from functools import cache
from importlib.resources import files

from foliobench.store.evidence import Evidence
from foliobench.store.records import ProblemRecord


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
