"""The leaderboard, in the style of the paper's Table II."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from foliobench.model import Form
from foliobench.model.outcome import Status
from foliobench.reports import remarks
from foliobench.reports.table import Column, Section, Table, fixed, in_percent, scientific, share
from foliobench.scoring.duels import undecided_ranks
from foliobench.scoring.standings import Standing, standings_by_market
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
    (Column("points_proved", "proved", str), lambda s: s.proved),
    (Column("seconds_to_hit", "hit s", fixed(3)), lambda s: s.time_to_best),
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
_LEGEND = (
    "APE, its sd over seeds, MED and dev (Chang et al.'s mean deviation, with its median) are "
    "against the unconstrained frontier; AE is total time for each portfolio found; cover is the "
    "share of trials on feasible points that found one; hit s is the mean time of a hit. Ranks go "
    "by gap with each miss charged 100 % or more, then by points proved, then by AE. ≈ marks a "
    "rank whose gaps cannot be told from those of the rank above (Wilcoxon, Holm, 5 %)."
)


def leaderboard(run: ScoredRun) -> Table:
    sections = []
    counts: dict[object, int | None] = {
        each.trial.market: each.trial.problem.cardinality for each in run.trials
    }
    for market, table in standings_by_market(run).items():
        undecided = undecided_ranks(table)
        rows = [
            [
                market.name if market else "all",
                counts.get(market),
                each.rank,
                each.rank in undecided,
                *(value(each) for _, value in _FIELDS),
            ]
            for each in table
        ]
        sections.append(Section(market.title if market else "All markets", rows))
    record = run.stored.run
    # A narrow terminal has room for the measures that the form's own literature quotes.
    optional = ("± sd", "MED") if record.form is Form.WEIGHTED else ("dev %", "median")
    columns = [
        Column("instance"),
        Column("cardinality"),
        Column("rank", "#", str),
        Column("tied_with_above", "", lambda tied: "≈" if tied else ""),
        *(replace(column, optional=column.heading in optional) for column, _ in _FIELDS),
    ]
    return Table(
        f"Leaderboard of {record.title}: {remarks.protocol(record)}",
        columns,
        sections,
        notes=[
            remarks.reference_note(run),
            *remarks.record_notes(run),
            *remarks.tracking_notes(run),
            *remarks.undefined_ape_notes(run),
            _LEGEND,
        ],
        warnings=remarks.warnings(run),
    )
