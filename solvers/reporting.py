"""What the built-in adapters share in dealing with the clock and the trial."""

import math

import numpy as np

from foliobench.adapter import Trial
from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.slave.archive import Archive, archived_weights
from foliobench.solvers.slave.scaling import INFEASIBLE

# A kernel stops this long before the limit: a fixed time plus a share of the limit. It reads the
# clock often, so this is less than a Python solver's `safety_margin`.
_MARGIN_SECONDS, _MARGIN_SHARE = 0.002, 0.02
# The caps on that margin, for a very short limit and for a long one.
_LARGEST_MARGIN_SHARE, _LONGEST_MARGIN = 0.2, 0.25


def deadline_of(trial: Trial) -> float:
    """The time at which a kernel must stop, so that its last report arrives within the limit."""
    limit = trial.time_limit
    margin = min(
        _MARGIN_SECONDS + _MARGIN_SHARE * limit, _LARGEST_MARGIN_SHARE * limit, _LONGEST_MARGIN
    )
    return now() + trial.remaining() - margin


class ArchiveReporter:
    """Reports an archive's portfolios to the trial.

    After pruning, `kept` maps the archive's positions to those in the whole market.
    """

    def __init__(
        self, archive: Archive, size: int, trial: Trial, kept: Integers | None = None
    ) -> None:
        self._archive, self._size, self._trial = archive, size, trial
        self._kept = np.arange(size) if kept is None else kept
        self._reported, self._spent = math.inf, 0

    def report_best(self, evaluations: int = 0, evaluations_to_best: int = 0) -> None:
        """Report the best portfolio if it is new, and count the evaluations before and after it."""
        best = self._archive.fitness[0]
        if best < min(self._reported, INFEASIBLE):
            self._reported = best
            self._spend_up_to(evaluations_to_best)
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


class SilentTrial:
    """A trial that discards every report. It is used for warming up."""

    seed = 0
    time_limit = 1e6  # in effect no limit, but finite, since solvers compute shares of it
    clock = "wall"
    evaluations = None

    def remaining(self) -> float:
        return self.time_limit

    def _ignore(self, *_: object, **__: object) -> None:
        return None

    report = report_many = _report_curve = report_bound = report_alternatives = _ignore
    spend = record = _ignore
