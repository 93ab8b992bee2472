"""What a study minimises."""

from foliobench.model import Problem
from foliobench.model.outcome import Outcome
from foliobench.scoring.references import Reference

MISS = 2.0


def loss_of(gap: float | None) -> float:
    """The gap; above 100 % it bends towards 200 %, which is the cost of no portfolio at all."""
    if gap is None:
        return MISS
    return gap if gap <= 1 else MISS - 1 / gap


def outcome_loss(problem: Problem, outcome: Outcome, reference: Reference) -> float:
    objective = outcome.objective(problem)
    return loss_of(None if objective is None else reference.gap(objective))
