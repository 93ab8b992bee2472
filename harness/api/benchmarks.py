"""Running benchmarks, and reading their results."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from foliobench.api.arguments import Location, SolverLike, as_path, as_text, solver_name
from foliobench.errors import InputError, RunError
from foliobench.model import Market
from foliobench.plans.plan import make_plan
from foliobench.plans.suite import load_suite, settings_with
from foliobench.regressions.comparison import run_obstacles
from foliobench.reports import leaderboard as leaderboards
from foliobench.reports.export import export_run
from foliobench.reports.problems import listed_keys, problem_records
from foliobench.reports.verdict import verdict
from foliobench.running.benchmark import run_plan
from foliobench.running.importing import import_run, posed
from foliobench.running.resuming import Request
from foliobench.running.winners import with_winners
from foliobench.scoring.evaluations import by_evaluations
from foliobench.scoring.joining import read_joined
from foliobench.scoring.trials import score_trials
from foliobench.store.database import Database
from foliobench.store.reader import read_run
from foliobench.store.writer import Heading
from foliobench.workers.pool import LocalPool

if TYPE_CHECKING:
    import pandas as pd


def bench(
    suite: Location = "default",
    *,
    instances: Sequence[Market | Location] | None = None,
    solvers: Sequence[SolverLike] | None = None,
    label: str | None = None,
    jobs: int | None = None,
    db: Location | None = None,
    data_dir: Location | None = None,
    **settings: Any,
) -> int:
    """Run a suite into the database, and return the run's id. `settings` are the suite's keys."""
    if isinstance(solvers, str):
        raise InputError("instances and solvers are lists, even of one")
    names, given = _markets(instances)
    chosen = load_suite(os.fspath(suite)).overridden(
        instances=names or None,
        solvers=[solver_name(each) for each in solvers or ()] or None,
        **settings,
    )
    plan = make_plan(
        with_winners(chosen, as_text(db)),
        as_path(data_dir),
        given,
        suite != "default" or "cardinality" in settings,
    )
    with LocalPool(jobs) as pool, Database(as_text(db), create=True) as database:
        run_id = run_plan(plan, database, pool, Heading(pool.jobs, label))
        obstacles = run_obstacles(score_trials(read_run(database, run_id)))
    if obstacles:
        raise RunError(obstacles[0])
    return run_id


def problems(
    suite: Location = "default",
    *,
    instances: Sequence[Market | Location] | None = None,
    data_dir: Location | None = None,
    **settings: Any,
) -> "pd.DataFrame":
    """A row for each problem that `bench` would pose with these arguments."""
    import pandas as pd

    names, given = _markets(instances)
    plan = posed(_request(suite, names, data_dir, settings), given=given)
    return pd.DataFrame(problem_records(plan), columns=listed_keys(plan))


def import_results(
    weights: "Location | pd.DataFrame",
    name: str,
    *,
    suite: Location = "default",
    instances: Sequence[Market | Location] | None = None,
    label: str | None = None,
    jobs: int | None = None,
    db: Location | None = None,
    data_dir: Location | None = None,
    **settings: Any,
) -> int:
    """Verify and store portfolios as `foliobench import` does, and return the run's id."""
    names, given = _markets(instances)
    request = _request(suite, names, data_dir, settings)
    run_id = import_run(weights, name, request, label=label, db=as_text(db), jobs=jobs, given=given)
    with Database(as_text(db)) as database:
        if obstacles := run_obstacles(score_trials(read_run(database, run_id))):
            raise RunError(obstacles[0])
    return run_id


def results(run: int | str | None = None, *, db: Location | None = None) -> "pd.DataFrame":
    """A row for each trial of a run (the latest, by default), with the export's keys."""
    import pandas as pd

    if isinstance(run, list | tuple):
        raise InputError("results takes one run. Only leaderboard joins several")
    with Database(as_text(db)) as database:
        stored = read_run(database, run)
        frame = pd.DataFrame(export_run(database, score_trials(stored)))
    frame.attrs["warnings"] = stored.unverified_warnings
    return frame


def leaderboard(
    run: int | str | Sequence[int | str] | None = None,
    *,
    db: Location | None = None,
    by: str = "seconds",
    budget: int | None = None,
) -> "pd.DataFrame":
    """A row for each market and solver. Its verdict, notes and warnings are in `attrs`.

    A list of runs gives one table, on the problems that they all share.
    """
    import pandas as pd

    wanted = run if isinstance(run, Sequence) and not isinstance(run, str) else [run]
    with Database(as_text(db)) as database:
        scored = score_trials(read_joined(database, wanted))
        if by not in ("seconds", "evaluations"):
            raise InputError(f"by must be 'seconds' or 'evaluations', got {by!r}")
        if budget or by == "evaluations":
            scored = by_evaluations(database, scored, budget)
    table = leaderboards.leaderboard(scored)
    frame = pd.DataFrame(table.records())
    frame.attrs["verdict"] = verdict(scored)
    frame.attrs.update(notes=list(table.notes), warnings=list(table.warnings))
    return frame


def _markets(instances: Sequence[Market | Location] | None) -> tuple[list[str], dict[str, Market]]:
    """Their names or paths, and those that are already loaded."""
    if isinstance(instances, str | Market):
        raise InputError("instances and solvers are lists, even of one")
    given = {each.name: each for each in instances or () if isinstance(each, Market)}
    if len(given) < sum(isinstance(each, Market) for each in instances or ()):
        raise InputError("two of the markets have the same name")
    names = [each.name if isinstance(each, Market) else os.fspath(each) for each in instances or ()]
    return names, given


def _request(
    suite: Location, names: list[str], data_dir: Location | None, settings: dict[str, Any]
) -> Request:
    """The settings go through a suite, which turns arrays and frames into what can be stored."""
    changes = {"instances": names or None, **settings}
    keys = {key for key, value in changes.items() if value is not None}
    stated = settings_with(**changes).model_dump(mode="json", include=keys)
    if "cardinality" in keys:
        stated["cardinality"] = stated["cardinality"] or "none"
    chosen = None if suite == "default" else os.fspath(suite)
    return Request(chosen, stated, str(Path.cwd()), as_text(data_dir))
