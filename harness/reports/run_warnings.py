"""Warnings that a run's numbers may mislead: missing trials, unequal limits, faulty solvers."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from foliobench.judging.verification import DROPPED
from foliobench.model.outcome import Status
from foliobench.prose import counted, listed
from foliobench.reports import held_out
from foliobench.reports.contention import contention_warnings
from foliobench.scoring.trials import ScoredRun, ScoredTrial
from foliobench.store.owners import state_of
from foliobench.store.records import StoredRun
from foliobench.store.schema import RunState

_ROUNDING_GAP = 1e-4  # an optimum written with five digits keeps a gap below this
_LONGEST_REASON = 160  # characters of a solver's message, which is two lines of a terminal
# One thread's processor time can pass its wall time a little, as the two clocks are read apart.
_ONE_CORE_FACTOR, _ONE_CORE_SECONDS = 1.25, 0.05
_FAILURES = {
    Status.INVALID: "failed verification",
    Status.ERROR: "ended in an error",
    Status.UNSUPPORTED: "declined the problem",
}


def run_warnings(run: ScoredRun) -> list[str]:
    return [
        *run.stored.unverified_warnings,
        *_unshared_points(run.stored),
        *_unfinished_runs(run.stored),
        *_unequal_effort(run),
        *contention_warnings(run),
        *_zero_hypervolume(run),
        *_rounded_weights(run),
        *held_out.warnings(run),
        *_faulty_trials(run),
    ]


def _unshared_points(joined: StoredRun) -> Iterator[str]:
    shared, clauses = {trial.problem.id for trial in joined.trials}, []
    for part in joined.parts:
        if lost := {trial.place for trial in part.trials if trial.problem.id not in shared}:
            markets = {market for market, _ in lost}
            names = dict.fromkeys(each.name for each in part.markets if each in markets)
            total = counted(len({trial.place for trial in part.trials}), "point")
            clauses.append(f"{len(lost):,} of the {total} of {part.run.title}, on {listed(names)}")
    if clauses:
        yield f"Only points that all the runs have are shown. That leaves out {'; '.join(clauses)}."


def _unfinished_runs(stored: StoredRun) -> Iterator[str]:
    for part in stored.parts or [stored]:
        if (record := part.run).state != RunState.COMPLETE:
            state = "has not ended" if state_of(record) == RunState.RUNNING else "was interrupted"
            name = f"Run {record.id}" if stored.parts else "This run"
            yield (
                f"{name} {state}: it has {len(part.trials):,} of its "
                f"{record.planned_trials:,} trials."
            )


def _unequal_effort(run: ScoredRun) -> Iterator[str]:
    stored = run.stored
    if run.left_out:
        within = " within the budget" if any(each.imported for each in stored.run.runs) else ""
        yield (
            f"These solvers are left out, because they have no count of evaluations{within}: "
            f"{', '.join(run.left_out)}."
        )
    if run.held_back_by:
        yield (
            f"All trials are cut at {run.budget:,} evaluations, because a trial of "
            f"{run.held_back_by} reached its time limit there. The other solvers may need more "
            "evaluations to do well."
        )
    if stored.differences and not run.budget:
        yield (
            f"These runs had different {listed(stored.differences)}, so their times are not "
            "compared. A solver that was allowed more work may have a smaller gap for that reason."
        )
    elif len(stored.cpus) > 1 and not stored.differences:
        yield f"The times were measured on different CPUs: {'; '.join(sorted(stored.cpus))}."


def _zero_hypervolume(run: ScoredRun) -> Iterator[str]:
    empty = (each for each in run.trials if run.is_of_frontiers and each.reference.objective == 0)
    if names := "; ".join(dict.fromkeys(each.trial.market.title for each in empty)):
        yield (
            f"On {names}, no known portfolio is near enough to the unconstrained frontier to have "
            "any hypervolume. Gaps and ranks mean nothing there, so compare IGD+ and ε instead."
        )


def _rounded_weights(run: ScoredRun) -> Iterator[str]:
    # An imported portfolio has a message only if its file's rounding had to be undone.
    rounded = {s.trial.configuration for s in run.trials if s.trial.message and s.gap is not None}
    near = (s.trial.configuration for s in run.trials if s.gap and s.gap < _ROUNDING_GAP)
    for label, count in Counter(s.label for s in near if s.imported and s in rounded).items():
        yield (
            f"{label}: its rounded weights may explain {counted(count, 'gap')} under "
            f"{100 * _ROUNDING_GAP:g} %. Such gaps count against it in hit %, ranks and tests. "
            "Import weights with more digits."
        )


def _faulty_trials(run: ScoredRun) -> Iterator[str]:
    """One warning for each solver and kind of fault, with the first case as an example."""
    faults = defaultdict(list)
    for scored in run.trials:
        for fault, reason in _faults_of(scored):
            faults[scored.trial.configuration.label, fault].append((scored.trial, reason))
    for (label, fault), cases in sorted(faults.items()):
        first, reason = cases[0]
        reason = (reason or "").partition("\n")[0]
        reason = reason.removesuffix(": ")  # an exception with no message
        if len(reason) > _LONGEST_REASON:
            reason = reason[:_LONGEST_REASON] + "…"
        point = "" if run.is_of_frontiers else f" at point {first.point}"
        details = f" ({reason})." if reason else "."
        if first.status == Status.ERROR:
            details += " `foliobench export` has the whole message."
        yield (
            f"In {counted(len(cases), 'trial')}, {label} {fault}, first on "
            f"{first.market.name}{point}{details}"
        )


def _faults_of(scored: ScoredTrial) -> Iterator[tuple[str, str | None]]:
    """What the solver did wrong, in words that follow its name, and the details."""
    trial = scored.trial
    if scored.contradiction:
        yield "made a false claim", scored.contradiction
    if failure := _FAILURES.get(Status(trial.status)):
        yield failure, trial.message
    if trial.status == Status.NO_SOLUTION and trial.message and not trial.killed:
        if not trial.configuration.imported:
            yield "had no portfolio in time", trial.message
        elif scored.reference.feasible is not False:  # a file cannot say that there is none
            yield "had no portfolio", trial.message
    if trial.objective is not None and DROPPED in (trial.message or ""):
        yield "reported invalid portfolios", trial.message
    if trial.killed:
        yield "was killed for overrunning the limit", trial.message
    if (trial.cpu_seconds or 0) > _ONE_CORE_FACTOR * trial.seconds + _ONE_CORE_SECONDS:
        usage = f"{trial.cpu_seconds:.2f} s of processor time in {trial.seconds:.2f} s"
        yield "used more than one core", usage
