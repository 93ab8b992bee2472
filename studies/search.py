"""The search. Optuna proposes parameters, which run as ordinary trials on the search points."""

import hashlib
import json
import threading
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import fmean

import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import TrialState

from foliobench.adapter import Choice, Range
from foliobench.errors import InputError
from foliobench.running.benchmark import Stopped, stored_outcomes
from foliobench.scoring.references import Reference
from foliobench.store.writer import RunWriter
from foliobench.studies.design import Design, Points
from foliobench.studies.objective import outcome_loss
from foliobench.studies.storage import finished_trials, gap_of, ranked_trials
from foliobench.workers.pool import Pool

# The pruner decides after each batch. Smaller ones prune sooner, but leave workers idle more often.
_POINTS_PER_BATCH = 16
_PRUNING_LEVEL = 0.05  # the usual significance level, for the pruner's signed-rank test


def open_study(storage: optuna.storages.BaseStorage, name: str, design: Design) -> optuna.Study:
    """Creates or loads the study. A trial that a killed process left running is marked failed."""
    objectives = design.definition()["objectives"]
    with warnings.catch_warnings(action="ignore"):  # Optuna calls its pruner experimental
        pruner = optuna.pruners.WilcoxonPruner(p_threshold=_PRUNING_LEVEL)
    study = optuna.create_study(
        storage=storage,
        study_name=name,
        directions=["minimize"] * len(objectives),
        pruner=pruner,
        load_if_exists=True,
    )
    for trial in study.get_trials(deepcopy=False, states=(TrialState.RUNNING,)):
        study.tell(trial.number, state=TrialState.FAIL)
    return study


@dataclass(frozen=True)
class ParameterSearch:
    """`references` maps each problem's key to its reference, which is fixed for the study."""

    design: Design
    study: optuna.Study
    points: Points
    references: dict[str, Reference]
    writer: RunWriter
    pool: Pool
    stop: threading.Event

    def run(self, trials: int) -> Iterator[None]:
        """Runs until the study has that many finished trials, and yields after each one."""
        while (count := len(finished_trials(self.study))) < trials:
            trial = self._ask(count)
            try:
                self._evaluate(trial)
            except Stopped:
                self.study.tell(trial, state=TrialState.FAIL)
                raise
            yield

    def _ask(self, count: int) -> optuna.Trial:
        """The sampler is seeded for each trial, so that resuming does not change the search."""
        digest = hashlib.sha256(f"{self.design.settings.seed} {count}".encode()).digest()
        self.study.sampler = optuna.samplers.TPESampler(seed=int.from_bytes(digest[:4]))
        if count == 0 and not self.study.get_trials(states=(TrialState.WAITING,)):
            self.study.enqueue_trial(self.design.first_values())
        return self.study.ask({name: _distribution(s) for name, s in self.design.space.items()})

    def _evaluate(self, trial: optuna.Trial) -> None:
        try:
            candidate = self.design.candidate(trial.params)
        except InputError as error:
            trial.set_user_attr("refused", str(error))
            self.study.tell(trial, state=TrialState.PRUNED)
            return
        trial.set_user_attr("run", self.writer.run_id)
        trial.set_user_attr("params", json.loads(candidate.params))
        plan, pareto = self.design.plan, self.design.settings.pareto
        if plan.suite.evaluations and not pareto and self._reuse_earlier_result(trial):
            return
        suite = plan.suite.overridden(seeds=self.design.settings.seeds)
        losses: list[float] = []
        seconds: list[float] = []
        for start in range(0, len(self.points), _POINTS_PER_BATCH):
            batch = self.points[start : start + _POINTS_PER_BATCH]
            tasks = replace(plan, suite=suite, configurations=(candidate,), points=batch).tasks
            by_point = defaultdict(list)
            for task, outcome in stored_outcomes(
                self.writer, tasks, self.pool, self.stop, trial.number
            ):
                reference = self.references[task.problem.key]
                by_point[task.problem].append(outcome_loss(task.problem, outcome, reference))
                seconds.append(outcome.seconds)
            if self.stop.is_set():
                raise Stopped("the study was interrupted")
            losses += [fmean(by_point[problem]) for _, problem in batch]
            if not pareto and self._prune(trial, losses, start):
                return
        self.study.tell(trial, [fmean(losses), fmean(seconds)] if pareto else fmean(losses))

    def _reuse_earlier_result(self, trial: optuna.Trial) -> bool:
        """With a budget of evaluations, parameters that were tried before give the same result."""
        earlier = next((t for t in finished_trials(self.study) if t.params == trial.params), None)
        if earlier is not None:
            trial.set_user_attr("same_as", earlier.number)
            trial.set_user_attr("estimate", gap_of(earlier))
            for step, loss in earlier.intermediate_values.items():
                trial.report(loss, step)
            value = earlier.value if earlier.state is TrialState.COMPLETE else None
            self.study.tell(trial, value, earlier.state)
        return earlier is not None

    def _prune(self, trial: optuna.Trial, losses: list[float], reported: int) -> bool:
        for step in range(reported, len(losses)):
            trial.report(losses[step], step)
        with warnings.catch_warnings(action="ignore"):
            if len(losses) == len(self.points) or not trial.should_prune():
                return False
        best = ranked_trials(self.study)[0]
        behind = fmean(loss - best.intermediate_values[step] for step, loss in enumerate(losses))
        trial.set_user_attr("estimate", best.values[0] + max(behind, 0.0))
        self.study.tell(trial, state=TrialState.PRUNED)
        return True


def _distribution(span: Range | Choice) -> BaseDistribution:
    if isinstance(span, Choice):
        return CategoricalDistribution(span.options)
    if isinstance(span.low, int) and isinstance(span.high, int):
        return IntDistribution(span.low, span.high, span.log)
    return FloatDistribution(span.low, span.high, span.log)
