"""A solver that does not import foliobench: `python outside_solver.py FOLDER WEIGHTS.csv`.

It reads what `foliobench problems --out FOLDER` wrote, for the min-risk form without a mandate.
Starting from all assets, it drops the one with the smallest weight until K are left.
"""

import csv
import sys
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

Floats = NDArray[np.float64]


def least_risk(
    means: Floats, covariance: Floats, target: float, lower: Floats, upper: Floats
) -> Floats | None:
    """The weights, or None if these assets cannot reach the target."""
    risk, scale = covariance / covariance.diagonal().mean(), abs(means).max()
    found = minimize(
        lambda x: (x @ risk @ x, 2 * risk @ x),
        np.full(len(means), 1 / len(means)),
        jac=True,
        bounds=list(zip(lower, upper, strict=True)),
        constraints=[
            {"type": "eq", "fun": lambda x: x.sum() - 1},
            {"type": "ineq", "fun": lambda x: (means @ x - target) / scale},
        ],
        options={"ftol": 1e-10, "maxiter": 500},
    )
    return found.x if found.success else None


def solve(prefix: Path, count: int, target: float) -> list[tuple[str, float]]:
    means = np.loadtxt(f"{prefix}_means.csv")
    covariance = np.loadtxt(f"{prefix}_covariance.csv", delimiter=",")
    with Path(f"{prefix}_assets.csv").open(encoding="utf-8") as file:
        assets = list(csv.DictReader(file))
    lower, upper = np.array([[each["min_weight"], each["max_weight"]] for each in assets], float).T
    held = np.arange(len(means))
    while True:
        floor = lower[held] if len(held) == count else np.zeros(len(held))
        weights = least_risk(
            means[held], covariance[np.ix_(held, held)], target, floor, upper[held]
        )
        if weights is None:
            return []
        if len(held) == count:
            return [(assets[at]["asset"], weight) for at, weight in zip(held, weights, strict=True)]
        # Of the assets without weight, the one with the lowest mean goes first.
        held = np.delete(held, np.lexsort((means[held], weights.round(6)))[0])


folder, output = map(Path, sys.argv[1:])
with (folder / "problems.csv").open(encoding="utf-8") as file:
    problems = list(csv.DictReader(file))
with output.open("w", newline="", encoding="utf-8") as file:
    writer, keys = csv.writer(file), ["instance", "cardinality", "point", "level"]
    writer.writerow([*keys, "asset", "weight", "seconds"])
    for problem in problems:
        start = time.perf_counter()
        found = solve(
            folder / problem["prefix"], int(problem["cardinality"]), float(problem["level"])
        )
        seconds = f"{time.perf_counter() - start:.3f}"
        for asset, weight in found:
            writer.writerow([*(problem[key] for key in keys), asset, f"{weight:.5g}", seconds])
