"""How many evaluations a rival can plan for. It reads no clock, so that runs are repeatable."""

from typing import NamedTuple

from foliobench.adapter import Trial
from foliobench.solvers.slave.scaling import ScaledProblem

# The rivals' defaults were tuned at this K. They grow with a larger K, but do not shrink below it.
TUNED_COUNT = 10
# An evaluation took about 4, 10 and 30 µs at K = 10, 20 and 40 on an AMD EPYC. These two estimate a
# third more, since a search that ends early loses less than one that is cut short.
_FIXED_SECONDS = 3e-6
_SECONDS_PER_ENTRY = 2.5e-8  # for each entry of the selection's K × K covariance
_SUBSET_FACTOR = 2.0  # under at most K, an evaluation may take several QPs
_MANDATE_FACTOR = 6.0  # a mandate's QP is five to seven times slower
_LOTS_FACTOR = 5.0  # a QP for lots is cheaper than the first, but there may be hundreds


class EvaluationBudget(NamedTuple):
    evaluations: int
    #: Only the clock can end the trial. It cannot be repeated anyway, so it may read the clock.
    runs_to_limit: bool


def budget_of(problem: ScaledProblem, trial: Trial, restarts: int | None) -> EvaluationBudget:
    """The trial's budget of evaluations, or else an estimate of how many fit in its time limit."""
    if trial.evaluations is not None:
        return EvaluationBudget(trial.evaluations, runs_to_limit=False)
    seconds = _FIXED_SECONDS + _SECONDS_PER_ENTRY * problem.max_count**2
    if problem.at_most:
        seconds *= _SUBSET_FACTOR
    if len(problem.rules.bounds):
        seconds *= _MANDATE_FACTOR
    if len(problem.lot_weights):
        seconds *= _LOTS_FACTOR
    return EvaluationBudget(max(int(trial.time_limit / seconds), 1), runs_to_limit=restarts is None)
