"""The table behind the leaderboard's marks: each pair of solvers, with its interval and test."""

from foliobench.reports import remarks
from foliobench.reports.table import Column, Section, Table, fixed, in_percent, probability
from foliobench.scoring.duels import Duel, duels
from foliobench.scoring.significance import bootstrap_interval
from foliobench.scoring.standings import mean, standings_by_market
from foliobench.scoring.trials import ScoredRun

_COLUMNS = (
    Column("instance"),
    Column("a", "A"),
    Column("b", "B"),
    Column("points", "points", str),
    Column("difference_percent", "B − A %", fixed(3)),
    Column("low_percent", "from", fixed(3)),
    Column("high_percent", "to", fixed(3)),
    Column("p_value"),
    Column("p_holm", "p", probability),
    Column("a_is_better", "A better", lambda decided: "yes" if decided else "unclear"),
)


def pairs_table(run: ScoredRun) -> Table:
    sections = [
        Section(market.title if market else "All markets", rows)
        for market, table in standings_by_market(run).items()
        if (rows := [_row(market.name if market else "all", duel) for duel in duels(table)])
    ]
    note = (
        "B − A is the mean difference in loss over the feasible points, seeds averaged first, with "
        "its 95 % bootstrap interval. p is from Wilcoxon's paired test, with Holm's correction "
        "over the pairs of one market. Neighbouring points resemble each other, so read p as "
        "optimistic. Only solvers that found a portfolio are compared."
    )
    title = f"Is A better than B in {run.stored.run.title}?"
    return Table(title, _COLUMNS, sections, [note], remarks.warnings(run))


def _row(instance: str, duel: Duel) -> tuple[object, ...]:
    numbers = (mean(duel.differences.tolist()), *bootstrap_interval(duel.differences))
    return (
        instance,
        duel.higher.configuration.label,
        duel.lower.configuration.label,
        len(duel.differences),
        *map(in_percent, numbers),
        duel.p_value,
        duel.adjusted,
        duel.decided,
    )
