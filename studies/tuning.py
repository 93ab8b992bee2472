"""Runs a study from start to end: the references, the search, and the held-out test."""

import logging
import re
from collections.abc import Callable
from dataclasses import asdict, replace

import optuna
from sqlalchemy import ColumnElement

from foliobench.errors import InputError, RunError
from foliobench.plugins.registry import configure
from foliobench.running.benchmark import ending, run_plan
from foliobench.running.interrupts import stop_requests
from foliobench.running.provenance import current_provenance
from foliobench.scoring.references import Reference, references_of
from foliobench.scoring.trials import score_trials
from foliobench.store import schema
from foliobench.store.database import Database
from foliobench.store.owners import refuse_if_running
from foliobench.store.reader import latest_run, list_runs, read_run
from foliobench.store.studies import StudyRecord, read_studies, save_study
from foliobench.store.writer import RunMetadata, RunWriter
from foliobench.studies.design import Design, Points
from foliobench.studies.held_out import DEFAULTS, WINNER, compare_with_defaults
from foliobench.studies.objective import MISS_LOSS
from foliobench.studies.search import ParameterSearch, open_study
from foliobench.studies.storage import finished_trials, optuna_storage, ranked_trials
from foliobench.workers.pool import Pool

_log = logging.getLogger(__name__)

_EXACT_SOLVER = "perspective-bnb"
_EXACT_SECONDS = 10.0  # for each point. Where that proves nothing, its best portfolio is used.
# How an error names a changed key of the study's definition, where "another KEY" would not do.
_OTHER = {
    "points": "other points, constraints or mandate",
    "solver code": "another version of the solver's code",
    "fixed parameters": "other fixed parameters",
    "objectives": "other objectives",
    "seeds": "another --seed or --seeds",
}
StudyCallback = Callable[[int, float | None], None]  # finished trials, and the best gap so far


def check_name(name: str) -> None:
    if not re.fullmatch(r"[\w.-]+", name):
        raise InputError(
            f"a study's name may contain only letters, digits, '.', '-' and '_', but got {name!r}"
        )


def free_name(database: Database, solver: str) -> str:
    taken, stem = read_studies(database), re.sub(r"[^\w.-]", "-", solver)
    return next(name for n in range(1, len(taken) + 2) if (name := f"{stem}-{n}") not in taken)


class Tuning:
    """One study while it runs.

    Its runs carry the study's name, which keeps them out of leaderboards and baselines.
    """

    def __init__(self, database: Database, pool: Pool, name: str, design: Design) -> None:
        self._database, self._pool, self._name, self._design = database, pool, name, design
        self._record = self._begin_or_resume()

    def run(self, callback: StudyCallback) -> None:
        trials = self._design.settings.trials
        self._save(settings=self._design.settings.model_dump(mode="json"))
        with optuna_storage(self._database) as storage:
            study = open_study(storage, self._name, self._design)
            if len(finished_trials(study)) < trials:
                self._search(study, trials, callback)
            ranked, first = ranked_trials(study), finished_trials(study)[0]
        if not ranked or ranked[0].values[0] >= MISS_LOSS:
            reason = first.user_attrs.get("refused") or self._first_failure()
            raise RunError(f"the study {self._name} measured nothing: {reason}")
        self._save(winner=ranked[0].user_attrs["params"])
        earlier = self._record.verdict
        if earlier is None or earlier["trial"] != ranked[0].number:
            self._test_winner(ranked[0], 1 + (earlier["looks"] if earlier else 0))

    def _begin_or_resume(self) -> StudyRecord:
        design, definition = self._design, self._design.definition()
        record = read_studies(self._database).get(self._name)
        if record is None:
            settings = design.settings.model_dump(mode="json")
            record = StudyRecord(self._name, design.defaults.solver, settings, definition)
            save_study(self._database, record)
        for what, value in definition.items():
            if record.definition.get(what) != value:
                other = _OTHER.get(what, f"another {what}")
                raise InputError(
                    f"cannot resume the study {self._name} with {other}. It began with "
                    f"{record.definition.get(what)}, and now has {value}. To start a new study, "
                    "give another name to --study"
                )
        for run in list_runs(self._database, schema.runs.c.study == self._name):
            refuse_if_running(run)
        return record

    def _search(self, study: optuna.Study, trials: int, callback: StudyCallback) -> None:
        references = self._references("search references", self._design.search_points)
        points = tuple(each for each in self._design.search_points if each[1].key in references)
        plan = replace(self._design.plan, points=points)
        with stop_requests() as stop:
            if earlier := latest_run(self._database, self._in_phase("search")):
                writer = RunWriter.take_over(self._database, earlier, plan)
            else:
                metadata = self._metadata("search")
                writer = RunWriter.begin(self._database, plan, current_provenance(), metadata)
            search = ParameterSearch(
                design=self._design,
                study=study,
                points=points,
                references=references,
                writer=writer,
                pool=self._pool,
                stop=stop,
            )
            with ending(writer):
                for _ in search.run(trials):
                    best = next(iter(ranked_trials(study)), None)
                    if best is not None and best.values[0] < MISS_LOSS:
                        self._save(winner=best.user_attrs["params"])
                    callback(len(finished_trials(study)), None if best is None else best.values[0])

    def _references(self, phase: str, points: Points) -> dict[str, Reference]:
        """They come from one run of the exact solver, so that later runs cannot change the gaps."""
        done = schema.runs.c.state == schema.RunState.COMPLETE
        run = latest_run(self._database, self._in_phase(phase), done)
        if run is None:
            _log.info("Finding the optimum at %d points, to use as the %s", len(points), phase)
            suite = self._design.plan.suite.model_copy(
                update={"evaluations": None, "time_limit": _EXACT_SECONDS}
            )
            exact = (configure(_EXACT_SOLVER, {"alternatives": 0}),)
            plan = replace(self._design.plan, suite=suite, configurations=exact, points=points)
            run_id = run_plan(plan, self._database, self._pool, self._metadata(phase))
        stored = read_run(self._database, run_id if run is None else run.id)
        known = references_of(stored).references
        found = {
            trial.problem.fingerprint: replace(
                known[trial.problem], objective=trial.attained, variance=trial.variance
            )
            for trial in stored.trials
            if trial.objective is not None
        }
        if not found:
            raise RunError(f"{_EXACT_SOLVER} found no portfolio at any point of {stored.run.title}")
        return found

    def _test_winner(self, winner: optuna.trial.FrozenTrial, looks: int) -> None:
        design = self._design
        self._references("held-out references", design.held_out_points)
        _log.info("Testing the winner against the defaults on the held-out points")
        rivals = (
            replace(design.defaults, label=DEFAULTS),
            replace(design.candidate(winner.user_attrs["params"]), label=WINNER),
        )
        plan = replace(
            design.plan,
            configurations=rivals,
            points=design.held_out_points,
            first_seed=design.settings.seeds,
        )
        run_id = run_plan(plan, self._database, self._pool, self._metadata("held-out"))
        run = score_trials(read_run(self._database, run_id))
        self._save(verdict=asdict(compare_with_defaults(run, winner.number, looks)))

    def _first_failure(self) -> str:
        run = latest_run(self._database, self._in_phase("search"))
        trials = read_run(self._database, run.id).trials if run else []
        messages = (trial.message.partition("\n")[0] for trial in trials if trial.message)
        return next(messages, "no candidate found a portfolio")

    def _metadata(self, phase: str) -> RunMetadata:
        return RunMetadata(self._pool.jobs, f"{self._name} {phase}", self._name)

    def _in_phase(self, phase: str) -> ColumnElement[bool]:
        runs = schema.runs
        return (runs.c.study == self._name) & (runs.c.label == self._metadata(phase).label)

    def _save(self, **changes: dict[str, object]) -> None:
        self._record = replace(self._record, **changes)  # type: ignore[arg-type]
        save_study(self._database, self._record)
