"""The ways in which one solver on one market can have got worse. docs/nightly.md explains each.

Every check is one-sided. Given the pairs the other way round, it finds improvements.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from foliobench.model import Form
from foliobench.model.outcome import Status
from foliobench.regressions.timing import Timed
from foliobench.scoring.significance import sign_test, signed_rank_test

SLOWER = 1.4  # the least slowdown that counts, and the allowance for trials that the clock stopped
SLOWER_ELSEWHERE = 2.0  # on another CPU, which may suit the calibration better than a solver
FEWEST_PAIRS = 5  # with which a paired test can find anything
_LEVEL = 0.035  # one-sided: five pairs that agree are just enough
_LEAST_SECONDS = 5e-4
_LEAST_GAP = 1e-4
_DECISIVE = 5.0
_FAILURES = (Status.ERROR, Status.INVALID, Status.UNSUPPORTED)


class Pair(NamedTuple):
    good: Timed
    suspect: Timed

    @property
    def alike(self) -> bool:
        return self.good.arithmetic == self.suspect.arithmetic

    @property
    def is_timed(self) -> bool:
        return self.good.scored.is_timed and self.suspect.scored.is_timed

    @property
    def allowance(self) -> float:
        if self.good.arithmetic[0] != self.suspect.arithmetic[0]:
            return SLOWER_ELSEWHERE
        return SLOWER * max(self.good.leeway, self.suspect.leeway)

    @property
    def repeatable(self) -> bool:
        return self.alike and self.unhurried

    @property
    def unhurried(self) -> bool:
        """The clock stopped neither; or one, which had many times the time that the other took."""
        return not self.is_timed or all(
            not one.stopped or (not other.stopped and one.seconds > _DECISIVE * other.seconds)
            for one, other in ((self.good, self.suspect), (self.suspect, self.good))
        )

    @property
    def charge(self) -> float:
        return max(self.good.scored.charge, self.suspect.scored.charge)

    def loss(self, gap: float | None) -> float:
        return self.charge if gap is None else min(gap, self.charge)


@dataclass(frozen=True)
class Change:
    what: str
    unit: str
    good: float
    suspect: float
    evidence: str


def failures(pairs: Sequence[Pair]) -> Change | None:
    """One trial that newly crashes, hangs, lies or declines is enough."""
    sides = [[_failed(t) or (p.unhurried and t.scored.trial.killed) for t in p] for p in pairs]
    new = [p.suspect.scored for p, side in zip(pairs, sides, strict=True) if side == [False, True]]
    if not new:
        return None
    good, suspect = map(sum, zip(*sides, strict=True))
    trial = new[0].trial
    reason = new[0].contradiction or (
        "killed" if trial.killed else f"{trial.status}: {trial.message}".partition("\n")[0][:120]
    )
    return Change("failures", "trials", good, suspect, f"point {trial.point}, {reason}")


def coverage(pairs: Sequence[Pair]) -> Change | None:
    """Rounding may steer a seeded search, but takes no portfolio from one without a seed."""
    exact = [
        pair
        for pair in _on_feasible(pairs)
        if pair.repeatable
        or (pair.unhurried and pair.good.scored.trial.configuration.deterministic)
    ]
    good = sum(pair.good.scored.gap is not None for pair in exact)
    suspect = sum(pair.suspect.scored.gap is not None for pair in exact)
    return Change("coverage", "trials", good, suspect, _exactly(exact)) if suspect < good else None


def exact_gap(pairs: Sequence[Pair]) -> Change | None:
    """Two fronts that are taken from the reference curve are alike, whatever their gaps."""
    repeatable = [pair for pair in _on_feasible(pairs) if pair.repeatable]
    exact = [pair for pair in repeatable if not all(each.scored.shared_gap for each in pair)]
    gaps = [(pair.good.scored.gap, pair.suspect.scored.gap) for pair in exact]
    both = [(good, suspect) for good, suspect in gaps if good is not None and suspect is not None]
    if sum(suspect - good for good, suspect in both) <= 1e-6:
        return None
    good, suspect = 100 * np.mean(both, axis=0)
    return Change("gap", "%", good, suspect, _exactly(both))


def gap_at_the_limit(pairs: Sequence[Pair]) -> Change | None:
    """Against what the good trial had with less time than the suspect: load must not count."""
    # A market has only one whole frontier, so there each seed is a sample.
    unit = "trials" if pairs[0].good.scored.trial.problem.form is Form.FRONTIER else "points"
    hurried = [pair for pair in _on_feasible(pairs) if not pair.unhurried]
    return _tested_gap("gap at the limit", hurried, unit)


def gap_elsewhere(pairs: Sequence[Pair]) -> Change | None:
    """With other arithmetic a seeded search takes another path, which may end better or worse."""
    return _tested_gap(
        "gap elsewhere", [p for p in _on_feasible(pairs) if p.unhurried and not p.alike], "trials"
    )


def _tested_gap(what: str, pairs: Sequence[Pair], unit: str) -> Change | None:
    by_unit = defaultdict(list)
    for pair in pairs:
        was_hurried = pair.is_timed and pair.suspect.stopped
        seconds = pair.suspect.seconds / pair.allowance if was_hurried else math.inf
        excess = pair.loss(pair.suspect.scored.gap) - pair.loss(pair.good.gap_at(seconds))
        trial = pair.good.scored.trial
        by_unit[trial.problem.id if unit == "points" else trial.id].append(excess)
    differences = [round(fmean(each), 9) for each in by_unit.values()]
    if not differences or fmean(differences) < _LEAST_GAP or not (p := _p_if_above(differences)):
        return None
    good = 100 * fmean(pair.loss(pair.good.scored.gap) for pair in pairs)
    suspect = 100 * fmean(pair.loss(pair.suspect.scored.gap) for pair in pairs)
    return Change(what, "%", good, suspect, _tested(p, len(differences), unit))


def proofs(pairs: Sequence[Pair]) -> Change | None:
    """A proof counts as lost only if the suspect had clearly more time than the proof took."""

    def lost(margin: float, sides: Sequence[Pair]) -> int:
        return sum(
            good.scored.proved
            and not suspect.scored.proved
            and (not suspect.stopped or suspect.seconds > margin * good.seconds)
            for good, suspect in sides
        )

    mirrored = [Pair(suspect, good) for good, suspect in pairs]
    allowance = max(pair.allowance for pair in pairs)
    p_value = sign_test(lost(allowance, pairs), lost(allowance, mirrored))
    if lost(_DECISIVE, pairs) > lost(_DECISIVE, mirrored) or p_value <= _LEVEL:
        good = sum(pair.good.scored.proved for pair in pairs)
        suspect = sum(pair.suspect.scored.proved for pair in pairs)
        return Change("proved", "trials", good, suspect, f"of {len(pairs)}")
    return None


def speed(pairs: Sequence[Pair]) -> Change | None:
    """A suspect that the clock stopped took at least that long, which can only understate it."""
    times = [
        (good.seconds, suspect.seconds)
        for good, suspect in (pair for pair in pairs if pair.is_timed)
        if not (good.stopped or _failed(good) or _failed(suspect))
        and max(good.seconds, suspect.seconds) > _LEAST_SECONDS
    ]
    logs = [math.log(suspect / good) for good, suspect in times]
    if not times or median(suspect - good for good, suspect in times) < _LEAST_SECONDS:
        return None
    if fmean(logs) < math.log(max(pair.allowance for pair in pairs)) or not (
        p := _p_if_above(logs)
    ):
        return None
    good, suspect = 1e3 * np.exp(np.log(times).mean(axis=0))
    return Change("time", "ms", good, suspect, _tested(p, len(times), "trials"))


CHECKS: tuple[Callable[[Sequence[Pair]], Change | None], ...] = (
    failures,
    coverage,
    exact_gap,
    gap_at_the_limit,
    gap_elsewhere,
    proofs,
    speed,
)


def _failed(timed: Timed) -> bool:
    return timed.scored.trial.status in _FAILURES or timed.scored.contradiction is not None


def _on_feasible(pairs: Sequence[Pair]) -> list[Pair]:
    return [pair for pair in pairs if pair.good.scored.reference.feasible]


def _p_if_above(differences: Sequence[float]) -> float | None:
    """The one-sided p-value, if the differences are significantly above zero."""
    test = signed_rank_test(np.array(differences))
    return (
        max(test.p_value / 2, 1e-300) if test.direction > 0 and test.p_value / 2 <= _LEVEL else None
    )


def _exactly(pairs: Sequence[object]) -> str:
    return f"exact, {len(pairs)} trials"


def _tested(p_value: float, count: int, units: str) -> str:
    return f"p = {p_value:.1g}, {count} {units}"
