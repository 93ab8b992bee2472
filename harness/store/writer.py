"""Writing a run, one committed trial at a time."""

import json
import uuid
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from itertools import zip_longest
from typing import Any, Self

from sqlalchemy import Connection, func, insert, select, update

from foliobench.errors import InputError
from foliobench.markets.catalog import Instance
from foliobench.model import Problem
from foliobench.model.outcome import Machine, Outcome, Status, objective_tolerance
from foliobench.model.reach import is_reachable
from foliobench.plans.plan import Plan
from foliobench.plans.task import Task, grace
from foliobench.plugins.registry import Configuration
from foliobench.store import schema
from foliobench.store.best_results import BestResult, record_best, witness_of
from foliobench.store.database import Database
from foliobench.store.fronts import front_row, frontier_to_bytes
from foliobench.store.inserts import fingerprint_of, insert_missing, with_fingerprint
from foliobench.store.numbers import cash_bytes, store_markets
from foliobench.store.owners import refuse_if_running, this_process
from foliobench.store.records import Provenance, RunRecord
from foliobench.store.schema import RunState

_INSERT_RUN = insert(schema.runs).returning(schema.runs.c.id)
_INSERT_TRIAL = insert(schema.trials).returning(schema.trials.c.id)


@dataclass(frozen=True)
class RunMetadata:
    """What a run stores besides its plan. `request` has the suite and the flags as given."""

    jobs: int
    label: str | None = None
    study: str | None = None
    request: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        label = self.label
        if label is not None and (label.isdecimal() or not label.strip()):
            raise InputError(
                f"the label {label!r} could be taken for a run's id. Add a letter to it"
            )


class RunWriter:
    def __init__(self, database: Database, run_id: int, plan: Plan) -> None:
        self._database, self.run_id = database, run_id
        self._ids: dict[Configuration | Machine, int] = {}
        market_rows = {
            (each.market, each.constraints): _market_row(each) for each in plan.instances
        }
        with database.writing() as connection:
            markets = [each.market for each in plan.instances]
            store_markets(connection, [*markets, *filter(None, (m.held_out for m in markets))])
            ids = insert_missing(connection, schema.markets, list(market_rows.values()))
            self._markets = {market: ids[row["fingerprint"]] for market, row in market_rows.items()}
            problem_rows = [problem_row(problem) for _, problem in plan.points]
            self._problems = insert_missing(connection, schema.problems, problem_rows)

    @classmethod
    def begin(
        cls, database: Database, plan: Plan, provenance: Provenance, metadata: RunMetadata
    ) -> Self:
        row = {
            "uid": uuid.uuid4().hex,
            "state": RunState.RUNNING,
            "owner": this_process(),
            "suite": plan.suite.model_dump(mode="json"),
            "digests": plan.digests,
            "signature": _signature(plan, metadata),
            "pinned": False,
            "planned_trials": len(plan.tasks),
            "grace": grace(plan.suite.time_limit),
            "started_at": _now(),
            **asdict(metadata),
            **asdict(provenance),
        }
        with database.writing() as connection:
            run_id = connection.execute(_INSERT_RUN, row).scalar_one()
        return cls(database, run_id, plan)

    @classmethod
    def take_over(cls, database: Database, run: RunRecord, plan: Plan) -> Self:
        """Continue a run whose own process has ended."""
        refuse_if_running(run)
        runs = schema.runs
        unclaimed = update(runs).where(runs.c.id == run.id, runs.c.owner == run.owner)
        with database.writing() as connection:
            claim = unclaimed.values(owner=this_process(), state=RunState.RUNNING, ended_at=None)
            if not connection.execute(claim).rowcount:
                raise InputError(f"another process has just resumed {run.title}")
        return cls(database, run.id, plan)

    def add(self, task: Task, outcome: Outcome, optuna_trial: int = schema.NO_OPTUNA_TRIAL) -> None:
        problem, portfolio, solver = task.problem, outcome.portfolio, task.configuration
        objective = outcome.objective(problem)
        tested = portfolio and portfolio.on(problem.market.held_out)
        row = {
            "run_id": self.run_id,
            "market_id": self._markets[problem.market, problem.constraints],
            "problem_id": self._problems[problem.key],
            "configuration_id": self._id_of(solver),
            "machine_id": outcome.machine and self._id_of(outcome.machine),
            "optuna_trial": optuna_trial,
            "point": task.point,
            "seed": task.seed,
            "status": outcome.status,
            "killed": outcome.killed,
            "seconds": outcome.seconds,
            **vars(outcome.usage),
            "objective": objective,
            "variance": portfolio and portfolio.variance,
            "mean_return": portfolio and portfolio.mean_return,
            "bound": outcome.bound,
            "found_at": _found_at(problem, outcome),
            "message": outcome.message,
            "cost": portfolio and portfolio.cost,
            "turnover": portfolio and portfolio.turnover,
            "test_risk": tested and tested.variance,
            "test_return": tested and tested.mean_return,
        }
        with self._database.writing() as connection:
            trial_id = connection.execute(_INSERT_TRIAL, row).scalar_one()
            _add_details(connection, trial_id, problem, outcome)
            found = BestResult(
                problem_id=self._problems[problem.key],
                witness=witness_of(solver.solver, solver.built_in, solver.source_digest),
                built_in=solver.built_in,
                trial_id=None if objective is None else trial_id,
                objective=outcome.attained(problem),
                variance=None if portfolio is None else portfolio.variance,
                bound=outcome.bound,
                infeasible=outcome.status is Status.INFEASIBLE,
            )
            record_best(connection, found)

    def end(self, state: RunState) -> None:
        """End the run. If it is complete, record its size, which tuning cannot know in advance."""
        values: dict[str, Any] = {"state": state, "ended_at": _now()}
        if state is RunState.COMPLETE:
            stored = select(func.count()).where(schema.trials.c.run_id == self.run_id)
            values["planned_trials"] = stored.scalar_subquery()
        this_run = update(schema.runs).where(schema.runs.c.id == self.run_id)
        with self._database.writing() as connection:
            connection.execute(this_run.values(values))

    def _id_of(self, shared: Configuration | Machine) -> int:
        if shared not in self._ids:
            row, table = dict(vars(shared)), schema.machines
            if isinstance(shared, Configuration):
                row["params"], table = json.loads(shared.params), schema.configurations
                del row["location"], row["kernels"]
            row = with_fingerprint(row)
            with self._database.writing() as connection:
                self._ids[shared] = insert_missing(connection, table, [row])[row["fingerprint"]]
        return self._ids[shared]


def _add_details(connection: Connection, trial_id: int, problem: Problem, outcome: Outcome) -> None:
    portfolios = [outcome.portfolio, *outcome.alternatives] if outcome.portfolio else []
    names = problem.market.assets
    details: dict[Any, list[tuple[Any, ...]]] = {
        schema.weights: [
            (place, names[asset], weight)
            for place, portfolio in enumerate(portfolios)
            for asset, weight in zip(portfolio.assets, portfolio.weights, strict=True)
        ],
        schema.alternatives: [
            (place, portfolio.variance, portfolio.mean_return, portfolio.cost, portfolio.turnover)
            for place, portfolio in enumerate(outcome.alternatives, start=1)
        ],
        schema.incumbents: [
            (step, *entry, count)
            for step, (entry, count) in enumerate(
                zip_longest(outcome.history, outcome.history_evaluations), start=1
            )
        ],
        schema.series: list(outcome.series),
    }
    for table, rows in details.items():
        if rows:
            keys = table.columns.keys()
            values = [dict(zip(keys, (trial_id, *row), strict=True)) for row in rows]
            connection.execute(insert(table), values)
    if outcome.front:
        row = {"trial_id": trial_id, **front_row(problem, outcome)}
        connection.execute(insert(schema.fronts), row)


def _found_at(problem: Problem, outcome: Outcome) -> float | None:
    """When the solver first had a portfolio as good as its last."""
    if not outcome.history:
        return None
    final = outcome.history[-1][1]
    good_enough = final + objective_tolerance(final, problem.objective_scale)
    return next(seconds for seconds, objective in outcome.history if objective <= good_enough)


def _signature(plan: Plan, metadata: RunMetadata) -> str:
    """A digest that is equal for runs that can be compared with each other.

    Removing a solver from a suite file does not change it, so that the loss is noticed. Choosing
    solvers with flags does change it, because that is another experiment.
    """
    suite, by_flag = plan.suite, "solvers" in metadata.request.get("changes", {})
    # The wall clock is left out, so that runs from older versions stay comparable.
    clock = [] if suite.clock == "wall" else [suite.clock]
    held_out = sorted(plan.digests["held_out"].values())
    return fingerprint_of(
        {
            "suite": [suite.name, suite.seeds, suite.time_limit, suite.evaluations, *clock],
            "problems": sorted(problem.key for _, problem in plan.points),
            "solvers": sorted(each.solver for each in plan.configurations if by_flag),
            **({"held_out": held_out} if held_out else {}),
        }
    )


def _market_row(instance: Instance) -> dict[str, Any]:
    market = instance.market
    has_cash = bool(instance.constraints.max_cash)
    row = {
        "name": market.name,
        "title": instance.title,
        "digest": market.digest,
        "is_orlib": instance.is_orlib,
        "assets": list(market.assets),
        "frontier": frontier_to_bytes(instance.frontier),
        "benchmark": market.benchmark,
        "risk": None if market.risk == "variance" else market.risk,
        "held_out": market.held_out and market.held_out.digest,
        "cash": cash_bytes(market) if has_cash else None,
        "held_out_cash": cash_bytes(market.held_out) if has_cash else None,
    }
    return with_fingerprint(row)


def problem_row(problem: Problem) -> dict[str, Any]:
    lots = problem.constraints.lots
    return {
        "fingerprint": problem.key,
        "market_digest": problem.market.digest,
        "cardinality": problem.constraints.cardinality,
        "at_most": problem.constraints.at_most,
        "min_weight": problem.constraints.min_weight,
        "max_weight": problem.constraints.max_weight,
        "mandate": problem.mandate and asdict(problem.mandate),
        "lots": lots and {"weight": lots.weight, "capital": lots.capital},
        "max_cash": problem.constraints.max_cash or None,
        "form": problem.form,
        "level": problem.level,
        "variance_scale": problem.market.variance_scale,
        "return_scale": problem.market.return_scale,
        "reachable": is_reachable(problem),
    }


def _now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)
