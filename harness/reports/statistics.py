"""The tables behind the leaderboard: who beats whom, how surely, how steadily and how soon."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import median

import numpy as np

from foliobench.errors import InputError
from foliobench.model.names import find_name
from foliobench.reports import front_notes, remarks
from foliobench.reports.labels import as_typed, shown_name
from foliobench.reports.table import (
    Column,
    Section,
    Table,
    fixed,
    in_percent,
    probability,
    share,
)
from foliobench.scoring import curves
from foliobench.scoring.duels import Duel, duels, mean_ranks, ranked, tested
from foliobench.scoring.significance import bootstrap_interval
from foliobench.scoring.standings import Standing, mean, standings, standings_by_market
from foliobench.scoring.trials import ScoredRun

Rows = Iterable[Sequence[object]]
_NEIGHBOURS = " Neighbouring points resemble each other, so read p as optimistic."
_TESTS = (
    "Seeds are averaged first. p is from Wilcoxon's paired test on the gaps or, where those do not "
    "tell, on the times at the points that tie, with Holm's correction within each market."
    f"{_NEIGHBOURS}"
)


def pairs_table(run: ScoredRun) -> Table:
    def rows(table: list[Standing]) -> Rows:
        for duel in duels(table, run.unit):
            numbers = (mean(duel.in_loss.tolist()), *bootstrap_interval(duel.in_loss))
            labels = duel.first.configuration.label, duel.second.configuration.label
            ending = (
                duel.p_value,
                1.0 if duel.adjusted is None else duel.adjusted,
                duel.adjusted,
                duel.leader is duel.first,
                _verdict(duel, "A", "B"),
            )
            yield *labels, len(duel.in_loss), *map(in_percent, numbers), *ending

    columns = (
        Column("a", "A"),
        Column("b", "B"),
        Column("points", "points", str),
        Column("difference_percent", "B−A %", fixed(3)),
        Column("low_percent", "from", fixed(3)),
        Column("high_percent", "to", fixed(3)),
        Column("p_value"),
        Column("p_holm"),
        Column("p", "p", probability),
        Column("a_is_better"),
        Column("better", "better", str),
    )
    note = "B−A is the mean difference in loss, with its 95 % bootstrap interval. " + _TESTS
    note += remarks.untimed_note(run)
    return _for_each_market(run, "Is A better than B", columns, rows, note)


def versus_table(run: ScoredRun, wanted: str) -> Table:
    labels = [each.label for each in run.stored.configurations]
    complaint = f"{run.stored.run.title} has no solver"
    label = labels[find_name(as_typed(wanted), list(map(as_typed, labels)), complaint)]

    def rows(table: list[Standing]) -> Rows:
        own = [each for each in table if each.configuration.label == label]
        for duel in tested(
            [(one, other) for one in own for other in table if other is not one], run.unit
        ):
            counts = (int((duel.signs == sign).sum()) for sign in (1, 0, -1))
            in_gap = (int((np.sign(duel.in_loss) == sign).sum()) for sign in (1, -1))
            verdict = _verdict(duel, "wins", "loses")
            yield (
                duel.second.configuration.label,
                *counts,
                *in_gap,
                duel.effect,
                duel.adjusted,
                verdict,
            )

    columns = (
        Column("against", "against"),
        *(Column(key, key, str) for key in ("wins", "ties", "losses")),
        Column("gap_wins", "gap wins", str),
        Column("gap_losses", "gap losses", str),
        Column("effect", "effect", fixed(2)),
        Column("p_holm", "p", probability),
        Column("verdict", "verdict", str),
    )
    note = (
        "A point is won by the smaller gap, or at equal gaps by being clearly sooner. The effect "
        "is "
        "Vargha and Delaney's A: the share of points won, with ties as halves. " + _TESTS
    ) + remarks.untimed_note(run)
    name = shown_name(run.stored.configurations[labels.index(label)], label)
    return _for_each_market(run, f"{name} against each other solver", columns, rows, note)


def seeds_table(run: ScoredRun) -> Table:
    def rows(table: list[Standing]) -> Rows:
        for each in table:
            if losses := each.seed_losses:
                summary = (100 * of(losses) for of in (min, median, max))
                yield each.configuration.label, len(losses), *summary

    summary = (
        Column(f"{key}_percent", f"{key} %", fixed(3)) for key in ("best", "median", "worst")
    )
    columns = (Column("label", "solver"), Column("seeds", "seeds", str), *summary)
    note = "Each seed's mean gap over the points, with no portfolio at 100 % or more."
    return _for_each_market(run, "Best, median and worst seed", columns, rows, note)


def ranks_table(run: ScoredRun) -> Table:
    table = ranked(standings(run.trials))
    columns = (
        Column("label", "solver"),
        Column("mean_rank", "mean rank", fixed(2)),
        Column("critical_difference"),
        Column("p_value"),
    )
    if (found := mean_ranks(table, run.unit)) is None:
        return _table(run, "Mean ranks", columns, [], "Ranks need two solvers with a portfolio.")
    points, ranks = found
    rows = [
        (each.configuration.label, rank, ranks.critical_difference, ranks.p_value)
        for each, rank in zip(table, ranks.means.tolist(), strict=True)
    ]
    then = "and then by time" if all(each.is_timed for each in table) else "alone"
    note = f"Over {remarks.counted(points, run.point_noun)}, each ranked by gap {then}. "
    if ranks.p_value is not None:
        note += (
            f"Friedman's test gives p "
            f"{'= ' * (ranks.p_value >= 0.001)}{probability(ranks.p_value)}. "
        )
    note += f"Ranks {ranks.critical_difference:.2f} or more apart differ (Nemenyi, 5 %)."
    return _table(
        run, "Mean ranks", columns, [Section(None, sorted(rows, key=lambda row: row[1]))], note
    )


def targets_table(run: ScoredRun, histories: Mapping[int, curves.History]) -> Table:
    if not run.timed.trials:
        raise InputError(f"--targets goes by time, but {remarks.why_untimed(run)}")
    times = run.limit / np.array([1000, 100, 10, 1])
    times = times[times >= 1].round() if run.budget else times
    shares = curves.share_of_targets(run.timed.trials, histories, times)
    rows = [
        (each.label, *(100 * shares[each]).tolist())
        for each in sorted(shares, key=lambda each: tuple(-shares[each][::-1]))
    ]
    headed = (
        Column(f"percent_at_{time:g}", f"{time:,.6g}" + " s" * (not run.budget), share)
        for time in times
    )
    note = f"The percentage of (trial, target) pairs reached by each time ({run.unit}). "
    note += targets_note(run)
    note += remarks.untimed_omission(run)
    return _table(
        run,
        "Gap targets reached",
        (Column("label", "solver"), *headed),
        [Section(None, rows)],
        note,
    )


def targets_note(run: ScoredRun) -> str:
    note = "The ten targets are gaps from 100 % down to 0.01 %, two to each power of ten, and "
    return " ".join([note + ("0." if run.is_of_frontiers else "a hit."), *front_notes.limit(run)])


def _verdict(duel: Duel, first: str, second: str) -> str:
    if duel.leader is None:
        return "unclear" if duel.is_testable else "too few"
    return f"{first if duel.leader is duel.first else second}: {duel.by}"


def _for_each_market(
    run: ScoredRun,
    title: str,
    columns: Sequence[Column],
    rows: Callable[[list[Standing]], Rows],
    note: str,
) -> Table:
    sections = [
        Section(market.title if market else "All markets", found)
        for market, table in standings_by_market(run).items()
        if (found := [(market.name if market else "all", *row) for row in rows(table)])
    ]
    return _table(run, title, (Column("instance"), *columns), sections, note)


def _table(
    run: ScoredRun, title: str, columns: Sequence[Column], sections: list[Section], note: str
) -> Table:
    if run.is_of_frontiers:
        note = note.replace(_NEIGHBOURS, "") + " A point here is one market's whole frontier."
    cut = f", at {run.budget:,} evaluations" if run.budget else ""
    caption = f"{title}: {remarks.setting(run)}."
    return Table(
        f"{title}, in {run.stored.run.title}{cut}",
        columns,
        sections,
        [note],
        remarks.warnings(run),
        caption=caption,
    )
