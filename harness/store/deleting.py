"""Deleting runs."""

from collections.abc import Sequence

from sqlalchemy import Connection, delete, select

from foliobench.errors import InputError
from foliobench.store import schema
from foliobench.store.best_results import rebuild_best_results
from foliobench.store.database import Database
from foliobench.store.owners import refuse_if_running
from foliobench.store.records import RunRecord


def delete_runs(database: Database, runs: Sequence[RunRecord]) -> None:
    """Delete runs. Their portfolios and proofs then no longer count as references for any run."""
    for run in runs:
        refuse_if_running(run)
        if run.pinned:
            raise InputError(
                f"{run.title} is a pinned baseline. Run `foliobench baseline clear` first"
            )
    with database.writing() as connection:
        rebuild_best_results(connection, remove_runs(connection, [run.id for run in runs]))


def remove_runs(connection: Connection, run_ids: list[int]) -> list[int]:
    """Delete the runs' rows, and return the ids of their problems."""
    problem_ids = select(schema.trials.c.problem_id).where(schema.trials.c.run_id.in_(run_ids))
    problems = list(connection.scalars(problem_ids.distinct()))
    connection.execute(delete(schema.runs).where(schema.runs.c.id.in_(run_ids)))
    return problems
