"""Running benchmarks, and reading their results."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from foliobench.api.arguments import Location, SolverLike, as_text, solver_name
from foliobench.errors import InputError, RunError
from foliobench.model import Market
from foliobench.plans.suite import settings_with
from foliobench.regressions.comparison import run_obstacles
from foliobench.reports import leaderboard as leaderboards
from foliobench.reports.export import export_run
from foliobench.reports.problems import listed_keys, problem_records
from foliobench.reports.verdict import verdict
from foliobench.running.benchmark import run_plan
from foliobench.running.importing import import_run, plan_without_solvers
from foliobench.running.resuming import Request
from foliobench.scoring.evaluations import by_evaluations
from foliobench.scoring.joining import read_joined
from foliobench.scoring.trials import score_trials
from foliobench.store.database import Database
from foliobench.store.reader import read_run
from foliobench.store.writer import RunMetadata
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
    """Run a benchmark, store it in the database, and return the run's id.

    `suite` is the name of a built-in suite or the path of a suite file. `instances` (the markets)
    and `solvers` replace the suite's own, and `settings` replace its other keys, such as `points`
    or `time_limit`. A solver is a name as `--solver` takes it, a class or a function. `jobs` is the
    number of trials that run at a time.

    The run is not compared with a baseline. Raises RunError if it measured nothing.
    """
    if isinstance(solvers, str):
        raise InputError(f"solvers must be a list, as in solvers=[{solvers!r}]")
    names, given = _markets(instances)
    settings["instances"] = names or None
    settings["solvers"] = [solver_name(each) for each in solvers or ()] or None
    request = Request(_suite_name(suite), settings, data_dir=as_text(data_dir))
    plan = request.plan(as_text(db), given)
    with LocalPool(jobs) as pool, Database(as_text(db), create=True) as database:
        run_id = run_plan(plan, database, pool, RunMetadata(pool.jobs, label))
        _raise_if_unusable(database, run_id)
    return run_id


def problems(
    suite: Location = "default",
    *,
    instances: Sequence[Market | Location] | None = None,
    data_dir: Location | None = None,
    **settings: Any,
) -> "pd.DataFrame":
    """List the problems that `bench` would solve with the same arguments.

    The data frame has a row for each problem, with the columns `instance`, `cardinality`, `point`,
    `form` and `level`. Solve them with any program, and give the weights to `import_results`.
    """
    import pandas as pd

    names, given = _markets(instances)
    plan = plan_without_solvers(_request(suite, names, data_dir, settings), given=given)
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
    """Verify and store portfolios that another program computed, and return the run's id.

    `weights` is a file or a data frame, laid out as for `foliobench import`. `name` is what tables
    call the solver. The other arguments say which problems were solved, as for `problems`.
    """
    names, given = _markets(instances)
    request = _request(suite, names, data_dir, settings)
    run_id = import_run(weights, name, request, label=label, db=as_text(db), jobs=jobs, given=given)
    with Database(as_text(db)) as database:
        _raise_if_unusable(database, run_id)
    return run_id


def results(run: int | str | None = None, *, db: Location | None = None) -> "pd.DataFrame":
    """Return a data frame with a row for each trial, and the columns of `foliobench export`.

    `run` is an id or a label, and the default is the latest run. If a merge could not verify the
    run, `attrs["warnings"]` says so.
    """
    import pandas as pd

    if isinstance(run, list | tuple):
        raise InputError("results takes one run, not a list. Only leaderboard can join several")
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
    """Rank the solvers of a run, in a data frame with a row for each market and solver.

    `run` is an id or a label, and the default is the latest run. A list of runs gives one table of
    the problems that they all share. With `by="evaluations"` or a `budget`, solvers are compared by
    evaluations and not by time. `attrs` has the table's "verdict", "notes" and "warnings".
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


def _raise_if_unusable(database: Database, run_id: int) -> None:
    if obstacles := run_obstacles(score_trials(read_run(database, run_id))):
        raise RunError(obstacles[0])


def _suite_name(suite: Location) -> str | None:
    return None if suite == "default" else os.fspath(suite)


def _markets(instances: Sequence[Market | Location] | None) -> tuple[list[str], dict[str, Market]]:
    """The name or path of each market, and the markets that are already loaded, by name."""
    if isinstance(instances, str | Market):
        raise InputError("instances must be a list, even if there is only one market")
    given = {each.name: each for each in instances or () if isinstance(each, Market)}
    if len(given) < sum(isinstance(each, Market) for each in instances or ()):
        raise InputError("two of the markets have the same name")
    names = [each.name if isinstance(each, Market) else os.fspath(each) for each in instances or ()]
    return names, given


def _request(
    suite: Location, names: list[str], data_dir: Location | None, settings: dict[str, Any]
) -> Request:
    """A request that can be stored as JSON. A suite converts any arrays and frames in it."""
    changes = {"instances": names or None, **settings}
    keys = {key for key, value in changes.items() if value is not None}
    stated = settings_with(**changes).model_dump(mode="json", include=keys)
    if "cardinality" in keys:
        stated["cardinality"] = stated["cardinality"] or "none"
    return Request(_suite_name(suite), stated, str(Path.cwd()), as_text(data_dir))
