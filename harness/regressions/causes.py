"""Lists what changed between two runs, as the likely causes of a difference in their results."""

from collections.abc import Iterator, Mapping

from foliobench.regressions.timing import median_pace
from foliobench.scoring.trials import ScoredRun
from foliobench.store.records import ConfigurationRecord, RunRecord

_NOTABLE_PACE_CHANGE = 0.15  # a smaller change in the machine's speed is ordinary noise


def likely_causes(
    base: ScoredRun, new: ScoredRun, partners: Mapping[ConfigurationRecord, ConfigurationRecord]
) -> list[str]:
    causes = []
    for old, now in partners.items():
        causes += [f"{now.solver}'s {change}" for change in _changes(old.params, now.params)]
    edited = [now for old, now in partners.items() if old.source_digest != now.source_digest]
    causes += [f"the code of {each.label} changed" for each in edited if not each.built_in]
    if any(each.built_in for each in edited):
        causes.append("the code of the built-in solvers changed")
    causes += _changes(_environment(base.stored.run), _environment(new.stored.run))
    before, after = median_pace(base), median_pace(new)
    if before and after and abs(after / before - 1) >= _NOTABLE_PACE_CHANGE:
        causes.append(f"the machine took {after / before:.2f} times as long for a fixed workload")
    return causes


def _environment(run: RunRecord) -> dict[str, object]:
    commit = run.git_commit and run.git_commit[:10] + (" with changes" if run.git_dirty else "")
    limits = {key: run.suite[key] for key in ("time_limit", "evaluations", "memory_limit")}
    return {"commit": commit, **run.packages, **limits, "jobs": run.jobs, "CPU": run.cpu}


def _changes(before: Mapping[str, object], after: Mapping[str, object]) -> Iterator[str]:
    for key in {**before, **after}:
        if before.get(key) != after.get(key):
            old, new = ("none" if each.get(key) is None else each[key] for each in (before, after))
            yield f"{key} went from {old} to {new}"
