"""Tables of one measure, with solvers as rows and markets as columns or the other way round."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from foliobench.reports.columns import LeaderboardField
from foliobench.reports.table import Column, Marked, Section, Table
from foliobench.scoring.ranking import SolverScore, rank_by_market, rank_solvers
from foliobench.scoring.trials import ScoredRun


class GridLabel(NamedTuple):
    """The heading of a row or a column: a market, and its K if the run has several."""

    market: str
    cardinality: str = ""


ALL_MARKETS = GridLabel("All markets")
MarketStandings = Mapping[GridLabel, Sequence[SolverScore | None]]


@dataclass(frozen=True)
class Grid:
    """One measure. Each label has a cell for each solver, which is already text."""

    heading: str
    cells: Mapping[GridLabel, Sequence[Marked | None]]


def aligned(table: Sequence[SolverScore], order: Sequence[SolverScore]) -> list[SolverScore | None]:
    """The table's solvers in the given order, with None for any that it does not have."""
    own = {each.configuration: each for each in table}
    return [own.get(each.configuration) for each in order]


def market_standings(run: ScoredRun, order: Sequence[SolverScore]) -> MarketStandings:
    """Each market's scores, with the solvers in one order throughout."""
    counts = {each.trial.market: each.trial.problem.cardinality for each in run.trials}
    by_market = {}
    for market, table in rank_by_market(run).items():
        if market is not None:
            title = market.title.removesuffix(f", K = {counts[market]}")
            label = GridLabel(title, "" if title == market.title else str(counts[market]))
            by_market[label] = aligned(table, order)
    return by_market


def over_all_counts(run: ScoredRun, order: Sequence[SolverScore]) -> MarketStandings | None:
    """Each market's scores over all K together. None if that merges nothing, or everything."""
    groups = defaultdict(list)
    for each in run.trials:
        market, count = each.trial.market, each.trial.problem.cardinality
        groups[GridLabel(market.title.removesuffix(f", K = {count}"))].append(each)
    if len(groups) in (1, len(run.stored.markets)):
        return None
    return {label: aligned(rank_solvers(own), order) for label, own in groups.items()}


def grid_of(field: LeaderboardField, by_market: MarketStandings) -> Grid:
    cells = {label: as_text(field.column, field.cells(table)) for label, table in by_market.items()}
    return Grid(field.column.heading or "", cells)


def as_text(column: Column, cells: Sequence[Marked | None]) -> list[Marked | None]:
    return [each and replace(each, value=column.text(each.value)) for each in cells]


def split_by_market(grid: Grid) -> list[Grid]:
    """With several K, makes a grid of each market, so that its long name is not in every row."""
    if not any(label.cardinality for label in grid.cells):
        return [grid]
    parts: dict[str, dict[GridLabel, Sequence[Marked | None]]] = defaultdict(dict)
    for label, cells in grid.cells.items():
        parts[label.market][GridLabel(f"K = {label.cardinality}")] = cells
    return [Grid(f"{market}: {grid.heading}", cells) for market, cells in parts.items()]


def markets_down(names: Sequence[str], grids: Sequence[Grid]) -> Table:
    """A table with the markets down the side.

    A column for each solver, as in the paper's Table III. Each grid is a section.
    """
    sections = []
    for grid in grids:
        rows, above = [], None
        for label, cells in grid.cells.items():
            rows.append(["" if label.market == above else label.market, label.cardinality, *cells])
            above = label.market
        sections.append(Section(grid.heading if len(grids) > 1 else None, rows))
    has_counts = any(label.cardinality for grid in grids for label in grid.cells)
    columns = [
        Column("market", "" if len(grids) > 1 else grids[0].heading),
        Column("cardinality", "K" if has_counts else None, str),
        *(Column(name, name, str) for name in names),
    ]
    return Table("", columns, sections, section_heading="measure")


def solvers_down(
    names: Sequence[str], grids: Sequence[Grid], labels: Sequence[GridLabel] | None = None
) -> Table:
    """A column for each of `labels`, by default all. Each grid is a section."""
    labels = labels or list(grids[0].cells)
    sections = []
    for grid in grids:
        rows = zip(names, *(grid.cells[label] for label in labels), strict=True)
        filled = [row for row in rows if any(row[1:])]
        sections.append(Section(grid.heading if len(grids) > 1 else None, filled))
    columns = [
        Column("label", "" if len(grids) > 1 else grids[0].heading),
        *(
            Column(f"{market} {count}", f"K={count}", str, group=market)
            if count
            else Column(market, market, str)
            for market, count in labels
        ),
    ]
    return Table("", columns, sections, section_heading="measure")
