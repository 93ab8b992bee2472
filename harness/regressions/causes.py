"""What differs between two runs, other than their results."""

from collections.abc import Iterator, Mapping

from foliobench.regressions.timing import median_pace
from foliobench.scoring.trials import ScoredRun
from foliobench.store.records import ConfigurationRecord, RunRecord


def likely_causes(
    base: ScoredRun, new: ScoredRun, partners: Mapping[ConfigurationRecord, ConfigurationRecord]
) -> list[str]:
    causes = []
    for old, now in partners.items():
        causes += [f"{now.solver}: {change}" for change in _changes(old.params, now.params)]
    edited = [now for old, now in partners.items() if old.source_digest != now.source_digest]
    causes += [f"{each.label}: its code changed" for each in edited if not each.built_in]
    if any(each.built_in for each in edited):
        causes.append("the built-in solvers' code changed")
    causes += _changes(_circumstances(base.stored.run), _circumstances(new.stored.run))
    before, after = median_pace(base), median_pace(new)
    if before and after and not 0.85 < after / before < 1.15:
        causes.append(f"the calibration workload took {after / before:.2f} times as long")
    return causes


def _circumstances(run: RunRecord) -> dict[str, object]:
    commit = run.git_commit and run.git_commit[:10] + (" with changes" if run.git_dirty else "")
    limits = {key: run.suite[key] for key in ("time_limit", "evaluations", "memory_limit")}
    return {"commit": commit, **run.packages, **limits, "jobs": run.jobs, "CPU": run.cpu}


def _changes(before: Mapping[str, object], after: Mapping[str, object]) -> Iterator[str]:
    for key in {**before, **after}:
        if before.get(key) != after.get(key):
            yield f"{key} {before.get(key)} → {after.get(key)}"
