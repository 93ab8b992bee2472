"""Each solver's best portfolio and best bound on each problem, kept up as trials are stored."""

from dataclasses import dataclass

from sqlalchemy import Connection, select, text

from foliobench.store import schema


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


def read_evidence(connection: Connection, run_id: int) -> list[Evidence]:
    """From all runs, on the problems of one."""
    posed = select(schema.trials.c.problem_id).where(schema.trials.c.run_id == run_id)
    query = select(schema.evidence).where(schema.evidence.c.problem_id.in_(posed))
    return [Evidence(*row) for row in connection.execute(query)]
