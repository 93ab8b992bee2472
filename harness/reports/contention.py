"""Whether other work on the machine took enough of a run's wall time to change its tables."""

from collections import defaultdict
from typing import NamedTuple

from foliobench.scoring.trials import ScoredRun
from foliobench.store.records import TrialRecord

# A search that runs to the limit is cut short by all that it loses. Less than this share is within
# the drift of an idle machine's pace.
_SHARE_OF_LIMIT = 0.05
# A search that ends by itself only takes longer. This share makes it 1.25 times as long, which is
# where the tests begin to call one solver faster than another.
_SHARE_OF_TIME = 0.2
_LEAST_SECONDS = 0.05  # the harness itself takes this much from a few very short trials
_REMEDY = "Run it again with --clock cpu, or on an idle machine."


class _LostTime(NamedTuple):
    share: float
    solver: str


def contention_warnings(run: ScoredRun) -> list[str]:
    if run.budget:
        return []
    runs = {each: run.stored.run_of(each) for each in run.stored.configurations}
    limits = {
        s: own.time_limit for s, own in runs.items() if own.clock == "wall" and not s.imported
    }
    trials = [
        t for t in run.stored.trials if t.configuration in limits and t.queued_seconds is not None
    ]
    cut_short = _worst_loss([t for t in trials if t.was_stopped(limits[t.configuration])])
    if cut_short.share >= _SHARE_OF_LIMIT:
        return [
            f"Other work on the machine took up to {cut_short.share:.0%} of the time limit away "
            f"from {cut_short.solver}, so gaps, times and ranks may be wrong. {_REMEDY}"
        ]
    slowed = _worst_loss(trials)
    if slowed.share >= _SHARE_OF_TIME:
        return [
            f"Other work on the machine took up to {slowed.share:.0%} of a solver's time "
            f"({slowed.solver}), so times, and ranks that depend on time, may be wrong. {_REMEDY}"
        ]
    return []


def _worst_loss(trials: list[TrialRecord]) -> _LostTime:
    """The most that a solver lost on one market, since a burst of load may spoil only one."""
    groups = defaultdict(list)
    for trial in trials:
        groups[trial.configuration.label, trial.market].append(trial)
    losses = [_LostTime(0.0, "")]
    for (label, _), own in groups.items():
        if (lost := sum(each.queued_seconds or 0.0 for each in own)) >= _LEAST_SECONDS:
            losses.append(_LostTime(lost / sum(each.seconds for each in own), label))
    return max(losses)
