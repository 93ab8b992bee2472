"""Optima proved elsewhere, on the OR-Library markets."""

import csv
from dataclasses import dataclass

from foliobench.markets.catalog import load_market
from foliobench.model import Constraints, Problem


@dataclass(frozen=True)
class ReferencePoint:
    problem: Problem
    variance: float | None
    unconstrained: float


def reference_points(reference_dir, orlib_dir, name, at_most=False):
    market, constraints = load_market(name, orlib_dir), Constraints(10, at_most, 0.01)
    with (reference_dir / f"{'at-most' if at_most else 'exactly'}-10.csv").open() as file:
        return [
            ReferencePoint(
                Problem(market, constraints, float(row["target_return"])),
                float(row["variance"]) if row["variance"] else None,
                float(row["unconstrained_variance"]),
            )
            for row in csv.DictReader(file)
            if row["instance"] == name
        ]
