"""The loss that a study minimises: the gap, limited so that one bad point cannot dominate."""

from foliobench.model import Problem
from foliobench.model.outcome import Outcome
from foliobench.scoring.references import Reference

MISS_LOSS = 2.0  # for a trial without a portfolio. Every portfolio has a smaller loss.


def loss_of(gap: float | None) -> float:
    """Equal to the gap up to 100 %. Above that it grows ever more slowly, towards 200 %."""
    if gap is None:
        return MISS_LOSS
    return gap if gap <= 1 else MISS_LOSS - 1 / gap


def outcome_loss(problem: Problem, outcome: Outcome, reference: Reference) -> float:
    objective = outcome.objective(problem)
    return loss_of(None if objective is None else reference.gap(objective))
