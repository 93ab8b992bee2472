"""What the built-in adapters share in dealing with the clock and the trial."""

import math

import numpy as np

from foliobench.adapter import Trial
from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.slave.archive import Archive, archived_weights
from foliobench.solvers.slave.scaling import INFEASIBLE


def deadline_of(trial: Trial) -> float:
    """When a kernel must stop for its last words to arrive within the limit."""
    limit = trial.time_limit
    return now() + trial.remaining() - min(0.002 + 0.02 * limit, 0.2 * limit, 0.25)


class ArchiveReporter:
    """Passes an archive's portfolios on to the trial. Its positions are among `kept`, if given."""

    def __init__(
        self, archive: Archive, size: int, trial: Trial, kept: Integers | None = None
    ) -> None:
        self._archive, self._size, self._trial = archive, size, trial
        self._kept = np.arange(size) if kept is None else kept
        self._reported, self._spent = math.inf, 0

    def report_best(self, evaluations: int = 0, found_after: int = 0) -> None:
        """From a solver that counts: its evaluations so far, and those that its best took."""
        best = self._archive.fitness[0]
        if best < min(self._reported, INFEASIBLE):
            self._reported = best
            self._spend_up_to(found_after)
            self._trial.report(self._weights(0))
        self._spend_up_to(evaluations)

    def _spend_up_to(self, evaluations: int) -> None:
        if evaluations > self._spent:
            self._trial.spend(int(evaluations - self._spent))
            self._spent = evaluations

    def report_alternatives(self) -> None:
        filled = int((self._archive.fitness < INFEASIBLE).sum())
        self._trial.report_alternatives(self._weights(place) for place in range(1, filled))

    def _weights(self, place: int) -> Floats:
        weights = np.zeros(self._size)
        weights[self._kept] = archived_weights(self._archive, place, len(self._kept))
        return weights


class Rehearsal:
    """A trial that nobody listens to, for warming up."""

    seed = 0
    time_limit = 1e6
    clock = "wall"
    evaluations = None

    def remaining(self) -> float:
        return self.time_limit

    def _ignore(self, *_: object, **__: object) -> None:
        return None

    report = report_many = _report_curve = report_bound = report_alternatives = _ignore
    spend = record = _ignore
