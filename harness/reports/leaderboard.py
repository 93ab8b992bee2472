"""The full leaderboard, in the style of the paper's Table II."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from foliobench.model import Form
from foliobench.reports import columns, descriptions, held_out, run_notes
from foliobench.reports.columns import LeaderboardField
from foliobench.reports.run_warnings import run_warnings
from foliobench.reports.table import Column, Section, Table, signs_in
from foliobench.reports.verdict import rank_marks
from foliobench.scoring.ranking import SolverScore, rank_by_market, rank_solvers
from foliobench.scoring.trials import ScoredRun

# Further columns for each form. A narrow table keeps the first, which that form's papers quote.
_WEIGHTED_MEASURES = ("dev", "med", "vre", "mre", "median", "ae", "ape", "sd")
_TARGET_MEASURES = ("ape", "ae", "med", "sd", "dev", "median")
_FRONT_MEASURES = ("size", "proved", "ert", "hit", "ae")


def leaderboard(
    run: ScoredRun, by_count: bool = False, wanted: Sequence[LeaderboardField] | None = None
) -> Table:
    """A section for each market; or, `by_count`, for each K over all markets.

    CSV and JSON have every field. `wanted` chooses those that are shown.
    """
    groups = list(_by_count(run) if by_count else _by_market(run))
    solvers = [each for *_, table in groups for each in table]
    fields, sections, marks = columns.fields_of(run), [], []
    for heading, instance, count, table in groups:
        marks += (own := rank_marks(table, run.unit))
        rows = [
            [instance, count, each.rank, mark in ("≈", "="), mark, *cells]
            for each, mark, *cells in zip(
                table, own, *(field.cells(table) for field in fields), strict=True
            )
        ]
        sections.append(Section(heading, rows))
    record = run.stored.run
    further = columns.named(
        run, _WEIGHTED_MEASURES if record.form is Form.WEIGHTED else _TARGET_MEASURES
    )
    if run.is_of_frontiers:
        further = columns.named(run, _FRONT_MEASURES)
    elif record.suite.get("no_target"):  # which has no place on the unconstrained frontier
        further = columns.named(run, ["ae"])
    shown = wanted or [
        field
        for field in (*columns.deciding(run, solvers), *further)
        if any(field.value(each) is not None for each in solvers)
    ]

    def placed(field: LeaderboardField) -> Column:
        if field.column.key == "label":
            return replace(field.column, heading="solver")
        if field not in shown:
            return replace(field.column, heading=None)
        is_optional = not wanted and field in further
        return replace(field.column, place=1 + shown.index(field), optional=is_optional)

    signs = signs_in(field.cells(table) for field in shown for *_, table in groups)
    notes = [run_notes.reference_note(run), *run_notes.record_notes(run), *held_out.risk_notes(run)]
    notes += [*held_out.findings(run), *run_notes.cash_notes(run)]
    if any(field.name == "ape" for field in shown):
        notes += run_notes.undefined_ape_notes(run)
    notes += [*columns.legend(run, shown, [*marks, *signs]), run_notes.ranking(run)]
    suffix = " by K" if by_count else ""
    return Table(
        title=f"Leaderboard of {record.title}{suffix}: {descriptions.setting(run)}",
        columns=[
            Column("instance"),
            Column("cardinality"),
            Column("rank", "#", str),
            Column("tied_with_above"),
            Column("mark", "" if any(marks) else None, str),
            *map(placed, fields),
        ],
        sections=sections,
        notes=notes,
        warnings=run_warnings(run),
        caption=f"Results{suffix}: {descriptions.setting(run)}.",
    )


def _by_market(run: ScoredRun) -> Iterator[tuple[str, str, int | None, list[SolverScore]]]:
    counts = {each.trial.market: each.trial.problem.cardinality for each in run.trials}
    for market, table in rank_by_market(run).items():
        yield (
            (market.title, market.name, counts[market], table)
            if market
            else ("All markets", "all", None, table)
        )


def _by_count(run: ScoredRun) -> Iterator[tuple[str, str, int | None, list[SolverScore]]]:
    for count in dict.fromkeys(each.trial.problem.cardinality for each in run.trials):
        own = [each for each in run.trials if each.trial.problem.cardinality == count]
        yield f"K = {count}" if count else "Any number of assets", "all", count, rank_solvers(own)
