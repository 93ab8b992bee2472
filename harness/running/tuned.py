"""Resolves `solver@STUDY` to the solver with the best parameters of that tuning study."""

from pathlib import Path

from foliobench.errors import InputError
from foliobench.plans.suite import SolverEntry, Suite
from foliobench.plugins.registry import find_solver


def with_tuned_params(suite: Suite, db: str | Path | None) -> Suite:
    """Fill in the tuned parameters. The database is opened only if the suite names a study."""
    return suite.model_copy(
        update={"solvers": tuple(_resolved(each, db) for each in suite.solvers)}
    )


def _resolved(entry: SolverEntry, db: str | Path | None) -> SolverEntry:
    solver, at, name = entry.name.rpartition("@")
    if not at or ":" in name:
        return entry
    from foliobench.store.database import Database  # SQLAlchemy is slow to import
    from foliobench.store.studies import find_study

    with Database(db) as database:
        study = find_study(database, name)
    if study.solver != find_solver(solver)[0]:
        raise InputError(f"the study {name} tuned {study.solver}, not {solver}")
    if study.winner is None:
        raise InputError(
            f"the study {name} has no finished trial yet, so it has no best parameters"
        )
    changes = ",".join(f"{key}={value}" for key, value in entry.params.items())
    label = entry.label or f"{study.solver}@{name}" + (f":{changes}" if changes else "")
    return SolverEntry(name=solver, params={**study.winner, **entry.params}, label=label)
