"""Our results beside the published figures, in the style of the paper's Table III."""

import tomllib
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from typing import Any

from foliobench.errors import InputError
from foliobench.model import Constraints, Form
from foliobench.reports import columns, descriptions, latex
from foliobench.reports.columns import LeaderboardField
from foliobench.reports.grids import Grid, GridLabel, aligned, as_text, markets_down, solvers_down
from foliobench.reports.labels import as_typed, short_names
from foliobench.reports.run_warnings import run_warnings
from foliobench.reports.table import Column, Marked, Section, Table, fixed, signs_in
from foliobench.scoring.ranking import SolverScore, rank_by_market, rank_solvers
from foliobench.scoring.trials import ScoredRun
from foliobench.store.records import MarketRecord, RunRecord
from foliobench.store.schema import RunState

_QUOTED = "†"
# What all the published figures assume, and the size of the grid in the paper's Table I.
_CARDINALITY, _MIN_WEIGHT, _TABLE_I_POINTS = 10, 0.01, 50


class NotComparable(InputError):
    """No published figure was measured under the run's protocol."""


@dataclass(frozen=True)
class QuotedWork:
    name: str
    to_percent: float
    figures: list[float]

    def percent_on(self, market_name: str) -> float:
        return self.to_percent * self.figures[_market_index(market_name)]


@dataclass(frozen=True)
class PublishedProtocol:
    suite: str
    at_most: bool
    form: str
    points: int
    measures: list[str]  # by their names in `--show`; the works are quoted in the first
    places: int  # decimal, of that measure
    caveat: str
    works: list[QuotedWork]

    @property
    def constraints(self) -> Constraints:
        return Constraints(_CARDINALITY, self.at_most, _MIN_WEIGHT, 1.0)

    def matches(self, run: RunRecord) -> bool:
        given = (run.form, descriptions.constraints_of(run), run.suite["points"])
        own = (Form(self.form), (self.constraints,), self.points)
        return given == own and descriptions.is_plain_grid(run)

    def fields(self, run: ScoredRun) -> list[LeaderboardField]:
        first, *others = columns.named(run, self.measures)
        return [replace(first, column=replace(first.column, show=fixed(self.places))), *others]


@cache
def _published() -> dict[str, Any]:
    return tomllib.loads((files("foliobench.data") / "published.toml").read_text("utf-8"))


def _market_index(market_name: str) -> int:
    return int(market_name.removeprefix("port")) - 1


def quoted_exact_seconds(run: RunRecord, market: MarketRecord, counted: bool) -> float | None:
    """CPLEX's time in the paper's Table I, if the run has the paper's problems."""
    constraints = Constraints(_CARDINALITY if counted else None, False, _MIN_WEIGHT)
    by_count = _published()["exact_seconds"].get(run.form)
    if (
        market.is_orlib
        and by_count
        and descriptions.is_plain_grid(run)
        and (descriptions.constraints_of(run), run.suite["points"])
        == ((constraints,), _TABLE_I_POINTS)
    ):
        return float(by_count["counted" if counted else "any_count"][_market_index(market.name)])
    return None


def protocols() -> list[PublishedProtocol]:
    entries = _published()["protocols"]
    return [
        PublishedProtocol(**{**each, "works": [QuotedWork(**w) for w in each["works"]]})
        for each in entries
    ]


def beside_published(run: ScoredRun) -> Table:
    """A section for each market, with a row for each solver and each quoted work."""
    protocol, tables = _comparable(run)
    first, *others = protocol.fields(run)
    cover = columns.named(run, ["cover"])
    # CSV and JSON have these keys under every protocol.
    fields = [
        first if each.name == first.name else each
        for each in columns.named(run, ("ape", "cover", "dev", "med", "vre", "mre"))
    ]
    shown = [first, *others, *cover]
    sections = []
    for market, table in tables.items():
        labels = [each.configuration.label for each in table]
        ours = zip(labels, *(field.cells(table) for field in fields), strict=True)
        rows = [(market.name, label, "measured", *cells) for label, *cells in ours]
        for work in protocol.works:
            figures = [work.percent_on(market.name) if each is first else None for each in fields]
            rows.append((market.name, work.name, "quoted", *figures))
        sections.append(Section(market.title, rows))
    headed = [
        Column("instance"),
        Column("label", "solver or work"),
        Column("source", "source"),
        *(
            replace(each.column, place=1 + shown.index(each), optional=each in others)
            if each in shown
            else replace(each.column, heading=None)
            for each in fields
        ),
    ]
    signs = signs_in(field.cells(table) for field in shown for table in tables.values())
    return _described(Table("", headed, sections), run, protocol, columns.legend(run, shown, signs))


def published_summary(run: ScoredRun, for_print: bool = False) -> Table:
    """Solvers and quoted works against markets. In print, markets go down the side if that fits."""
    protocol, tables = _comparable(run)
    order, short = rank_solvers(run.trials), short_names(run.stored)
    labels = [each.configuration.label for each in order]
    names = [short[label] if for_print else as_typed(label) for label in labels]
    names += [work.name + _QUOTED for work in protocol.works]
    fields, grids = protocol.fields(run), []
    for field in fields:
        cells = {}
        for market, table in tables.items():
            quoted = [
                Marked(work.percent_on(market.name)) if field is fields[0] else None
                for work in protocol.works
            ]
            measured = field.cells(aligned(table, order))
            cells[GridLabel(market.title)] = as_text(field.column, [*measured, *quoted])
        grids.append(Grid(field.column.heading or "", cells))
    layout = markets_down(names, grids)
    if not (for_print and len(grids) == 1 and latex.fits(layout)):
        layout = solvers_down(names, grids)
    signs = signs_in(row for grid in grids for row in grid.cells.values())
    legend = [*columns.legend(run, fields, signs), f"{_QUOTED} marks a result quoted from a paper."]
    return _described(layout, run, protocol, legend)


def _comparable(run: ScoredRun) -> tuple[PublishedProtocol, dict[MarketRecord, list[SolverScore]]]:
    """The run's protocol, and its scores on each OR-Library market that it finished."""
    record = run.stored.run
    protocol = next((each for each in protocols() if each.matches(record)), None)
    if protocol is None or not any(market.is_orlib for market in run.stored.markets):
        choices = " or ".join(
            f"`foliobench bench --suite {each.suite}` ({each.form}, {each.constraints}; "
            f"{each.points} points)"
            for each in protocols()
        )
        raise NotComparable(
            f"no published figures were measured on the markets and settings of {record.title} "
            f"({descriptions.protocol(record)}). On the OR-Library markets, run {choices}"
        )
    is_complete = record.state == RunState.COMPLETE
    tables = {
        market: table
        for market, table in rank_by_market(run).items()
        if market is not None
        and market.is_orlib
        and (is_complete or all(each.points == protocol.points for each in table))
    }
    if not tables:
        raise NotComparable(
            f"{record.title} has not finished all the points of any market. Run `foliobench bench "
            f"--suite {protocol.suite}` to its end"
        )
    return protocol, tables


def _described(
    table: Table, run: ScoredRun, protocol: PublishedProtocol, legend: list[str]
) -> Table:
    record = run.stored.run
    rerun = "The quoted works were not rerun and had other time limits, so none counts as the best."
    return replace(
        table,
        title=f"Beside published results, {record.title}: {descriptions.protocol(record)}",
        notes=[*legend, protocol.caveat, rerun],
        warnings=run_warnings(run),
        caption=f"Measured beside published results: {descriptions.protocol(record)}.",
    )
