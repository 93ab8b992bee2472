"""The Python API. Everything here is a promise to later releases."""

import atexit
import logging
import math
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from foliobench.errors import InputError, RunError
from foliobench.markets import catalog
from foliobench.markets.files.roles import MARKET_ROLES, parse_columns
from foliobench.markets.frames import from_table
from foliobench.model import Market
from foliobench.model.outcome import ANSWERS, Status
from foliobench.options import ConstraintOptions, MandateOptions, ReadOptions, keys_of
from foliobench.plans.plan import make_plan
from foliobench.plans.question import Question
from foliobench.plans.suite import load_suite, settings_with
from foliobench.plans.task import Task
from foliobench.plugins.loading import forget_files, location_of
from foliobench.regressions.comparison import run_obstacles
from foliobench.reports import leaderboard as leaderboards
from foliobench.reports.answer import cautions
from foliobench.reports.export import export_answer, export_run
from foliobench.reports.problems import listed_keys, problem_records
from foliobench.reports.verdict import verdict
from foliobench.running import answering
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

_log = logging.getLogger(__name__)

Location = str | os.PathLike[str]
SolverLike = str | Callable[..., Any]


@dataclass(frozen=True)
class Answer:
    """A verified result. Without a portfolio, `weights` is empty and its figures are None."""

    status: str
    weights: dict[str, float]
    mean_return: float | None
    variance: float | None
    period: str | None
    bound: float | None
    gap: float | None
    seconds: float
    alternatives: tuple[dict[str, float], ...]
    highest_return: float | None  # where the target is out of reach
    least_variance: float | None  # where the cap is
    net_return: float | None = None
    sharpe: float | None = None
    turnover: float | None = None  # with current holdings, as are the next two
    cost: float | None = None
    trades: dict[str, float] = field(default_factory=dict)
    limits: tuple[dict[str, Any], ...] = ()
    conflict: tuple[str, ...] = ()  # where the mandate cannot be kept
    doubts: dict[str, str] = field(default_factory=dict)  # about the data of held assets

    @property
    def volatility(self) -> float | None:
        return None if self.variance is None else math.sqrt(self.variance)

    @property
    def proved(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.INFEASIBLE)


def load_market(
    source: "Location | ArrayLike | pd.DataFrame",
    *,
    name: str = "market",
    data_dir: Location | None = None,
    **reading: Any,
) -> Market:
    """From a built-in name, files or a folder, or prices or returns in a data frame or an array.

    `reading` takes the flags for files, such as `kind`. `name` is for a frame or an array.
    """
    options = settings_with(**reading)
    if isinstance(source, str | os.PathLike):
        return catalog.load_market(os.fspath(source), _path(data_dir), options)
    if (
        isinstance(source, list | tuple)
        and source
        and all(isinstance(each, str | os.PathLike) for each in source)
    ):
        return catalog.load_files(list(map(os.fspath, source)), _path(data_dir), options)
    return from_table(name, source, options)


def solve(
    market: "Market | Location | ArrayLike | pd.DataFrame",
    *,
    target_return: Any = None,
    volatility_cap: Any = None,
    variance_cap: Any = None,
    risk_weight: float | None = None,
    max_sharpe: bool = False,
    risk_free: Any = 0.0,
    annual: bool = False,
    solver: SolverLike = answering.STRONGEST,
    params: Mapping[str, Any] | None = None,
    alternatives: int | None = None,
    time_limit: float = 10.0,
    seed: int = 0,
    **options: Any,
) -> Answer:
    """The best portfolio, as `foliobench solve` finds it. Raises RunError if the solver fails.

    `options` are its flags for the constraints, such as `cardinality`, for a mandate and for
    reading a file. Rates are numbers, or texts such as "15%".
    """
    reading = {key: options.pop(key) for key in keys_of(ReadOptions) if key in options}
    if unknown := options.keys() - keys_of(ConstraintOptions) - set(keys_of(MandateOptions)):
        raise TypeError(f"solve() got an unexpected keyword argument {min(unknown)!r}")
    named = parse_columns(reading.pop("columns", None))
    if isinstance(market, Market) and options.get("assets") is not None:
        # The table of assets is all that is left to read.
        named = [each._replace(role="name") if each.role == "asset" else each for each in named]
        options |= {key: reading.pop(key) for key in ("encoding", "sheet") if key in reading}
    options |= {key: reading[key] for key in ("encoding", "sheet") if key in reading}
    options["columns"] = ",".join(map(str, named)) or None
    if for_market := [str(each) for each in named if each.role in MARKET_ROLES]:
        reading["columns"] = ",".join(for_market)
    if not isinstance(market, Market):
        market = load_market(market, assets=options.get("assets"), **reading)
    elif reading:
        raise InputError(f"{min(reading)} is for reading a file: give it to load_market")
    question = Question(
        target_return,
        volatility_cap,
        variance_cap,
        risk_weight,
        max_sharpe,
        False,
        risk_free,
        annual,
    ).on(market)
    settings = answering.settings_for(market, _named(solver), time_limit=time_limit, **options)
    (entry,) = with_winners(settings, None).solvers
    chosen = answering.with_alternatives(
        entry.name, {**entry.params, **(params or {})}, alternatives
    )
    problem = answering.pose(market, settings, question)
    with _desk(shared=chosen.built_in) as desk:
        solved = answering.answer(
            desk, Task(problem, 1, chosen, seed, settings.time_limit), question
        )
    if solved.outcome.status not in (*ANSWERS, Status.NO_SOLUTION):
        raise RunError(f"{chosen.label} ended as {solved.outcome.status}: {solved.outcome.message}")
    for caution in cautions(solved):
        _log.warning("%s", caution)
    record = export_answer(solved)
    same = (
        "status",
        "weights",
        "variance",
        "period",
        "bound",
        "gap",
        "seconds",
        "highest_return",
        "least_variance",
        "net_return",
        "sharpe",
        "turnover",
        "cost",
        "doubts",
        "trades",
    )
    return Answer(
        **{key: record[key] for key in same},
        mean_return=record["return"],
        limits=tuple(record["limits"]),
        conflict=solved.conflict,
        alternatives=tuple(each["weights"] for each in record["alternatives"]),
    )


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
        solvers=[_named(each) for each in solvers or ()] or None,
        **settings,
    )
    plan = make_plan(
        with_winners(chosen, _text(db)),
        _path(data_dir),
        given,
        suite != "default" or "cardinality" in settings,
    )
    with LocalPool(jobs) as pool, Database(_text(db), create=True) as database:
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
    run_id = import_run(weights, name, request, label=label, db=_text(db), jobs=jobs, given=given)
    with Database(_text(db)) as database:
        if obstacles := run_obstacles(score_trials(read_run(database, run_id))):
            raise RunError(obstacles[0])
    return run_id


def results(run: int | str | None = None, *, db: Location | None = None) -> "pd.DataFrame":
    """A row for each trial of a run (the latest, by default), with the export's keys."""
    import pandas as pd

    if isinstance(run, list | tuple):
        raise InputError("results takes one run. Only leaderboard joins several")
    with Database(_text(db)) as database:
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
    with Database(_text(db)) as database:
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
    return Request(chosen, stated, str(Path.cwd()), _text(data_dir))


def _named(solver: SolverLike) -> str:
    forget_files()  # a notebook outlives edits to a solver's file
    return solver if isinstance(solver, str) else location_of(solver)


def _text(location: Location | None) -> str | None:
    return None if location is None else os.fspath(location)


def _path(location: Location | None) -> Path | None:
    return None if location is None else Path(location)


_shared = threading.local()


@contextmanager
def _desk(shared: bool) -> Iterator[answering.Desk]:
    """Starting one takes about a second, so that the built-in solvers keep theirs."""
    if not shared:
        with closing(answering.Desk()) as desk:
            yield desk
        return
    if getattr(_shared, "pid", None) != os.getpid():
        _shared.pid, _shared.desk = os.getpid(), answering.Desk()
        atexit.register(_shared.desk.close)
    try:
        yield _shared.desk
    except BaseException:
        _shared.desk.close()
        raise
