"""The leaderboard, in the style of the paper's Table II."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from foliobench.model import Form
from foliobench.model.outcome import Status
from foliobench.reports import remarks
from foliobench.reports.table import (
    Column,
    Section,
    Table,
    fixed,
    in_percent,
    scientific,
    share,
    significant,
)
from foliobench.scoring.duels import Duel, duels
from foliobench.scoring.standings import Standing, standings, standings_by_market
from foliobench.scoring.trials import ScoredRun

_FIELDS: list[tuple[Column, Callable[[Standing], Any]]] = [
    (Column("label", "solver"), lambda s: s.configuration.label),
    (Column("solver"), lambda s: s.configuration.solver),
    (Column("params"), lambda s: s.configuration.params),
    (Column("ape_percent", "APE %", fixed(3)), lambda s: s.ape),
    (Column("ape_spread", "± sd", fixed(3)), lambda s: s.ape_spread),
    (Column("med", "MED", scientific), lambda s: s.med),
    (Column("mean_deviation_percent", "dev %", fixed(3)), lambda s: s.mean_deviation),
    (Column("median_deviation_percent", "median", fixed(3)), lambda s: s.median_deviation),
    (Column("ae_seconds", "AE s", fixed(3)), lambda s: s.ae),
    (Column("coverage_percent", "cover %", share), lambda s: in_percent(s.coverage)),
    (Column("gap_percent", "gap %", fixed(3)), lambda s: in_percent(s.gap)),
    (Column("hit_percent", "hit %", share), lambda s: in_percent(s.hit_rate)),
    (Column("points_proved"), lambda s: s.proved),
    (Column("proofs", "proved", str), lambda s: s.proved if s.proves else None),
    (Column("seconds_to_hit"), lambda s: s.time_to_best),
    (Column("ert_seconds", "ERT s", significant), lambda s: s.expected_time),
    (Column("loss_percent"), lambda s: in_percent(s.loss)),
    (Column("points"), lambda s: s.points),
    (Column("trials"), lambda s: s.trials),
    (Column("feasible_trials"), lambda s: s.feasible),
    (Column("solved_trials"), lambda s: s.solved),
    (Column("invalid"), lambda s: s.statuses[Status.INVALID]),
    (Column("errors"), lambda s: s.statuses[Status.ERROR]),
    (Column("unsupported"), lambda s: s.statuses[Status.UNSUPPORTED]),
    (Column("killed"), lambda s: s.killed),
    (Column("contradicted"), lambda s: s.contradicted),
]
_FRONTIER_LEGEND = (
    "APE and the measures beside it are against the unconstrained frontier; AE is total time for "
    "each portfolio found. "
)
_LEGEND = (
    "Cover is the share of trials with a portfolio. ERT is the expected running time to a hit. "
    "Ranks "
    "go by gap, with no portfolio charged 100 % or more, and then by ERT; the tests are "
    "Wilcoxon's, "
    "with Holm's correction, at 5 %."
)
_MARKS = {
    "≈": "not told from the rank just above",
    "?": "too few points to test",
    "!": "better than the rank above at most points, though worse on average",
}
# Cut at a count of evaluations, a trial has only its objective, and no seconds.
_NEED_THE_WHOLE_TRIAL = ("ape_", "med", "mean_deviation", "ae_seconds", "seconds_to_hit", "proofs")


def leaderboard(run: ScoredRun, by_count: bool = False) -> Table:
    """A section for each market; or, `by_count`, for each K over all markets."""
    fields = _FIELDS
    if run.budget:
        fields = [each for each in fields if not each[0].key.startswith(_NEED_THE_WHOLE_TRIAL)]
    sections, marks = [], set()
    for heading, instance, count, table in _by_count(run) if by_count else _by_market(run):
        above = {
            d.second.rank: _mark(d)
            for d in duels(table, run.unit)
            if d.first.rank == (d.second.rank or 0) - 1
        }
        rows = []
        for each in table:
            marks.add(mark := above.get(each.rank, ""))
            rows.append(
                [
                    instance,
                    count,
                    each.rank,
                    mark == "≈",
                    mark,
                    *(value(each) for _, value in fields),
                ]
            )
        sections.append(Section(heading, rows))
    record = run.stored.run
    # A narrow terminal has room for the measures that the form's own literature quotes.
    optional = ("± sd", "MED") if record.form is Form.WEIGHTED else ("dev %", "median")
    columns = [
        Column("instance"),
        Column("cardinality"),
        Column("rank", "#", str),
        Column("tied_with_above"),
        Column("mark", "", str),
        *(replace(column, optional=column.heading in optional) for column, _ in fields),
    ]
    if any(each.gap is None and each.reference.feasible for each in run.trials):
        # The gap then does not explain the order. In a narrow table, the loss takes MED's room.
        shown = {"loss_percent": Column("loss_percent", "loss %", fixed(3))}
        columns = [
            replace(each, optional=True) if each.key == "med" else shown.get(each.key, each)
            for each in columns
        ]
    if run.budget:
        counted = Column("ert_evaluations", "ERT evaluations", significant)
        columns = [counted if each.key == "ert_seconds" else each for each in columns]
    notes = [remarks.reference_note(run), *remarks.record_notes(run), *remarks.tracking_notes(run)]
    notes += [] if run.budget else remarks.undefined_ape_notes(run)
    meanings = "".join(f" {mark}: {text}." for mark, text in _MARKS.items() if mark in marks)
    notes.append(_FRONTIER_LEGEND * (not run.budget) + _LEGEND + meanings)
    return Table(
        f"Leaderboard of {record.title}{' by K' * by_count}: {remarks.setting(run)}",
        columns,
        sections,
        notes,
        remarks.warnings(run),
        caption=f"Results{' by K' * by_count}: {remarks.setting(run)}.",
    )


def _mark(duel: Duel) -> str:
    if duel.leader is not None:
        return "" if duel.leader is duel.first else "!"
    return "≈" if duel.is_testable else "?"


def _by_market(run: ScoredRun) -> Iterator[tuple[str, str, int | None, list[Standing]]]:
    counts = {each.trial.market: each.trial.problem.cardinality for each in run.trials}
    for market, table in standings_by_market(run).items():
        yield (
            (market.title, market.name, counts[market], table)
            if market
            else ("All markets", "all", None, table)
        )


def _by_count(run: ScoredRun) -> Iterator[tuple[str, str, int | None, list[Standing]]]:
    for count in dict.fromkeys(each.trial.problem.cardinality for each in run.trials):
        own = [each for each in run.trials if each.trial.problem.cardinality == count]
        yield f"K = {count}" if count else "Any number of assets", "all", count, standings(own)
