"""Looks up whether a built-in solver has already proved the optimum of a problem."""

from sqlalchemy import select

from foliobench.model import Problem
from foliobench.model.outcome import objective_tolerance
from foliobench.store.database import Database
from foliobench.store.schema import evidence, problems


def is_proved(database: Database, problem: Problem) -> bool:
    query = (
        select(evidence.c.objective, evidence.c.bound)
        .join(problems, problems.c.id == evidence.c.problem_id)
        .where(problems.c.fingerprint == problem.key, evidence.c.built_in)
        .where(evidence.c.objective.is_not(None), evidence.c.bound.is_not(None))
    )
    with database.reading() as connection:
        return any(
            objective - bound <= objective_tolerance(objective, problem.objective_scale)
            for objective, bound in connection.execute(query).all()
        )
