"""The exact solvers on each form and set of constraints: the paper's Table I and Figure 1."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from foliobench.errors import InputError
from foliobench.model import Form
from foliobench.reports import descriptions, run_notes
from foliobench.reports.published import quoted_exact_seconds
from foliobench.reports.run_warnings import run_warnings
from foliobench.reports.table import Column, Section, Table, fixed
from foliobench.scoring.ranking import mean
from foliobench.scoring.trials import ScoredRun, ScoredTrial, score_trials
from foliobench.store.database import Database
from foliobench.store.reader import NOT_TUNING, list_runs, read_run
from foliobench.store.records import RunRecord
from foliobench.store.schema import RunState

FORM_NAMES = {Form.MIN_RISK: "QP", Form.MAX_RETURN: "SOCP", Form.WEIGHTED: "weighted"}
FORMS_NOTE = "QP minimises risk for a target return, and SOCP maximises return under a cap on risk."
_VARIANTS = 4  # two forms, each with and without a limit on the count
_COLUMNS = (
    Column("instance"),
    Column("rank", "#", str),
    Column("label", "solver"),
    Column("source", "source"),
    Column("form", "form"),
    Column("c1_seconds", "C1 s", fixed(3)),
    Column("c1_proved", "proved", str),
    Column("c1_c2_seconds", "C1+C2 s", fixed(3)),
    Column("c1_c2_proved", "proved", str),
)


@dataclass(frozen=True, order=True)
class Variant:
    """A form, with or without a limit on the number of assets. The paper compares four."""

    form_name: str
    limits_count: bool

    @classmethod
    def of(cls, run: RunRecord) -> "Variant":
        return cls(FORM_NAMES[run.form], run.suite["cardinality"] is not None)

    @property
    def rules_name(self) -> str:
        return "C1+C2" if self.limits_count else "C1"

    def __str__(self) -> str:
        return f"{self.form_name}, {self.rules_name}"


def exact_trials(run: ScoredRun) -> list[ScoredTrial]:
    """The trials of deterministic solvers, except any that gives portfolios but never a bound."""
    bounding = {each.trial.configuration for each in run.trials if each.trial.bound is not None}
    heuristic = {each.trial.configuration for each in run.trials if each.gap is not None} - bounding
    heuristic |= {each for each in run.stored.configurations if each.imported}
    return [
        each
        for each in run.trials
        if each.trial.configuration.deterministic and each.trial.configuration not in heuristic
    ]


def variants_of(database: Database, run: ScoredRun) -> dict[Variant, ScoredRun]:
    """The run, and for each other variant the latest complete run that differs in nothing else."""
    if run.is_of_frontiers:
        return {}
    record = run.stored.run
    found = {Variant.of(record): run} if exact_trials(run) else {}
    markets = {(market.name, market.digest) for market in run.stored.markets}
    for other in list_runs(database, NOT_TUNING) if found and not record.sources else []:
        wanted = other.form in (Form.MIN_RISK, Form.MAX_RETURN) and Variant.of(other) not in found
        if wanted and other.state == RunState.COMPLETE and _same_settings(record, other, found):
            scored = score_trials(read_run(database, other.id))
            same_markets = markets == {(each.name, each.digest) for each in scored.stored.markets}
            if same_markets and exact_trials(scored):
                found[Variant.of(other)] = scored
    return dict(sorted(found.items()))


def _same_settings(run: RunRecord, other: RunRecord, found: dict[Variant, ScoredRun]) -> bool:
    keys = ("points", "time_limit", "min_weight", "max_weight")
    counted = [each.stored.run for variant, each in found.items() if variant.limits_count]
    same_count = not Variant.of(other).limits_count or all(
        descriptions.constraints_of(each) == descriptions.constraints_of(other) for each in counted
    )
    return (
        descriptions.mandate_text(run) == descriptions.mandate_text(other)
        and descriptions.lots_text(run) == descriptions.lots_text(other)
        and same_count
        and bool(run.suite.get("no_target")) == bool(other.suite.get("no_target"))
        and (run.cpu, run.clock) == (other.cpu, other.clock)
        and descriptions.span_of(run) == descriptions.span_of(other)
        and all(run.suite[key] == other.suite[key] for key in keys)
    )


def exact_times(variants: dict[Variant, ScoredRun]) -> Table:
    if not variants:
        raise InputError("Table I needs an exact solver in the run, such as --solver scip-miqp")
    if not (main := next(iter(variants.values()))).timed.trials:
        raise InputError(f"Table I compares times, but {run_notes.why_untimed(main)}")
    first = main.stored.run
    limit, points = first.time_limit, descriptions.points_text(first)
    cells: dict[tuple[str, str], dict[tuple[str, str, str], list[Any]]] = defaultdict(dict)
    for variant, run in variants.items():
        groups = defaultdict(list)
        for scored in exact_trials(run):
            groups[scored.trial.market, scored.trial.configuration.label].append(scored)
        at = slice(2, 4) if variant.limits_count else slice(0, 2)
        for (market, label), trials in groups.items():
            rows = cells[market.name, market.title]
            seconds = mean(each.trial.seconds if each.proved else limit for each in trials)
            row = rows.setdefault(("measured", label, variant.form_name), [None] * 4)
            row[at] = seconds, sum(each.proved for each in trials)
            quoted = quoted_exact_seconds(run.stored.run, market, variant.limits_count)
            if quoted and len(trials) == run.stored.run.suite["points"]:
                row = rows.setdefault(("quoted", "CPLEX 12.6", variant.form_name), [None] * 4)
                row[at] = quoted, None
    sections = [
        Section(title, [(name, *row) for row in _ranked(rows)])
        for (name, title), rows in cells.items()
    ]
    notes = [
        FORMS_NOTE,
        "C1 has only the limits on weights, and C1+C2 also limits the number of assets. Each has "
        "the mean seconds per point, and the number of points proved.",
        "A point that is not proved counts as the whole time limit. Solvers are ranked by points "
        "proved, and then by time.",
        *(
            f"{v} has {descriptions.constraints_text(run.stored.run)}."
            for v, run in variants.items()
        ),
    ]
    hints = [f"{variant} is from {run.stored.run.title}." for variant, run in variants.items()]
    if len(variants) < _VARIANTS:
        hints.append(
            "To fill in the rest, run `make paper`. Or repeat this run with --form max-return, "
            "with --cardinality none, and with both."
        )
    if any(row[2] == "quoted" for section in sections for row in section.rows):
        notes.append(
            "Quoted times are from Jin, Qu and Atkin, who used a Core i7 960 and allowed 200 s per "
            "point."
        )
    warnings = [
        f"{variant}: {warning}"
        for variant, run in variants.items()
        for warning in run_warnings(run)
    ]
    title = f"Exact solvers: mean seconds per point over {points}, at a limit of {limit:g} s"
    if first.clock == "cpu":
        title += " of processor time"
    return Table(title, _COLUMNS, sections, notes=notes, warnings=warnings, hints=hints)


def _ranked(rows: dict[tuple[str, str, str], list[Any]]) -> Iterator[tuple[object, ...]]:
    """Put the rows in order.

    Within each form: the measured solvers, best first, and then what is quoted.
    """

    def order(key: tuple[str, str, str]) -> tuple[object, ...]:
        seconds, proved = rows[key][2:] if rows[key][2] is not None else rows[key][:2]
        return key[2], key[0], rows[key][2] is None, -(proved or 0), seconds

    ranks: Counter[str] = Counter()
    for source, label, form in sorted(rows, key=order):
        ranks[form] += 1
        yield (
            ranks[form] if source == "measured" else None,
            label,
            source,
            form,
            *rows[source, label, form],
        )
