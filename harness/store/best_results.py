"""Each solver's best portfolio and best bound on each problem, over all runs.

The table `fb_evidence` holds them. It is updated as trials are stored, so that finding a reference
never has to read all of the trials.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sqlalchemy import Connection, delete, func, select, text, true

from foliobench.model.outcome import Status
from foliobench.store import schema
from foliobench.store.batches import in_batches
from foliobench.store.fronts import FrontRecord

# A trial's objective, or that of its curve, which is better than the front that is taken from it.
ATTAINED = func.coalesce(schema.fronts.c.attained, schema.trials.c.objective)


@dataclass(frozen=True)
class BestResult:
    """The best that one solver has found and proved on one problem."""

    problem_id: int
    witness: str  # the solver, as `witness_of` names it
    built_in: bool
    trial_id: int | None  # the trial that found the portfolio
    objective: float | None
    variance: float | None
    bound: float | None
    infeasible: bool
    front: FrontRecord | None = None


def witness_of(solver: str, built_in: bool, source_digest: str) -> str:
    """The name under which a solver's results are kept.

    Each version of a plug-in has its own, so that a fixed one is not blamed for old false claims.
    """
    return solver if built_in else f"{solver} ({source_digest[:8]})"


# As text, which both dialects share: SQLAlchemy compiles an upsert anew at every execution.
_BETTER = "fb_evidence.objective IS NULL OR excluded.objective < fb_evidence.objective"
_KEEP_BEST = text(
    f"""
    INSERT INTO fb_evidence
        (problem_id, witness, built_in, trial_id, objective, variance, bound, infeasible)
    VALUES
        (:problem_id, :witness, :built_in, :trial_id, :objective, :variance, :bound, :infeasible)
    ON CONFLICT (problem_id, witness) DO UPDATE SET
        trial_id = CASE WHEN {_BETTER} THEN excluded.trial_id ELSE fb_evidence.trial_id END,
        variance = CASE WHEN {_BETTER} THEN excluded.variance ELSE fb_evidence.variance END,
        objective = CASE WHEN {_BETTER} THEN excluded.objective ELSE fb_evidence.objective END,
        bound = CASE WHEN fb_evidence.bound IS NULL OR excluded.bound > fb_evidence.bound
            THEN excluded.bound ELSE fb_evidence.bound END,
        infeasible = fb_evidence.infeasible OR excluded.infeasible
    """
)


def record_best(connection: Connection, found: BestResult) -> None:
    """Keep the portfolio and the bound, each only if it is better than the stored one."""
    if found.objective is not None or found.bound is not None or found.infeasible:
        connection.execute(_KEEP_BEST, vars(found))


def rebuild_best_results(
    connection: Connection, problem_ids: Sequence[int], only_run: int | None = None
) -> None:
    """Rebuild the problems' best results from all trials, or only add those of `only_run`."""
    trials, solvers = schema.trials, schema.configurations
    for batch in in_batches(problem_ids):
        if only_run is None:
            connection.execute(
                delete(schema.evidence).where(schema.evidence.c.problem_id.in_(batch))
            )
        witness = solvers.c.solver, solvers.c.built_in, solvers.c.source_digest
        facts = ATTAINED.label("attained_objective"), trials.c.variance, trials.c.bound
        query = (
            select(trials.c.problem_id, *witness, *facts, trials.c.status, func.min(trials.c.id))
            .select_from(trials.join(solvers).outerjoin(schema.fronts))
            .where(
                trials.c.problem_id.in_(batch),
                true() if only_run is None else trials.c.run_id == only_run,
            )
            .group_by(trials.c.problem_id, *witness, *facts, trials.c.status)
        )
        for row in connection.execute(query).all():
            found = BestResult(
                problem_id=row.problem_id,
                witness=witness_of(row.solver, row.built_in, row.source_digest),
                built_in=row.built_in,
                trial_id=None if row.attained_objective is None else row[-1],
                objective=row.attained_objective,
                variance=row.variance,
                bound=row.bound,
                infeasible=row.status == Status.INFEASIBLE,
            )
            record_best(connection, found)


def read_best_results(
    connection: Connection, run_id: int, fronts: Mapping[int, FrontRecord]
) -> list[BestResult]:
    """The best results of all runs on the problems of one run."""
    problem_ids = select(schema.trials.c.problem_id).where(schema.trials.c.run_id == run_id)
    query = select(schema.evidence).where(schema.evidence.c.problem_id.in_(problem_ids))
    return [
        BestResult(**row._mapping, front=fronts.get(row.trial_id))
        for row in connection.execute(query)
    ]
