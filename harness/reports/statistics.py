"""The tables behind the leaderboard: who beats whom, how surely, how steadily and how soon."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import median

import numpy as np

from foliobench.errors import InputError
from foliobench.model.names import find_name
from foliobench.prose import counted, sentences
from foliobench.reports import descriptions, run_notes
from foliobench.reports.labels import as_typed, shown_name
from foliobench.reports.run_warnings import run_warnings
from foliobench.reports.table import (
    LEAST_P,
    Column,
    Section,
    Table,
    fixed,
    in_percent,
    probability,
    share,
)
from foliobench.scoring import curves
from foliobench.scoring.pairwise import (
    PairComparison,
    compare_all_pairs,
    compare_pairs,
    mean_ranks,
    ranked,
)
from foliobench.scoring.ranking import SolverScore, mean, rank_by_market, rank_solvers
from foliobench.scoring.significance import bootstrap_interval
from foliobench.scoring.trials import ScoredRun

Rows = Iterable[Sequence[object]]
_LIMIT_DIVISORS = (1000, 100, 10, 1)  # targets are counted at the limit divided by each of these


def pairs_table(run: ScoredRun) -> Table:
    def rows(table: list[SolverScore]) -> Rows:
        for pair in compare_all_pairs(table, run.unit):
            numbers = (
                mean(pair.loss_differences.tolist()),
                *bootstrap_interval(pair.loss_differences),
            )
            labels = pair.first.configuration.label, pair.second.configuration.label
            ending = (
                pair.p_value,
                1.0 if pair.adjusted_p is None else pair.adjusted_p,
                pair.adjusted_p,
                pair.winner is pair.first,
                _verdict(pair, "A", "B"),
            )
            yield *labels, len(pair.loss_differences), *map(in_percent, numbers), *ending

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
    notes = [
        "B−A % is B's mean gap minus A's, so a positive value favours A. A trial with no portfolio "
        "counts as a gap of 100 % or more.",
        "The columns “from” and “to” give the 95 % bootstrap interval of that difference. It is "
        "not corrected for multiple tests, so the result follows p alone.",
        *_test_notes(run, "better"),
    ]
    return _for_each_market(run, "Pairwise tests", columns, rows, notes)


def versus_table(run: ScoredRun, wanted: str) -> Table:
    labels = [each.label for each in run.stored.configurations]
    error = f"{run.stored.run.title} has no solver"
    label = labels[find_name(as_typed(wanted), list(map(as_typed, labels)), error)]

    def rows(table: list[SolverScore]) -> Rows:
        own = [each for each in table if each.configuration.label == label]
        for pair in compare_pairs(
            [(one, other) for one in own for other in table if other is not one], run.unit
        ):
            counts = (int((pair.signs == sign).sum()) for sign in (1, 0, -1))
            in_gap = (int((np.sign(pair.loss_differences) == sign).sum()) for sign in (1, -1))
            verdict = _verdict(pair, "wins", "loses")
            yield (
                pair.second.configuration.label,
                *counts,
                *in_gap,
                pair.effect,
                pair.adjusted_p,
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
    notes = [
        "A solver wins a point with the smaller gap or, if the gaps are equal, by being clearly "
        "faster. “gap wins” and “gap losses” count only the points where the gaps differ.",
        "The effect is the share of points won, with a tie as half a win (Vargha and Delaney's A).",
        *_test_notes(run, "verdict"),
    ]
    name = shown_name(run.stored.configurations[labels.index(label)], label)
    return _for_each_market(run, f"{name} against each other solver", columns, rows, notes)


def seeds_table(run: ScoredRun) -> Table:
    def rows(table: list[SolverScore]) -> Rows:
        for each in table:
            if losses := each.seed_losses:
                summary = (100 * of(losses) for of in (min, median, max))
                yield each.configuration.label, len(losses), *summary

    summary = (
        Column(f"{key}_percent", f"{key} %", fixed(3)) for key in ("best", "median", "worst")
    )
    columns = (Column("label", "solver"), Column("seeds", "seeds", str), *summary)
    notes = [
        "Each value is one seed's mean gap over the points. A trial with no portfolio counts as a "
        "gap of 100 % or more."
    ]
    return _for_each_market(run, "Best, median and worst seed", columns, rows, notes)


def ranks_table(run: ScoredRun) -> Table:
    table = ranked(rank_solvers(run.trials))
    columns = (
        Column("label", "solver"),
        Column("mean_rank", "mean rank", fixed(2)),
        Column("critical_difference"),
        Column("p_value"),
    )
    if (found := mean_ranks(table, run.unit)) is None:
        return _table(run, "Mean ranks", columns, [], ["Ranks need two solvers with a portfolio."])
    points, ranks = found
    rows = [
        (each.configuration.label, rank, ranks.critical_difference, ranks.p_value)
        for each, rank in zip(table, ranks.means.tolist(), strict=True)
    ]
    then = "and then by time" if all(each.is_timed for each in table) else "alone"
    notes = [
        f"The solvers are ranked by gap {then} at each of {counted(points, run.point_noun)}, and "
        "the ranks are averaged.",
        f"Mean ranks that are {ranks.critical_difference:.2f} or more apart differ significantly "
        "(Nemenyi's test, at the 5 % level).",
    ]
    if (p := ranks.p_value) is not None:
        value = f"= {probability(p)}" if p >= LEAST_P else f"< {LEAST_P}"
        notes.append(f"Friedman's test of whether any solvers differ gives p {value}.")
    section = Section(None, sorted(rows, key=lambda row: row[1]))
    return _table(run, "Mean ranks", columns, [section], notes)


def targets_table(run: ScoredRun, histories: Mapping[int, curves.History]) -> Table:
    if not run.timed.trials:
        raise InputError(f"--targets compares times, but {run_notes.why_untimed(run)}")
    times = run.limit / np.array(_LIMIT_DIVISORS)
    times = times[times >= 1].round() if run.budget else times
    shares = curves.share_of_targets(run.timed.trials, histories, times)
    rows = [
        (each.label, *(100 * shares[each]).tolist())
        for each in sorted(shares, key=lambda each: tuple(-shares[each][::-1]))
    ]
    headed = (
        Column(f"percent_at_{time:g}", f"{time:,.6g}" + ("" if run.budget else " s"), share)
        for time in times
    )
    by_then = "that many evaluations" if run.budget else "that time"
    notes = [
        f"Each value is the percentage of targets that the solver's trials reached in {by_then}.",
        sentences(targets_note(run), run_notes.untimed_omission(run)),
    ]
    columns = (Column("label", "solver"), *headed)
    return _table(run, "Gap targets reached", columns, [Section(None, rows)], notes)


def targets_note(run: ScoredRun) -> str:
    return sentences(
        "Each trial has ten targets: the nine gaps 100 %, 30 %, 10 %, 3 % and so on down to "
        f"0.01 %, and {'a gap of 0' if run.is_of_frontiers else 'a hit (a gap of 0)'}.",
        *run_notes.front_limit_notes(run),
    )


def _test_notes(run: ScoredRun, heading: str) -> list[str]:
    """Explains the column of p-values, and the one under `heading` that `_verdict` fills."""
    optimistic = "Neighbouring points resemble each other, so p may be too small."
    return [
        sentences(
            "p is from Wilcoxon's signed-rank test on the gaps, averaged over the seeds. If that "
            "finds no difference, the times are tested at the points where the gaps are equal. "
            "Holm's correction is applied within each market, so p depends on how many tests the "
            "table has.",
            "" if run.is_of_frontiers else optimistic,
            run_notes.untimed_ties(run),
        ),
        f"The column “{heading}” gives the result, and whether gap or time decided it. “unclear” "
        "means no significant difference, and “too few” means too few points for a test.",
    ]


def _verdict(pair: PairComparison, first: str, second: str) -> str:
    if pair.winner is None:
        return "unclear" if pair.is_testable else "too few"
    return f"{first if pair.winner is pair.first else second}: {pair.by}"


def _for_each_market(
    run: ScoredRun,
    title: str,
    columns: Sequence[Column],
    rows: Callable[[list[SolverScore]], Rows],
    notes: list[str],
) -> Table:
    sections = [
        Section(market.title if market else "All markets", found)
        for market, table in rank_by_market(run).items()
        if (found := [(market.name if market else "all", *row) for row in rows(table)])
    ]
    return _table(run, title, (Column("instance"), *columns), sections, notes)


def _table(
    run: ScoredRun, title: str, columns: Sequence[Column], sections: list[Section], notes: list[str]
) -> Table:
    if run.is_of_frontiers:
        notes = [*notes, "A point here is one market's whole frontier."]
    cut = f", at {run.budget:,} evaluations" if run.budget else ""
    return Table(
        title=f"{title}, in {run.stored.run.title}{cut}",
        columns=columns,
        sections=sections,
        notes=notes,
        warnings=run_warnings(run),
        caption=f"{title}: {descriptions.setting(run)}.",
    )
