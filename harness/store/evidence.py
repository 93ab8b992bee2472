"""Each solver's best portfolio and best bound on each problem, kept up as trials are stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sqlalchemy import Connection, delete, func, select, text, true

from foliobench.model.outcome import Status
from foliobench.store import schema
from foliobench.store.fronts import FrontRecord

# What a trial shows to be within reach. A curve attains more than the front that is taken from it.
ATTAINED = func.coalesce(schema.fronts.c.attained, schema.trials.c.objective)


@dataclass(frozen=True)
class Evidence:
    problem_id: int
    witness: str
    built_in: bool
    trial_id: int | None
    objective: float | None
    variance: float | None
    bound: float | None
    infeasible: bool
    front: FrontRecord | None = None


def witness_of(solver: str, built_in: bool, source_digest: str) -> str:
    """Each version of a plug-in is its own witness: a mended one is not blamed for its past."""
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


def add_evidence(connection: Connection, found: Evidence) -> None:
    if found.objective is not None or found.bound is not None or found.infeasible:
        connection.execute(_KEEP_BEST, vars(found))


def rebuild_evidence(
    connection: Connection, problem_ids: Sequence[int], only_run: int | None = None
) -> None:
    """From the trials, after some have been deleted; or by adding those of `only_run`."""
    trials, solvers = schema.trials, schema.configurations
    for start in range(0, len(problem_ids), 500):
        batch = problem_ids[start : start + 500]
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
            found = Evidence(
                row.problem_id,
                witness_of(row.solver, row.built_in, row.source_digest),
                row.built_in,
                None if row.attained_objective is None else row[-1],
                row.attained_objective,
                row.variance,
                row.bound,
                row.status == Status.INFEASIBLE,
            )
            add_evidence(connection, found)


def read_evidence(
    connection: Connection, run_id: int, fronts: Mapping[int, FrontRecord]
) -> list[Evidence]:
    """From all runs, on the problems of one."""
    posed = select(schema.trials.c.problem_id).where(schema.trials.c.run_id == run_id)
    query = select(schema.evidence).where(schema.evidence.c.problem_id.in_(posed))
    return [
        Evidence(**row._mapping, front=fronts.get(row.trial_id))
        for row in connection.execute(query)
    ]
