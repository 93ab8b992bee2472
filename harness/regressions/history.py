"""The scores of each solver over a series of comparable runs."""

from collections import defaultdict
from dataclasses import dataclass

from foliobench.regressions.timing import median_pace, timed_trials
from foliobench.scoring.ranking import SolverScore, mean, rank_solvers
from foliobench.scoring.trials import score_trials
from foliobench.store.database import Database
from foliobench.store.reader import NOT_TUNING, list_runs, read_run
from foliobench.store.records import RunRecord
from foliobench.store.schema import RunState, runs

DEFAULT_RUNS = 20


@dataclass(frozen=True)
class HistoryEntry:
    """The score of one solver in one run, over all markets."""

    run: RunRecord
    score: SolverScore
    seconds: float | None  # the mean per trial, calibrated to the newest run; None if imported
    warnings: list[str]


def history(database: Database, last: RunRecord, count: int = DEFAULT_RUNS) -> list[HistoryEntry]:
    """Covers the latest complete runs that are comparable with `last`, from the oldest up to it."""
    comparable = runs.c.signature == last.signature, runs.c.started_at <= last.started_at
    newest_first = list_runs(database, NOT_TUNING, runs.c.state == RunState.COMPLETE, *comparable)
    entries, pace = [], None
    for run in newest_first[:count]:
        scored = score_trials(read_run(database, run.id))
        pace = pace or median_pace(scored)
        seconds = defaultdict(list)
        for timed in timed_trials(scored.timed, pace):
            seconds[timed.scored.trial.configuration].append(timed.seconds)
        warnings = scored.stored.unverified_warnings
        entries += [
            HistoryEntry(run, s, mean(seconds[s.configuration]), warnings)
            for s in rank_solvers(scored.trials)
        ]
    return entries[::-1]
