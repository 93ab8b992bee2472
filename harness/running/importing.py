"""Verifies portfolios that were computed elsewhere, and stores them as a run."""

import logging
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from foliobench.adapter.kernels import Kernels
from foliobench.environment import user_path
from foliobench.errors import InputError
from foliobench.judging.rounding import Precision, verify_rounded
from foliobench.judging.verification import InvalidPortfolio, dropped
from foliobench.markets.files.sheet import read_sheet, sheet_of_frame
from foliobench.model import Form, Market, Problem
from foliobench.model.front import best_front
from foliobench.model.outcome import Outcome, Status, Usage
from foliobench.model.reach import is_reachable
from foliobench.plans.plan import Plan
from foliobench.plans.task import Task
from foliobench.plans.weights_file import ImportedPortfolio, WeightsFile
from foliobench.plugins.registry import Configuration, registered
from foliobench.running import import_targets
from foliobench.running.interrupts import stop_requests
from foliobench.running.provenance import current_provenance
from foliobench.running.resuming import Request
from foliobench.running.stored_fronts import MACHINE_ROUNDING
from foliobench.scoring.references import references_of
from foliobench.store.database import Database
from foliobench.store.reader import read_run
from foliobench.store.records import IMPORTED, OPTIMA_FOR
from foliobench.store.schema import RunState
from foliobench.store.writer import RunMetadata, RunWriter

_MAX_LISTED = 5  # invalid portfolios that the notice lists; the export has the rest

_log = logging.getLogger(__name__)


class _Judged(NamedTuple):
    """The outcome of one imported portfolio, and the largest change made to one of its weights."""

    outcome: Outcome
    moved: float = 0.0


def plan_without_solvers(
    request: Request, name: str = "none", given: Mapping[str, Market] | None = None
) -> Plan:
    """The plan of a request whose solver runs elsewhere, so that no solver has to be loaded."""
    solver = Configuration(
        solver=name,
        label=name,
        location="",
        params="{}",
        deterministic=True,
        built_in=False,
        source_digest=IMPORTED,
        kernels=Kernels,
    )
    request = replace(request, changes={**request.changes, "solvers": [{"name": name}]})
    return request.plan_for(request.settings(), given, (solver,))


def import_run(
    source: Any,
    name: str,
    request: Request,
    *,
    label: str | None = None,
    db: str | None = None,
    jobs: int | None = None,
    given: Mapping[str, Market] | None = None,
) -> int:
    """Import a file or a data frame, and return the new run's id.

    Everything is verified before the database is opened, so a bad file leaves no trace there.
    """
    if not name.strip() or not name.isprintable() or name in registered():
        raise InputError(f"give the solver a name that no installed solver has, got {name!r}")
    plan = plan_without_solvers(request, name, given)
    if hasattr(source, "columns"):
        sheet = sheet_of_frame("the data frame", source)
    else:
        sheet = read_sheet(user_path(str(source)), plan.suite)
    file = WeightsFile(sheet, plan.instances, plan.suite)
    if plan.suite.instances == plan.suite.fallback and "instance" not in file.keys:
        raise InputError(
            "the suite's own markets are not available, and the file does not name a market. "
            "Use --instance to say which market the weights are for"
        )
    entries = file.entries()
    if not (filled := [each for each in entries if any(each.weights.values())]):
        raise InputError(f"{sheet.source} has no portfolio, because all of its weights are zero")
    precision = Precision.of(weight for each in filled for weight in each.weights.values())
    is_front = Form(plan.suite.form) is Form.FRONTIER
    at_own_returns = not (is_front or plan.suite.no_target) and "point" not in file.keys
    if at_own_returns:
        _log.info("There is no `point` column, so each portfolio is scored at its own return.")
        if len(filled) < len(entries):
            _log.warning("Left out %d portfolio(s) with no weights.", len(entries) - len(filled))
        plan, pairs = import_targets.at_own_returns(plan, filled, precision)
        groups = [(task, [entry]) for task, entry in pairs]
    else:
        plan, groups = _by_trial(plan, entries, sheet.source, request.changes.get("seeds") or 1)
    judged = [
        (task, [_judge(task, entry, precision) for entry in own] or [_judge(task, None, precision)])
        for task, own in groups
    ]
    _log_findings(sheet.source, [(task, *each) for task, own in judged for each in own])
    # Naming the solver sets the run apart from the suite's own runs and their baselines.
    stated = replace(request, changes={**request.changes, "solvers": [name]})
    metadata = RunMetadata(1, label, request=stated.as_json())
    with Database(db, create=True) as database:
        if at_own_returns:
            seconds = request.changes.get("time_limit") or import_targets.PROOF_SECONDS
            proofs = RunMetadata(
                1, f"optima for {name}", request={**metadata.request, OPTIMA_FOR: name}
            )
            import_targets.prove(plan, database, proofs, seconds, jobs)
        with stop_requests():  # Ctrl-C waits, since half an import could not be resumed
            writer = RunWriter.begin(database, plan, current_provenance(), metadata)
            for task, own in judged:
                outcomes = [each.outcome for each in own]
                writer.add(task, _as_front(task.problem, outcomes) if is_front else outcomes[0])
            writer.end(RunState.COMPLETE)
        references = references_of(read_run(database, writer.run_id)).references.values()
    if at_own_returns and (unproved := sum(not each.proved for each in references)):
        _log.warning(
            "The optimum is not proved at %d of the returns, so the gaps there may be too small. "
            "Import the file again with a longer --time-limit.",
            unproved,
        )
    return writer.run_id


def _by_trial(
    plan: Plan, entries: list[ImportedPortfolio], source: str, fewest_seeds: int
) -> tuple[Plan, list[tuple[Task, list[ImportedPortfolio]]]]:
    """Group the portfolios by trial. Each point and seed is a trial, even with no portfolio."""
    problems = {(each.market, each.constraints, point): each for point, each in plan.points}
    placed: dict[tuple[object, int], list[ImportedPortfolio]] = defaultdict(list)
    for entry in entries:
        point = 1 if entry.point is None else entry.point  # the suite has only one point
        place = entry.instance.market, entry.instance.constraints, point
        where, last = f"{source}, line {entry.line}", max(point for point, _ in plan.points)
        if place not in problems:
            raise InputError(
                f"{where}: the points run from 1 to {last}, but this line has {entry.point}. "
                "Give the same --suite or --points as you gave to `foliobench problems`"
            )
        level, stated = problems[place].level or 0.0, entry.level
        if stated is not None and not problems[place].axes:
            allowed = Precision.of([stated]).half_unit(stated) + MACHINE_ROUNDING * abs(level)
            if abs(stated - level) > allowed:
                raise InputError(
                    f"{where}: point {entry.point} has the level {level:.10g}, not {stated:.10g}. "
                    "Give the same flags as you gave to `foliobench problems`"
                )
        if placed[place, entry.seed] and not problems[place].axes:
            raise InputError(f"{where}: this is a second portfolio for the same problem and seed")
        placed[place, entry.seed].append(entry)
    seeds = sorted({entry.seed for entry in entries})
    if seeds != [0]:  # a file without seeds is taken to come from a deterministic solver
        seeds += range(seeds[-1] + 1, seeds[-1] + 1 + fewest_seeds - len(seeds))
    solver = replace(plan.configurations[0], deterministic=seeds == [0])
    suite = plan.suite.model_copy(update={"seeds": len(seeds)})
    return replace(plan, suite=suite, configurations=(solver,)), [
        (Task(problem, place[-1], solver, seed, suite.time_limit), placed[place, seed])
        for place, problem in problems.items()
        for seed in seeds
    ]


def _judge(task: Task, entry: ImportedPortfolio | None, precision: Precision) -> _Judged:
    missing = Outcome(Status.NO_SOLUTION, 0.0, message="the file has no portfolio for this point")
    if entry is None:
        return _Judged(missing)
    missing = replace(missing, seconds=entry.seconds, usage=Usage(evaluations=entry.evaluations))
    if not any(entry.weights.values()):
        return _Judged(missing)
    where = f"line {entry.line}"
    try:
        portfolio, moved = verify_rounded(task.problem, entry.weights, precision)
    except InvalidPortfolio as reason:
        return _Judged(replace(missing, status=Status.INVALID, message=f"{where}: {reason}"))
    message = f"{where}: each weight was moved by at most {moved:.2g} to undo rounding"
    outcome = replace(
        missing,
        status=Status.FEASIBLE,
        message=message if moved else None,
        portfolio=portfolio,
        history=((entry.seconds, task.problem.objective(portfolio)),),
        history_evaluations=(entry.evaluations,),
    )
    return _Judged(outcome, moved)


def _as_front(problem: Problem, outcomes: list[Outcome]) -> Outcome:
    """Combine the outcomes of single portfolios into the outcome of one frontier trial."""
    assert problem.axes
    valid = [each.portfolio for each in outcomes if each.portfolio]
    invalid = [each for each in outcomes if each.status is Status.INVALID]
    seconds = max(each.seconds for each in outcomes)
    usage = Usage(evaluations=max(each.usage.evaluations or 0 for each in outcomes) or None)
    message = dropped(len(invalid), len(outcomes), invalid[0].message) if invalid else None
    if not valid:
        first = (invalid or outcomes)[0]
        return Outcome(first.status, seconds, usage, message=message or first.message)
    front = best_front(valid, problem.axes)
    found = Outcome(Status.FEASIBLE, seconds, usage, message=message, front=front)
    history = ((seconds, found.objective(problem) or 0.0),)
    return replace(found, history=history, history_evaluations=(usage.evaluations,))


def _log_findings(source: str, judged: list[tuple[Task, Outcome, float]]) -> None:
    """Tell the user which portfolios were repaired, which are invalid and which are missing."""
    is_front = judged[0][0].problem.form is Form.FRONTIER
    if moves := [moved for *_, moved in judged if moved]:
        _log.info(
            "Rounding made %d of the portfolios infeasible. Each is scored as the nearest feasible "
            "portfolio on the same assets, and no weight moved by more than %.2g.",
            len(moves),
            max(moves),
        )
    invalid = [
        f"{source}, {each.message}" for _, each, _ in judged if each.status is Status.INVALID
    ]
    if len(invalid) > _MAX_LISTED:
        more = f"`foliobench export` lists {len(invalid) - _MAX_LISTED} more."
        if is_front:
            more = f"There are {len(invalid) - _MAX_LISTED:,} more."
        hint = "Check that the flags match your problems, and that assets are numbered from 1."
        invalid[_MAX_LISTED:] = [f"{more} {hint}"]
    if invalid:
        _log.warning(
            "These portfolios are invalid, and rounding does not explain it:\n%s",
            "\n".join(invalid),
        )
    empty = [task for task, each, _ in judged if each.status is Status.NO_SOLUTION]
    if is_front:
        filled = {task for task, each, _ in judged if each.status is not Status.NO_SOLUTION}
        if names := dict.fromkeys(each.problem.market.name for each in empty if each not in filled):
            _log.warning(
                "The file has no frontier on %s for one or more seeds. Each counts as a miss. If "
                "you solved other markets, name them with --instance.",
                ", ".join(names),
            )
    elif missed := [task for task in empty if is_reachable(task.problem) is not False]:
        _log.warning(
            "The file has no portfolio for %d of the %d trials, starting with point %d of %s. They "
            "count as misses. If you solved other problems, say so with --instance and --points.",
            len(missed),
            len(judged),
            missed[0].point,
            missed[0].problem.market.name,
        )
