"""Converts fronts, curves and unconstrained frontiers to and from their stored form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import Connection, or_, select

from foliobench.model import Floats, Frontier, Portfolio, Problem
from foliobench.model.curve import Curve, Segment
from foliobench.model.outcome import Outcome
from foliobench.store.schema import evidence, fronts, trials

CURVE_FIGURES = Segment._fields[:5]  # all but the assets and weights


@dataclass(frozen=True, eq=False)
class FrontRecord:
    """A stored front without its weights. `attained` is `Outcome.attained`."""

    attained: float
    variances: Floats
    returns: Floats  # net of costs
    curve: Curve | None = None


def frontier_to_bytes(frontier: Frontier) -> bytes:
    return np.array([frontier.returns, frontier.variances], "<f8").tobytes()


def frontier_from_bytes(stored: bytes) -> Frontier:
    return Frontier(*np.frombuffer(stored, "<f8").reshape(2, -1))


def front_row(problem: Problem, outcome: Outcome) -> dict[str, Any]:
    segments = outcome.curve.segments if outcome.curve else ()
    return {
        "attained": outcome.attained(problem),
        "points": [[each.variance, each.net_return] for each in outcome.front],
        "portfolios": [vars(each) for each in outcome.front],
        "curve": [list(each[: len(CURVE_FIGURES)]) for each in segments],
        "segments": [[each.assets, each.first.tolist(), each.last.tolist()] for each in segments],
    }


def portfolios_of(stored: Sequence[dict[str, Any]]) -> list[Portfolio]:
    return [Portfolio(**each) for each in stored]


def read_fronts(connection: Connection, run_id: int) -> dict[int, FrontRecord]:
    """The run's fronts, and each solver's best front on the run's problems, by trial id."""
    of_run = select(trials.c.id, trials.c.problem_id).where(trials.c.run_id == run_id).subquery()
    best = select(evidence.c.trial_id).where(evidence.c.problem_id.in_(select(of_run.c.problem_id)))
    query = select(fronts.c.trial_id, fronts.c.attained, fronts.c.points, fronts.c.curve).where(
        or_(fronts.c.trial_id.in_(select(of_run.c.id)), fronts.c.trial_id.in_(best))
    )
    found = {}
    for trial_id, attained, points, figures in connection.execute(query):
        variances, returns = np.reshape(points, (-1, 2)).T
        curve = Curve(tuple(Segment(*each) for each in figures)) if figures else None
        found[trial_id] = FrontRecord(attained, variances, returns, curve)
    return found
