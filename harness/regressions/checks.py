"""The checks for a regression of one solver on one market. docs/nightly.md explains each.

Every check is one-sided. With the two runs swapped, the same check finds improvements.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from foliobench.model import Form
from foliobench.model.outcome import Status
from foliobench.regressions.timing import TimedTrial
from foliobench.scoring.significance import sign_test, signed_rank_test

# The least slowdown that counts. It lies above timing noise, and well below twice as slow.
_SLOWDOWN = 1.4
# On another CPU it is more, since that CPU may suit the calibration workload better than a solver.
_SLOWDOWN_ON_OTHER_CPU = 2.0
# No load or noise explains a difference in time of this factor, so one trial is evidence enough.
_DECISIVE_FACTOR = 5.0
# The one-sided significance level. Five pairs that agree have p = 1/32, which is just enough.
_LEVEL = 0.035
MIN_PAIRS = 5
_MIN_SECONDS = 5e-4  # a smaller difference in time is the noise of the scheduler and the clock
_MIN_MEAN_GAP = 1e-4  # a smaller change in the mean gap does not matter, even if it is significant
_MIN_TOTAL_GAP = 1e-6  # where trials repeat exactly; objectives closer than this count as equal
_GAP_DECIMALS = 9  # a smaller difference in gap is rounding error, and counts as a tie
_MIN_P_VALUE = 1e-300  # so that a p-value that underflows is not printed as 0
_MAX_REASON_LENGTH = 120  # it has to fit in a table's cell
_FAILURES = (Status.ERROR, Status.INVALID, Status.UNSUPPORTED)


class Pair(NamedTuple):
    """The same trial in the baseline and in the new run."""

    base: TimedTrial
    new: TimedTrial

    @property
    def same_platform(self) -> bool:
        return self.base.platform == self.new.platform

    @property
    def is_timed(self) -> bool:
        return self.base.scored.is_timed and self.new.scored.is_timed

    @property
    def allowed_slowdown(self) -> float:
        if self.base.platform[0] != self.new.platform[0]:
            return _SLOWDOWN_ON_OTHER_CPU
        return _SLOWDOWN * max(self.base.calibration_error, self.new.calibration_error)

    @property
    def had_enough_time(self) -> bool:
        """The limit stopped neither trial, or only one that had many times the other's time."""
        return not self.is_timed or all(
            not one.stopped
            or (not other.stopped and one.seconds > _DECISIVE_FACTOR * other.seconds)
            for one, other in ((self.base, self.new), (self.new, self.base))
        )

    @property
    def is_repeatable(self) -> bool:
        """An unchanged solver would give exactly the same result in both."""
        return self.same_platform and self.had_enough_time

    def loss(self, gap: float | None) -> float:
        miss_loss = max(self.base.scored.miss_loss, self.new.scored.miss_loss)
        return miss_loss if gap is None else min(gap, miss_loss)


@dataclass(frozen=True)
class Finding:
    """A regression or an improvement in the measure `what`, with its value in each run."""

    what: str
    unit: str
    base: float
    new: float
    evidence: str
    regression: bool = True


def findings(pairs: Sequence[Pair]) -> list[Finding]:
    """Runs every check, in both directions."""
    found, swapped = [], _swapped(pairs)
    checks = _failures, _coverage, _exact_gap, _gap_at_the_limit, _gap_elsewhere, _proofs, _speed
    for check in checks:
        if worse := check(pairs):
            found.append(worse)
        elif better := check(swapped):
            found.append(replace(better, base=better.new, new=better.base, regression=False))
    return found


def _failures(pairs: Sequence[Pair]) -> Finding | None:
    """One trial is enough if it newly crashes, hangs, declines or gives a false result."""
    failed = [
        [_has_failed(each) or (pair.had_enough_time and each.scored.trial.killed) for each in pair]
        for pair in pairs
    ]
    if [False, True] not in failed:
        return None
    first = pairs[failed.index([False, True])].new.scored
    trial = first.trial
    reason = f"{trial.status}: {trial.message}".partition("\n")[0][:_MAX_REASON_LENGTH]
    reason = first.contradiction or ("killed at the time limit" if trial.killed else reason)
    base, new = map(sum, zip(*failed, strict=True))
    return Finding("failures", "trials", base, new, evidence=f"point {trial.point}, {reason}")


def _coverage(pairs: Sequence[Pair]) -> Finding | None:
    """Fewer trials found a portfolio. A deterministic solver is held to this on any platform."""
    exact = [
        pair
        for pair in _on_feasible(pairs)
        if pair.is_repeatable
        or (pair.had_enough_time and pair.base.scored.trial.configuration.deterministic)
    ]
    base = sum(pair.base.scored.gap is not None for pair in exact)
    new = sum(pair.new.scored.gap is not None for pair in exact)
    if new >= base:
        return None
    return Finding("coverage", "trials", base, new, evidence=_exact_evidence(len(exact)))


def _exact_gap(pairs: Sequence[Pair]) -> Finding | None:
    """The gaps grew in trials that should repeat exactly."""
    repeatable = [pair for pair in _on_feasible(pairs) if pair.is_repeatable]
    # Two fronts that were both sampled from the reference curve are equally good.
    exact = [pair for pair in repeatable if not all(each.scored.shared_gap for each in pair)]
    gaps = [(pair.base.scored.gap, pair.new.scored.gap) for pair in exact]
    both = [(base, new) for base, new in gaps if base is not None and new is not None]
    if sum(new - base for base, new in both) <= _MIN_TOTAL_GAP:
        return None
    base, new = 100 * np.mean(both, axis=0)
    return Finding("gap", "%", base, new, evidence=_exact_evidence(len(both)))


def _gap_at_the_limit(pairs: Sequence[Pair]) -> Finding | None:
    """The gaps grew in trials that the time limit stopped."""
    # A market has only one whole frontier, so there each seed is a sample.
    unit = "trials" if pairs[0].base.scored.trial.problem.form is Form.FRONTIER else "points"
    stopped = [pair for pair in _on_feasible(pairs) if not pair.had_enough_time]
    return _significant_gap("gap at the limit", stopped, unit)


def _gap_elsewhere(pairs: Sequence[Pair]) -> Finding | None:
    """The gaps grew on another platform, where rounding can send a seeded search another way."""
    moved = [
        each for each in _on_feasible(pairs) if each.had_enough_time and not each.same_platform
    ]
    return _significant_gap("gap elsewhere", moved, "trials")


def _significant_gap(what: str, pairs: Sequence[Pair], unit: str) -> Finding | None:
    """A signed-rank test on the losses, with one sample for each of the "points" or "trials".

    A new trial that was stopped is compared with what the baseline had reached in less time, so
    that load on the machine cannot cause a regression.
    """
    by_unit = defaultdict(list)
    for pair in pairs:
        was_stopped = pair.is_timed and pair.new.stopped
        seconds = pair.new.seconds / pair.allowed_slowdown if was_stopped else math.inf
        excess = pair.loss(pair.new.scored.gap) - pair.loss(pair.base.gap_at(seconds))
        trial = pair.base.scored.trial
        by_unit[trial.problem.id if unit == "points" else trial.id].append(excess)
    differences = [round(fmean(each), _GAP_DECIMALS) for each in by_unit.values()]
    if not differences or fmean(differences) < _MIN_MEAN_GAP:
        return None
    if not (evidence := _evidence_of_increase(differences, unit)):
        return None
    base = 100 * fmean(pair.loss(pair.base.scored.gap) for pair in pairs)
    new = 100 * fmean(pair.loss(pair.new.scored.gap) for pair in pairs)
    return Finding(what, "%", base, new, evidence=evidence)


def _proofs(pairs: Sequence[Pair]) -> Finding | None:
    """More proofs were lost than gained, although there was more time than they used to take."""

    def lost_and_gained(factor: float) -> tuple[int, int]:
        return _lost_proofs(pairs, factor), _lost_proofs(_swapped(pairs), factor)

    clearly_lost, clearly_gained = lost_and_gained(_DECISIVE_FACTOR)
    p_value = sign_test(*lost_and_gained(max(pair.allowed_slowdown for pair in pairs)))
    if clearly_lost <= clearly_gained and p_value > _LEVEL:
        return None
    base = sum(pair.base.scored.proved for pair in pairs)
    new = sum(pair.new.scored.proved for pair in pairs)
    return Finding("proved", "trials", base, new, evidence=f"out of {_trials(len(pairs))}")


def _lost_proofs(pairs: Sequence[Pair], factor: float) -> int:
    """Counts a trial that was stopped only if it had `factor` times the time of the proof."""
    return sum(
        base.scored.proved
        and not new.scored.proved
        and (not new.stopped or new.seconds > factor * base.seconds)
        for base, new in pairs
    )


def _speed(pairs: Sequence[Pair]) -> Finding | None:
    """The trials got slower. A new trial that was stopped counts with the time that it had."""
    times = [
        (base.seconds, new.seconds)
        for base, new in (pair for pair in pairs if pair.is_timed)
        if not (base.stopped or _has_failed(base) or _has_failed(new))
        and max(base.seconds, new.seconds) > _MIN_SECONDS
    ]
    if not times or median(new - base for base, new in times) < _MIN_SECONDS:
        return None
    logs = [math.log(new / base) for base, new in times]
    if fmean(logs) < math.log(max(pair.allowed_slowdown for pair in pairs)):
        return None
    if not (evidence := _evidence_of_increase(logs, "trials")):
        return None
    base, new = 1e3 * np.exp(np.log(times).mean(axis=0))  # geometric means
    return Finding("time", "ms", base, new, evidence=evidence)


def _swapped(pairs: Sequence[Pair]) -> list[Pair]:
    return [Pair(new, base) for base, new in pairs]


def _has_failed(timed: TimedTrial) -> bool:
    return timed.scored.trial.status in _FAILURES or timed.scored.contradiction is not None


def _on_feasible(pairs: Sequence[Pair]) -> list[Pair]:
    return [pair for pair in pairs if pair.base.scored.reference.feasible]


def _evidence_of_increase(differences: Sequence[float], unit: str) -> str | None:
    """A one-sided signed-rank test. None unless the differences are significantly above zero."""
    test = signed_rank_test(np.array(differences))
    p_value = test.p_value / 2
    if test.direction <= 0 or p_value > _LEVEL:
        return None
    return f"p = {max(p_value, _MIN_P_VALUE):.1g} over {len(differences)} {unit}"


def _exact_evidence(count: int) -> str:
    return f"{_trials(count)} with the same seeds"


def _trials(count: int) -> str:
    return "1 trial" if count == 1 else f"{count} trials"
