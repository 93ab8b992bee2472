"""The leaderboard in short: on one screen, or as one table for a paper."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from foliobench.model import Form
from foliobench.prose import capitalised, counted, listed, sentences
from foliobench.reports import columns, descriptions, held_out, latex, run_notes, terminal
from foliobench.reports.columns import LeaderboardField
from foliobench.reports.grids import (
    ALL_MARKETS,
    Grid,
    GridLabel,
    MarketStandings,
    as_text,
    grid_of,
    market_standings,
    markets_down,
    over_all_counts,
    solvers_down,
    split_by_market,
)
from foliobench.reports.labels import (
    IMPORTED_MARK,
    LONGEST_NAME,
    as_typed,
    short_names,
    with_names,
)
from foliobench.reports.leaderboard import leaderboard
from foliobench.reports.run_warnings import run_warnings
from foliobench.reports.table import Column, Marked, Section, Table, signs_in
from foliobench.reports.verdict import rank_marks, verdict
from foliobench.scoring.ranking import SolverScore, rank_solvers
from foliobench.scoring.trials import ScoredRun

_MOST_LINES = 30  # one screen
_MOST_MARKET_CELLS = 12  # with more pairs of a market and K than this, each market is shown once
# If the screen is full, these columns go unexplained, the first one first. `--full` has them all.
_LEAST_NEEDED = (
    *("mre", "vre", "med", "dev", "size", "proved", "hit"),
    *("risk", "epsilon", "igd", "hv", "cover", "ert"),
)
# These decide ranks or show a fault, so they keep their column even if all solvers are equal.
_ALWAYS_SHOWN = ("loss", "gap", "ert", "cover", "risk", "test-risk")
_POINT_TERMS = "A point is one problem to solve, and a trial is one solver's attempt at it."
_FRONT_TERMS = "A front is the set of efficient portfolios that a solver found in one trial."


def summary(run: ScoredRun, wanted: Sequence[LeaderboardField] | None = None) -> Table:
    """The verdict, a row for each solver over all markets, and one measure market by market."""
    table = rank_solvers(run.trials)
    by_market, marks = market_standings(run, table), rank_marks(table, run.unit)
    names = short_names(run.stored, LONGEST_NAME)
    in_order = [names[each.configuration.label] for each in table]
    bare = [short_names(run.stored)[each.configuration.label] for each in table]
    fields, constant = (wanted, []) if wanted else _without_constants(_usual(run, table), table)
    across = [wanted[0] if wanted else _across_markets(run, table)] if len(by_market) > 1 else []
    grids = _grids(run, [field for field in across if any(field.cells(table))], by_market, table)
    subject = capitalised(run.stored.run.title)
    if len(by_market) == 1:
        subject += f" on {next(iter(by_market)).market}"
    whole = replace(
        _over_all_markets(in_order, table, marks, fields, is_chosen=bool(wanted)),
        title=f"{subject}: {descriptions.brief_setting(run)}",
        verdict=verdict(run, names),
        subtables=[part for grid in grids for part in _fitted(in_order, bare, grid)],
        notes=_findings(run, names, constant, table),
        warnings=[with_names(each, names) for each in run_warnings(run)],
        hints=["For more columns and notes, run `foliobench leaderboard --full`."],
    )
    explained = columns.explain_fields(run, [*fields, *across, *constant])
    signs = columns.explain_signs(run, [*marks, *_signs(fields, table, grids)])
    lower = [_lower_table_note(across[0], grids[0], by_market)] if grids else []
    terms = _FRONT_TERMS if run.is_of_frontiers else _POINT_TERMS
    spare = [*(explained[each.name] for each in constant if each not in across), terms, *lower]
    spare += [explained[name] for name in _LEAST_NEEDED if name in explained]
    return _with_legend(whole, [*explained.values(), *signs, *lower, terms], spare)


def _lower_table_note(field: LeaderboardField, grid: Grid, by_market: MarketStandings) -> str:
    note = f"The lower table shows {field.column.heading} for each market"
    if any(label.cardinality for label in grid.cells):
        return f"{note} and K, the number of assets held."
    if any(label.cardinality for label in by_market):
        return f"{note}, over all numbers of assets (K)."
    return f"{note}."


def _findings(
    run: ScoredRun,
    names: Mapping[str, str],
    constant: Sequence[LeaderboardField],
    table: Sequence[SolverScore],
) -> list[str]:
    """The notes that are about this run, and not about how to read a table."""
    notes = [
        f"{name} is short for {as_typed(label)}."
        for label, name in names.items()
        if name.removesuffix(IMPORTED_MARK) != as_typed(label)
    ]
    if constant:
        values = (f"{c.column.heading} = {c.column.text(c.value(table[0]))}" for c in constant)
        notes.append(f"Every solver has {listed(values)}.")
    if records := run_notes.new_records(run):
        points = counted(len(records), run.point_noun)
        notes.append(f"This run beat the best known result at {points}.")
    return [*notes, *run_notes.front_limit_notes(run), *held_out.findings(run)]


def _with_legend(table: Table, legend: Sequence[str], spare: Sequence[str]) -> Table:
    """Gives each sentence of the legend a line if that fits the screen, or else joins them.

    If that is still too long, the `spare` sentences go one by one. A table that is too long
    even without them gets the whole legend.
    """
    line_by_line = replace(table, notes=[*table.notes, *legend])
    paragraphs = (
        sentences(*(each for each in legend if each not in spare[:count]), *table.hints)
        for count in range(len(spare) + 1)
    )
    layouts = [
        line_by_line,
        *(replace(table, notes=[*table.notes, p], hints=()) for p in paragraphs),
    ]
    return next((t for t in layouts if terminal.line_count(t) <= _MOST_LINES), line_by_line)


def summary_for_print(run: ScoredRun, wanted: Sequence[LeaderboardField] | None = None) -> Table:
    """Markets against solvers, as in the paper's Table III, or transposed if only that fits."""
    table, names = rank_solvers(run.trials), short_names(run.stored)
    by_market, marks = market_standings(run, table), rank_marks(table, run.unit)
    in_order = [names[each.configuration.label] for each in table]
    fields = wanted or _usual(run, table)
    if len(by_market) == 1:
        layout = _over_all_markets(in_order, table, marks, fields, is_chosen=True)
        subject, signs = f"Results on {next(iter(by_market)).market}", _signs(fields, table, [])
    else:
        across = wanted or [_across_markets(run, table)]
        grids = _grids(run, across, by_market, table)
        totals = _totals(table, marks, fields)
        layout = markets_down(in_order, [*grids, totals])
        subject, signs = "Results", _signs(fields, table, grids)
        if not latex.fits(layout):
            parts = [part for grid in grids for part in split_by_market(grid)]
            layout = markets_down(in_order, [*parts, totals])
        if not latex.fits(layout) and run.is_tested and not wanted:  # to keep both risks
            layout = _over_all_markets(in_order, table, marks, fields, is_chosen=False)
        if not latex.fits(layout):
            layout, fields = _transposed(in_order, table, marks, across, by_market), across
        if not latex.fits(layout):
            return leaderboard(run, wanted=wanted)
    notes = [
        *columns.legend(run, fields, [*marks, *signs], row="solver ranked"),
        run_notes.ranking(run),
        run_notes.reference_note(run, by_market=False),
        *held_out.risk_notes(run),
        *held_out.findings(run),
    ]
    return replace(
        layout,
        title=f"Leaderboard of {run.stored.run.title}",
        caption=f"{subject}: {descriptions.setting(run)}.",
        notes=notes,
        warnings=run_warnings(run),
    )


def _grids(
    run: ScoredRun,
    fields: Sequence[LeaderboardField],
    by_market: MarketStandings,
    table: Sequence[SolverScore],
) -> list[Grid]:
    if len(by_market) <= _MOST_MARKET_CELLS or not (markets := over_all_counts(run, table)):
        return [grid_of(field, by_market) for field in fields]
    grids = (grid_of(field, markets) for field in fields)
    return [replace(each, heading=f"{each.heading}, all K") for each in grids]


def _has_ape(run: ScoredRun, table: Sequence[SolverScore]) -> bool:
    """Whether the APE is the paper's: over the whole grid, with no mandate and no point missing."""
    record = run.stored.run
    return (
        not run.budget
        and record.form not in (Form.WEIGHTED, Form.FRONTIER)
        and descriptions.is_plain_grid(record)
        and all(each.ape_trials == each.solved for each in table)
    )


def _usual(run: ScoredRun, table: Sequence[SolverScore]) -> list[LeaderboardField]:
    """The default columns: those that decide the rank, then those that papers use for this form."""
    further = ["ape"] if _has_ape(run, table) else []
    if run.stored.run.form is Form.WEIGHTED and descriptions.is_plain_grid(run.stored.run):
        further = ["dev", "med", "vre", "mre"]
    if run.is_of_frontiers:
        further = ["size", "proved"]
    first, *others = [*columns.deciding(run, table), *columns.named(run, further)]

    def adds(field: LeaderboardField) -> bool:
        """A column is left out if it is empty, or if it only repeats the loss."""
        repeats = field.name == "gap" and all(each.gap in (None, each.loss) for each in table)
        return not repeats and any(field.value(each) is not None for each in table)

    return [first, *filter(adds, others)]


def _without_constants(
    fields: list[LeaderboardField], table: Sequence[SolverScore]
) -> tuple[list[LeaderboardField], list[LeaderboardField]]:
    """Splits the fields into those to show, and those that are equal for all solvers."""
    constant = [
        field
        for field in fields
        if field.name not in _ALWAYS_SHOWN
        and len(table) > 1
        and len({field.column.text(cell) for cell in field.cells(table)}) == 1
        and all(map(field.is_whole, table))
    ]
    return [each for each in fields if each not in constant], constant


def _across_markets(run: ScoredRun, table: Sequence[SolverScore]) -> LeaderboardField:
    has_ape = _has_ape(run, table) and any(each.solved for each in table)
    return columns.named(run, ["ape"])[0] if has_ape else columns.deciding(run, table)[0]


def _signs(
    fields: Sequence[LeaderboardField], table: Sequence[SolverScore], grids: Sequence[Grid]
) -> set[str]:
    in_grids = (cells for grid in grids for cells in grid.cells.values())
    return signs_in([*(field.cells(table) for field in fields), *in_grids])


def _over_all_markets(
    names: Sequence[str],
    table: Sequence[SolverScore],
    marks: Sequence[str],
    fields: Sequence[LeaderboardField],
    is_chosen: bool,
) -> Table:
    headed = [
        Column("rank", "#", str),
        Column("mark", "" if any(marks) else None, str),
        Column("label", "solver"),
        *(replace(each.column, optional=not is_chosen and not each.best) for each in fields),
    ]
    cells = (field.cells(table) for field in fields)
    rows = zip((each.rank for each in table), marks, names, *cells, strict=True)
    return Table("", headed, [Section(None, list(rows))])


def _fitted(names: Sequence[str], bare: Sequence[str], grid: Grid) -> list[Table]:
    """Lays the grid out whichever way fits a narrow terminal, or else a few markets at a time.

    The `bare` names, without parameters, may be used if they tell the solvers apart.
    """
    are_clear = all(name.startswith(start) for name, start in zip(names, bare, strict=True))
    for each in (names, bare) if are_clear else (names,):
        for layout in (solvers_down(each, [grid]), markets_down(each, [grid])):
            if terminal.fits(layout):
                return [layout]
    parts: list[list[GridLabel]] = []
    for label in grid.cells:
        if parts and terminal.fits(solvers_down(names, [grid], [*parts[-1], label])):
            parts[-1].append(label)
        else:
            parts.append([label])
    return [solvers_down(names, [grid], part) for part in parts]


def _ranks(table: Sequence[SolverScore], marks: Sequence[str]) -> list[Marked | None]:
    pairs = zip(table, marks, strict=True)
    return [Marked(f"{mark}{each.rank}") if each.rank else None for each, mark in pairs]


def _totals(
    table: Sequence[SolverScore], marks: Sequence[str], fields: Sequence[LeaderboardField]
) -> Grid:
    """A row for each measure, over all markets."""
    rows = {
        GridLabel(each.column.heading or ""): as_text(each.column, each.cells(table))
        for each in fields
    }
    return Grid(ALL_MARKETS.market, {**rows, GridLabel("rank"): _ranks(table, marks)})


def _transposed(
    names: Sequence[str],
    table: Sequence[SolverScore],
    marks: Sequence[str],
    fields: Sequence[LeaderboardField],
    by_market: MarketStandings,
) -> Table:
    grids = [grid_of(field, {**by_market, ALL_MARKETS: table}) for field in fields]
    ranks = {GridLabel("rank"): _ranks(table, marks)}
    return solvers_down(names, [Grid(each.heading, {**each.cells, **ranks}) for each in grids])
