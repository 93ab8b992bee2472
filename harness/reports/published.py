"""Our APE beside the published figures, in the style of the paper's Table III."""

import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

from foliobench.errors import InputError
from foliobench.model import Constraints, Form
from foliobench.reports import remarks
from foliobench.reports.table import Column, Section, Table, fixed, in_percent, share
from foliobench.scoring.standings import standings_by_market
from foliobench.scoring.trials import ScoredRun
from foliobench.store.records import MarketRecord, RunRecord
from foliobench.store.schema import RunState

_COLUMNS = (
    Column("instance"),
    Column("label", "solver or work"),
    Column("source", "source"),
    Column("ape_percent", "APE %", fixed(6)),
    Column("coverage_percent", "cover %", share),
)


class NotComparable(InputError):
    """No published figure was measured under the run's protocol."""


@dataclass(frozen=True)
class Work:
    name: str
    to_percent: float
    ape: list[float]

    def percent_on(self, market_name: str) -> float:
        return self.to_percent * self.ape[_place_of(market_name)]


@dataclass(frozen=True)
class Protocol:
    suite: str
    at_most: bool
    points: int
    caveat: str
    works: list[Work]

    @property
    def constraints(self) -> Constraints:
        return Constraints(10, self.at_most, 0.01, 1.0)

    def matches(self, run: RunRecord) -> bool:
        posed = (run.form, remarks.constraints_of(run), run.suite["points"])
        return posed == (Form.MIN_RISK, (self.constraints,), self.points) and remarks.is_plain_grid(
            run
        )


@cache
def _published() -> dict[str, Any]:
    return tomllib.loads((files("foliobench.data") / "published.toml").read_text("utf-8"))


def _place_of(market_name: str) -> int:
    return int(market_name.removeprefix("port")) - 1


def quoted_exact_seconds(run: RunRecord, market: MarketRecord, counted: bool) -> float | None:
    """From the paper's Table I, if the run poses the paper's problems."""
    posed = (remarks.constraints_of(run), run.suite["points"])
    by_count = _published()["exact_seconds"].get(run.form)
    if (
        market.is_orlib
        and by_count
        and remarks.is_plain_grid(run)
        and posed == ((Constraints(10 if counted else None, False, 0.01),), 50)
    ):
        return float(by_count["counted" if counted else "any_count"][_place_of(market.name)])
    return None


def protocols() -> list[Protocol]:
    entries = _published()["protocols"]
    return [Protocol(**{**each, "works": [Work(**w) for w in each["works"]]}) for each in entries]


def beside_published(run: ScoredRun) -> Table:
    record = run.stored.run
    protocol = next((each for each in protocols() if each.matches(record)), None)
    if protocol is None or not any(market.is_orlib for market in run.stored.markets):
        choices = " or ".join(
            f"`foliobench bench --suite {each.suite}` ({each.constraints}; {each.points} points)"
            for each in protocols()
        )
        raise NotComparable(
            f"no published figures share the markets and protocol of {record.title} "
            f"({remarks.protocol(record)}). On the OR-Library markets, run {choices}"
        )
    sections = []
    for market, table in standings_by_market(run).items():
        if market is None or not market.is_orlib:
            continue
        whole = record.state == RunState.COMPLETE or all(
            each.points == protocol.points for each in table
        )
        if whole:
            ours = [
                (s.configuration.label, "measured", s.ape, in_percent(s.coverage)) for s in table
            ]
            quoted = [(w.name, "quoted", w.percent_on(market.name), None) for w in protocol.works]
            sections.append(Section(market.title, [(market.name, *row) for row in ours + quoted]))
    if not sections:
        raise NotComparable(
            f"{record.title} covers no whole frontier: run `foliobench bench --suite "
            f"{protocol.suite}` to its end"
        )
    return Table(
        f"Beside published results, {record.title}: {remarks.protocol(record)}",
        _COLUMNS,
        sections,
        notes=[
            "Quoted figures are from Tables II and III of Jin, Qu and Atkin; they were not rerun, "
            "and had other time limits. APE leaves out the points that a solver missed, so compare "
            "it only at full cover.",
            protocol.caveat,
        ],
        warnings=remarks.warnings(run),
        caption=f"Measured beside published results: {remarks.protocol(record)}.",
    )
