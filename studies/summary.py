"""A study as tables: its best trials, what mattered, and the held-out verdict."""

import json
import warnings
from dataclasses import dataclass
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from foliobench.errors import InputError, RunError
from foliobench.reports import remarks
from foliobench.reports.table import (
    Column,
    Section,
    Table,
    fixed,
    in_percent,
    printable,
    probability,
)
from foliobench.store.database import Database
from foliobench.store.studies import StudyRecord, find_study
from foliobench.studies.storage import finished_trials, gap_of, optuna_storage, ranked_trials
from foliobench.studies.verdict import Verdict

_BEST_SHOWN = 5
_FINDINGS = {
    "helped": "Tuning helped.",
    "hurt": "Tuning did not help: the winner is worse than the defaults on unseen points.",
    "unclear": "Tuning did not help, as far as these points can tell. Keep the defaults.",
}


@dataclass(frozen=True)
class Summary:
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
        fixed = remarks.parameters(self.record.settings["fixed"])
        return (
            f"{self.record.solver}{fixed and f' with {fixed}'}, "
            f"{remarks.budget(definition['budget'])} a trial; {search} points to search on, "
            f"{held_out} held out"
        )


def summarise(database: Database, name: str) -> Summary:
    record = find_study(database, name)
    if record.winner is None:
        raise RunError(f"the study {name} has no finished trial")
    with optuna_storage(database) as storage:
        study = optuna.load_study(study_name=name, storage=storage)
        front = (
            sorted(study.best_trials, key=lambda t: t.values) if len(study.directions) > 1 else []
        )
        return Summary(record, finished_trials(study), ranked_trials(study), front)


def study_tables(summary: Summary) -> list[Table]:
    tables = (_best_trials(summary), _importances(summary), _verdict(summary))
    return [table for table in tables if table is not None]


def suite_entry(summary: Summary, solver: str) -> str:
    """TOML for a suite file. It has no null, for which "none" stands."""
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


def _best_trials(summary: Summary) -> Table:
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
        f"{remarks.counted(len(summary.trials), 'trial')}, {pruned} pruned. Trial {first.number} "
        "has the defaults of what is varied, or the nearest in range. These gaps are on the "
        "search points, and flatter the winner."
    )
    what = "Pareto front" if summary.front else "Best trials"
    title = f"{what} of {summary.record.name}: {summary.protocol}"
    return Table(title, columns, [Section(None, rows)], [note])


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else printable(str(value))


def _importances(summary: Summary) -> Table | None:
    """Pruned trials are the bad ones, and so must count too."""
    gaps = [(trial, gap) for trial in summary.trials if (gap := gap_of(trial)) is not None]
    if len(gaps) < 5 or len({gap for _, gap in gaps}) < 2:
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
    return Table("Importance for the gap", columns, [Section(None, rows)])


def _verdict(summary: Summary) -> Table | None:
    if summary.record.verdict is None:
        return None
    verdict = Verdict(**summary.record.verdict)
    if verdict.trial != summary.ranked[0].number:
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
    numbers = (verdict.defaults, verdict.winner, verdict.winner - verdict.defaults)
    percents = map(in_percent, (*numbers, verdict.low, verdict.high))
    row = (verdict.points, *percents, verdict.p_value, verdict.finding)
    finding = _FINDINGS[verdict.finding]
    if verdict.finding == "helped":
        finding += (
            f" The mean gap fell to {verdict.winner / verdict.defaults:.0%} of the defaults'."
        )
    notes = [
        finding,
        "Against the solver's own defaults, with fresh seeds and the same budget; stored as run "
        f"{verdict.run}. The interval is a 95 % bootstrap over points, and p is from Wilcoxon's "
        "paired test. A miss costs 200 %.",
    ]
    cautions = []
    if verdict.points < 6:
        cautions.append("Fewer than six held-out points can never show that tuning helped.")
    if verdict.looks > 1:
        cautions.append(f"{verdict.looks} winners have now met these points, so that p is too low.")
    if verdict.unproved:
        cautions.append(
            f"At {remarks.counted(verdict.unproved, 'point')} the gap is only to the best known."
        )
    return Table(
        "Mean gap on the held-out points", columns, [Section(None, [row])], notes, cautions
    )
