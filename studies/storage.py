"""Optuna's own storage, inside the results database."""

from collections.abc import Iterator
from contextlib import contextmanager

import optuna
from optuna.exceptions import StorageInternalError
from optuna.storages import RDBStorage
from optuna.trial import FrozenTrial, TrialState
from sqlalchemy import event

from foliobench.errors import RunError
from foliobench.store.database import LOCK_SECONDS, Database


@contextmanager
def optuna_storage(database: Database) -> Iterator[RDBStorage]:
    """Only this process calls Optuna, never a worker, so SQLite has a single writer."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    options = {"connect_args": {"timeout": LOCK_SECONDS}} if database.is_sqlite else {}
    with database.explained("use"):
        storage = RDBStorage(database.url.render_as_string(hide_password=False), options)
        if database.is_sqlite:
            storage.engine.dispose()
            event.listen(
                storage.engine, "connect", lambda c, _: c.execute("PRAGMA synchronous = NORMAL")
            )
        try:
            yield storage
        except StorageInternalError as error:
            cause = getattr(error.__cause__, "orig", "Optuna's storage failed")
            raise RunError(f"cannot write to the database {database.name}: {cause}") from None
        finally:
            storage.remove_session()
            storage.engine.dispose()


def finished_trials(study: optuna.Study) -> list[FrozenTrial]:
    """The complete and the pruned trials. An interrupted one does not count towards `--trials`."""
    return study.get_trials(deepcopy=False, states=(TrialState.COMPLETE, TrialState.PRUNED))


def ranked_trials(study: optuna.Study) -> list[FrozenTrial]:
    """The complete trials, lowest gap first. A tie goes to the faster, and then the earlier."""
    complete = study.get_trials(deepcopy=False, states=(TrialState.COMPLETE,))
    return sorted(complete, key=lambda trial: (trial.values, trial.number))


def gap_of(trial: FrozenTrial) -> float | None:
    """The trial's mean gap. For a pruned trial, it is estimated from the points that it ran."""
    if trial.state is TrialState.COMPLETE:
        return float(trial.values[0])
    return trial.user_attrs.get("estimate")
