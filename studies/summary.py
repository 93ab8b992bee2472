"""The tables of a study: its best trials, the parameters' importance, and the held-out test."""

import json
import warnings
from dataclasses import dataclass
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from foliobench.errors import InputError, RunError
from foliobench.prose import counted
from foliobench.reports import descriptions
from foliobench.reports.table import (
    Column,
    Section,
    Table,
    fixed,
    in_percent,
    printable,
    probability,
)
from foliobench.scoring.significance import LEVEL, smallest_p_value
from foliobench.store.database import Database
from foliobench.store.studies import StudyRecord, find_study
from foliobench.studies.held_out import HeldOutTest
from foliobench.studies.storage import finished_trials, gap_of, optuna_storage, ranked_trials

_BEST_SHOWN = 5
_MIN_TRIALS_FOR_IMPORTANCE = 5  # an estimate from fewer would be mostly noise
_FINDINGS = {
    "helped": "Tuning helped.",
    "hurt": "Tuning did not help. The winner is worse than the defaults, so keep the defaults.",
    "unclear": "Tuning did not help significantly on these points, so keep the defaults.",
}


@dataclass(frozen=True)
class StudySummary:
    record: StudyRecord
    trials: list[FrozenTrial]
    ranked: list[FrozenTrial]
    front: list[FrozenTrial]  # empty unless there are two objectives

    @property
    def parameters(self) -> list[str]:
        return list(self.record.definition["search space"])

    @property
    def protocol(self) -> str:
        definition = self.record.definition
        search, held_out = (each.split()[0] for each in definition["points"])
        solver = self.record.solver
        if parameters := descriptions.parameters(self.record.settings["fixed"]):
            solver += f" with {parameters}"
        return (
            f"{solver}, {descriptions.budget(definition['budget'])} per point and seed, "
            f"{search} search points and {held_out} held-out points"
        )


def summarise(database: Database, name: str) -> StudySummary:
    record = find_study(database, name)
    if record.winner is None:
        raise RunError(f"the study {name} has no finished trial")
    with optuna_storage(database) as storage:
        study = optuna.load_study(study_name=name, storage=storage)
        front = (
            sorted(study.best_trials, key=lambda t: t.values) if len(study.directions) > 1 else []
        )
        return StudySummary(record, finished_trials(study), ranked_trials(study), front)


def study_tables(summary: StudySummary) -> list[Table]:
    tables = (_best_trials(summary), _importances(summary), _held_out_test(summary))
    return [table for table in tables if table is not None]


def suite_entry(summary: StudySummary, solver: str) -> str:
    """The winner as lines of a suite file. TOML has no null, so None is written as "none"."""
    record = summary.record
    params = ", ".join(f"{key} = {_toml(value)}" for key, value in (record.winner or {}).items())
    limits = record.definition["budget"]
    budget = [f"{key} = {_toml(value)}" for key, value in limits.items() if value]
    if solver.rpartition(":")[2] != record.solver:
        raise InputError(f"the study {record.name} tuned {record.solver}, not {solver}")
    entry = f"solvers = [{{ name = {_toml(solver)}, params = {{ {params} }} }}]"
    return "\n".join([entry, *budget]) + "\n"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps("none" if value is None else value, ensure_ascii=False)


def _best_trials(summary: StudySummary) -> Table:
    distinct = [trial for trial in summary.ranked if "same_as" not in trial.user_attrs]
    shown = summary.front or distinct[:_BEST_SHOWN]
    first = summary.trials[0]
    if not summary.front and first.state is TrialState.COMPLETE and first not in shown:
        shown = [*shown, first]
    columns = [
        Column("trial", "trial", str),
        Column("gap_percent", "gap %", fixed(4)),
        Column("milliseconds", "ms" if summary.front else None, fixed(2)),
        *(Column(f"param_{name}", name, _short) for name in summary.parameters),
    ]
    rows = [
        (
            trial.number,
            100 * trial.values[0],
            1e3 * trial.values[1] if summary.front else None,
            *(trial.params[name] for name in summary.parameters),
        )
        for trial in shown
    ]
    pruned = len(summary.trials) - len(summary.ranked)
    note = (
        f"Each trial tests one set of parameters. The study has {len(summary.trials):,}, of which "
        f"it pruned (stopped early) {pruned:,}. Trial {first.number} uses the defaults, or the "
        "nearest values in the ranges. The winner was chosen on the same points as these gaps, so "
        "its gap here is optimistic."
    )
    what = "Pareto front" if summary.front else "Best trials"
    title = f"{what} of {summary.record.name}: {summary.protocol}"
    return Table(title, columns, [Section(None, rows)], [note])


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else printable(str(value))


def _importances(summary: StudySummary) -> Table | None:
    """Includes the pruned trials, since leaving out the bad ones would hide what matters."""
    gaps = [(trial, gap) for trial in summary.trials if (gap := gap_of(trial)) is not None]
    if len(gaps) < _MIN_TRIALS_FOR_IMPORTANCE or len({gap for _, gap in gaps}) < 2:
        return None
    with warnings.catch_warnings(action="ignore"):
        estimated = optuna.create_study()
        estimated.add_trials(
            optuna.create_trial(params=trial.params, distributions=trial.distributions, value=gap)
            for trial, gap in gaps
        )
        shares = optuna.importance.get_param_importances(estimated)
    space = summary.record.definition["search space"]
    columns = (
        Column("parameter", "parameter"),
        Column("range", "range"),
        Column("importance_percent", "importance %", fixed(2)),
    )
    rows = [(name, space[name], 100 * float(share)) for name, share in shares.items()]
    return Table("How much each parameter affects the gap", columns, [Section(None, rows)])


def _held_out_test(summary: StudySummary) -> Table | None:
    if summary.record.verdict is None:
        return None
    test = HeldOutTest(**summary.record.verdict)
    if test.trial != summary.ranked[0].number:
        return None
    columns = (
        Column("points", "points", str),
        Column("defaults_percent", "defaults %", fixed(4)),
        Column("winner_percent", "winner %", fixed(4)),
        Column("change_percent", "change", fixed(4)),
        Column("low_percent", "from", fixed(4)),
        Column("high_percent", "to", fixed(4)),
        Column("p_value", "p", probability),
        Column("finding"),
    )
    numbers = (test.defaults, test.winner, test.winner - test.defaults, test.low, test.high)
    row = (test.points, *map(in_percent, numbers), test.p_value, test.finding)
    finding = _FINDINGS[test.finding]
    if test.finding == "helped":
        finding += f" The winner's mean gap is {test.winner / test.defaults:.0%} of the defaults'."
    method = (
        "The winner and the solver's defaults ran with the same budget and new seeds, and are "
        f'stored as run {test.run}. "Change" is the winner\'s gap minus the defaults\'. "From" and '
        '"to" give its 95 % bootstrap interval, and p is from Wilcoxon\'s signed-rank test. '
        "Finding no portfolio counts as a gap of 200 %."
    )
    title = "Mean gap on the held-out points"
    return Table(title, columns, [Section(None, [row])], [finding, method], _cautions(test))


def _cautions(test: HeldOutTest) -> list[str]:
    cautions = []
    if smallest_p_value(test.points) >= LEVEL:
        cautions.append(
            "The test needs at least six held-out points to show that tuning helped. Start a new "
            "study with more --points."
        )
    if test.looks > 1:
        cautions.append(
            f"This study has now tested {test.looks} different winners on the same held-out "
            "points, so p makes the result look more certain than it is."
        )
    if test.unproved:
        cautions.append(
            f"The optimum is not proved at {counted(test.unproved, 'point')}, so the gap "
            "there is measured from the best known portfolio."
        )
    return cautions
