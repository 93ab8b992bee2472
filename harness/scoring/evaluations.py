"""Scores a run at an equal number of evaluations, which does not depend on speed or language."""

from dataclasses import replace

from foliobench.errors import InputError
from foliobench.model.outcome import Status, objective_tolerance
from foliobench.scoring.trials import ScoredRun, score_trials
from foliobench.store import schema
from foliobench.store.database import Database
from foliobench.store.reader import read_details, read_histories
from foliobench.store.records import TrialRecord

Histories = dict[int, list[tuple[float, float]]]


def by_evaluations(database: Database, run: ScoredRun, budget: int | None = None) -> ScoredRun:
    """Cuts every trial at `budget` evaluations, and scores it there.

    The largest budget allowed, and the default, is the number that every trial had time for.
    """
    stored, histories = run.stored, _counted_histories(database, run)
    for each in stored.trials:
        # Of an imported trial, only the final portfolio is known.
        if each.configuration.imported and each.evaluations and each.objective is not None:
            histories[each.id] = [(each.evaluations, each.objective)]
    counting = {
        each.configuration for each in stored.trials if each.evaluations or histories.get(each.id)
    }
    for each in stored.trials:
        if each.objective is not None and not histories.get(each.id):
            counting.discard(each.configuration)
    trials = [each for each in stored.trials if each.configuration in counting]
    if not trials:
        raise InputError(
            f"no solver in {stored.run.title} reported a count of evaluations with its portfolios, "
            "so they can only be compared by time"
        )
    counts = {
        each.id: each.evaluations or max(histories.get(each.id) or [(0, 0)])[0] for each in trials
    }
    stopped = {
        counts[each.id]: each.configuration.label
        for each in trials
        if each.was_stopped(stored.run_of(each.configuration).time_limit) and counts[each.id]
    }
    caps = {stored.run_of(each).suite["evaluations"] for each in counting if not each.imported}
    max_budget = int(min([*stopped, *(caps - {None} or [max(*counts.values(), budget or 1)])]))
    if budget is not None and budget > max_budget:
        raise InputError(
            f"some trials of {stored.run.title} were stopped after {max_budget:,} evaluations. "
            f"Give a --budget of at most {max_budget}, or run the benchmark again with "
            f"--evaluations {budget} and a time limit that is long enough"
        )
    slowest = None if budget else stopped.get(max_budget)
    budget = budget or max_budget
    late = {each.configuration for each in trials if counts[each.id] > budget}
    counting -= {each for each in late if each.imported}
    if not (trials := [each for each in trials if each.configuration in counting]):
        raise InputError(f"no solver in {stored.run.title} has a result within --budget {budget}")
    cut = [_cut(each, histories.get(each.id, []), counts[each.id], budget) for each in trials]
    left_out = tuple(each.label for each in stored.configurations if each not in counting)
    return replace(
        score_trials(replace(stored, trials=cut), in_evaluations=True),
        budget=budget,
        left_out=left_out,
        held_back_by=slowest,
    )


def histories_of(database: Database, run: ScoredRun) -> Histories:
    """Each trial's (time, objective) as it improved, in the run's unit of time."""
    if run.budget is None:
        return read_histories(database, run.stored.run.ids)
    counted = _counted_histories(database, run).items()
    return {trial: [step for step in steps if step[0] <= run.budget] for trial, steps in counted}


def _counted_histories(database: Database, run: ScoredRun) -> Histories:
    incumbents = read_details(database, schema.incumbents, run.stored.run.ids).items()
    return {
        trial: [(row.evaluations or 1, row.objective) for row in rows]
        for trial, rows in incumbents
        if rows[-1].evaluations
    }


def _cut(
    trial: TrialRecord, history: list[tuple[float, float]], count: float, budget: int
) -> TrialRecord:
    """The trial as it was at the budget. The history stores only objectives, so there is no APE."""
    steps = [step for step in history if step[0] <= budget]
    trial = trial._replace(
        seconds=min(count, budget),
        cpu_seconds=None,
        variance=None,
        mean_return=None,
        test_risk=None,
        test_return=None,
    )
    if count > budget and trial.objective is not None:
        trial = trial._replace(
            status=Status.FEASIBLE if steps else Status.NO_SOLUTION,
            bound=None,
            message=None,
            front=None,
        )
    if not steps:
        return trial._replace(objective=None, found_at=None)
    objective = steps[-1][1]
    good_enough = objective + objective_tolerance(objective, trial.problem.objective_scale)
    return trial._replace(
        objective=objective, found_at=next(at for at, value in steps if value <= good_enough)
    )
