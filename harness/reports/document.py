"""A report's contents: every table and figure that a run supports."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from foliobench.prose import counted, sentences
from foliobench.regressions.history import history
from foliobench.reports import descriptions, held_out, run_notes, statistics
from foliobench.reports.exact_times import Variant, exact_times, exact_trials, variants_of
from foliobench.reports.figures import paper, timing
from foliobench.reports.figures.frontiers import along_the_frontier, excess_of_fronts
from foliobench.reports.figures.ranks import critical_difference
from foliobench.reports.figures.solver_styles import SolverStyles
from foliobench.reports.figures.style import Omitted, Plot, figure_style
from foliobench.reports.figures.trend import trend
from foliobench.reports.labels import for_readers, renamed, short_names
from foliobench.reports.leaderboard import leaderboard
from foliobench.reports.published import NotComparable, published_summary
from foliobench.reports.rerun import Rerun, rerun_of
from foliobench.reports.summary import summary_for_print
from foliobench.reports.table import Column, Section, Table, fixed
from foliobench.reports.verdict import verdict
from foliobench.scoring.evaluations import histories_of
from foliobench.scoring.ranking import rank_solvers
from foliobench.scoring.trials import ScoredRun
from foliobench.store import schema
from foliobench.store.database import Database
from foliobench.store.reader import read_details
from foliobench.store.records import RunRecord

_DIGEST_LENGTH = 16  # enough characters to tell markets apart
_CLOCKS = {
    "wall": "The limit and all times are wall time, so other work on the machine can change them.",
    "cpu": "The limit and all times are processor time, including that of a solver's child "
    "processes. Time spent waiting does not count.",
}


@dataclass(frozen=True)
class Document:
    """The contents of a report.

    `results` is the one table that backs the verdict, and `parts` are all the rest.
    """

    title: str
    summary: str
    parts: list[Table | Plot]
    limits: list[str]
    verdict: str | None = None
    warnings: Sequence[str] = ()
    results: Table | None = None
    reruns: Sequence[Rerun] = ()
    omitted: Sequence[Omitted] = ()

    def __add__(self, other: "Document") -> "Document":
        """Appends the other's parts and limits. The title and the verdict stay this one's."""
        return replace(self, parts=self.parts + other.parts, limits=self.limits + other.limits)

    @property
    def plots(self) -> list[Plot]:
        return [part for part in self.parts if isinstance(part, Plot)]


def run_report(
    database: Database,
    run: ScoredRun,
    others: Sequence[ScoredRun] = (),
    measured: ScoredRun | None = None,
    focus: str | None = None,
) -> Document:
    """The report of a run, followed by the leaderboards of the `others`.

    `measured` is the same run cut at a count of evaluations, if it is to be judged that way.
    `focus` is the solver to compare with the rest: by default a plug-in, or else the winner.
    """
    record, measured = run.stored.run, measured or run
    variants, names = variants_of(database, run), short_names(run.stored)
    used = (each.stored for each in (run, *variants.values(), *others))
    sources = {part.run.id: part for each in used for part in each.parts or [each]}
    with figure_style():
        figures = _figures(database, run, measured, variants, names)
    tables = [renamed(each, names) for each in _tables(database, run, measured, variants, focus)]
    tables += [
        for_readers(each, other.stored, for_print=True, with_settings=True)
        for other in others
        for each in _leaderboards(other)
    ]
    tables += [_provenance([each.run for each in sources.values()]), _solvers(run, names)]
    results = for_readers(
        summary_for_print(measured), run.stored, for_print=True, with_settings=True
    )
    return Document(
        title=f"foliobench: {record.title}",
        summary=f"The problems and limits were: {descriptions.setting(measured)}.",
        verdict=verdict(measured, names),
        warnings=results.warnings,
        results=results if measured.trials else None,
        reruns=[rerun_of(each) for each in sources.values() if not each.run.made_by_import],
        parts=[
            *(each for each in figures if isinstance(each, Plot)),
            *(each for each in tables if each.rows),
        ],
        omitted=[each for each in figures if isinstance(each, Omitted)],
        limits=_limits(run),
    )


def _figures(
    database: Database,
    run: ScoredRun,
    measured: ScoredRun,
    variants: dict[Variant, ScoredRun],
    names: dict[str, str],
) -> list[Plot | Omitted | None]:
    past = [] if run.stored.parts else history(database, run.stored.run)
    styles = SolverStyles(
        {each.label: each.solver for each in run.stored.configurations},
        {each.label: each.solver for each in (entry.score.configuration for entry in past)},
        names=names,
    )
    distinct = {
        trial: row.numbers
        for trial, rows in read_details(database, schema.series, run.stored.run.ids).items()
        for row in rows
        if row.name == "distinct_selections"
    }
    return [
        paper.statuses(variants, styles),
        *(
            [excess_of_fronts(run, styles)]
            if run.is_of_frontiers
            else [*along_the_frontier(run, styles), paper.diversity(run, distinct, styles)]
        ),
        *_time_figures(database, measured, styles),
        critical_difference(renamed(statistics.ranks_table(measured), names)),
        trend(past, styles),
    ]


def _time_figures(
    database: Database, run: ScoredRun, styles: SolverStyles
) -> list[Plot | Omitted | None]:
    if not (timed := run.timed).trials:
        return [Omitted("Gap against time", run_notes.why_untimed(run))]
    histories, note = histories_of(database, run), run_notes.untimed_omission(run)
    figures = (
        timing.anytime(timed, histories, styles),
        timing.targets(timed, histories, styles),
        timing.profiles(timed, styles),
    )
    return [
        replace(f, caption=sentences(f.caption, note)) if isinstance(f, Plot) else f
        for f in figures
    ]


def _tables(
    database: Database,
    run: ScoredRun,
    measured: ScoredRun,
    variants: dict[Variant, ScoredRun],
    focus: str | None,
) -> Iterator[Table]:
    record, table, names = run.stored.run, rank_solvers(measured.trials), short_names(run.stored)
    yield from held_out.tables_by_count(run, names, descriptions.setting(run))
    yield from _leaderboards(run)
    if measured.budget:
        yield leaderboard(measured)
    if len(descriptions.constraints_of(record)) > 1:
        yield leaderboard(measured, by_count=True)
    # Without a proof, each of Table I's times is just the limit.
    exact = (each for variant in variants.values() for each in exact_trials(variant))
    if any(each.proved and each.is_timed for each in exact):
        yield exact_times(variants)
    plug_ins = (each for each in table if not each.configuration.built_in)
    if focus := focus or next((each.configuration.label for each in (*plug_ins, *table)), None):
        yield statistics.versus_table(measured, focus)
    yield statistics.ranks_table(measured)
    if record.suite["seeds"] > 1:
        yield statistics.seeds_table(measured)
    yield statistics.pairs_table(measured)
    yield _near_best(database, run)


def _leaderboards(run: ScoredRun) -> list[Table]:
    tables = [leaderboard(run)]
    with contextlib.suppress(NotComparable):
        tables.append(published_summary(run, for_print=True))
    return tables


def _near_best(database: Database, run: ScoredRun) -> Table:
    run_id = run.stored.run.ids
    alternatives = read_details(database, schema.alternatives, run_id)
    candidates = [each for each in paper.middle_trials(run) if alternatives[each.trial.id]]
    weights = read_details(database, schema.weights, run_id, [each.trial.id for each in candidates])
    sections = []
    for market in run.stored.markets:
        own = [each for each in candidates if each.trial.market is market]
        if best := min(own, key=lambda each: each.gap or 0, default=None):
            trial = best.trial
            on_risk, on_return = trial.problem.form.objective_weights(trial.problem.level)
            held: dict[int, list[str]] = {}
            for row in sorted(weights[trial.id], key=lambda row: -row.weight):
                held.setdefault(row.place, []).append(row.asset)
            rows = [(100 * (best.gap or 0), "holds " + ", ".join(held[0]))]
            for row in alternatives[trial.id]:
                net_return = trial.problem.net_return(row.mean_return, row.cost)
                gap = best.reference.gap(on_risk * row.variance - on_return * net_return)
                changes = [f"without {each}" for each in held[0] if each not in held[row.place]]
                changes += [f"with {each}" for each in held[row.place] if each not in held[0]]
                rows.append((100 * gap, ", ".join(changes)))
            heading = f"{market.title}, point {trial.point}, {trial.configuration.label}"
            sections.append(Section(heading, rows))
    columns = (Column("gap", "gap %", fixed(3)), Column("selection", "selection"))
    note = (
        "These are the best few distinct selections that one trial found. The export has "
        "them for every trial."
    )
    return Table("Near-best portfolios", columns, sections, [note])


def _provenance(runs: list[RunRecord]) -> Table:
    sections = []
    for run in runs:
        commit = run.git_commit and run.git_commit + (", with changes" if run.git_dirty else "")
        machine = f"{run.cpu}, {counted(run.jobs, 'job')}, {run.platform}"
        rows = [
            ("suite", f"{run.suite['name']}: {descriptions.protocol(run)}"),
            ("started", f"{run.started_at:%Y-%m-%d %H:%M} UTC, {run.state}"),
            ("machine", "unknown, since it was imported" if run.imported else machine),
            ("commit", commit),
            ("versions", ", ".join(f"{name} {version}" for name, version in run.packages.items())),
        ]
        sections.append(Section(run.title, rows))
    return Table("Provenance", (Column("what", ""), Column("value", "")), sections)


def _solvers(run: ScoredRun, names: dict[str, str]) -> Table:
    solvers = [
        (names[each.label], each.source_digest, descriptions.parameters(each.params))
        for each in run.stored.configurations
    ]
    markets = {  # once each, whatever the number of K
        each.name: (each.name, each.digest[:_DIGEST_LENGTH], counted(len(each.assets), "asset"))
        for each in run.stored.markets
    }
    columns = (Column("name", "name"), Column("digest", "digest"), Column("details", "details"))
    sections = [Section("solvers", solvers), Section("markets", list(markets.values()))]
    return Table("Solvers and markets", columns, sections)


def _limits(run: ScoredRun) -> list[str]:
    limits = []
    for record in run.stored.run.runs:
        whose = f" of {record.title}" if run.stored.parts else ""
        if record.imported:
            limits.append(f"The portfolios{whose} were computed elsewhere, under unknown limits.")
            continue
        limits += [
            f"Each trial{whose} had {record.time_limit:g} s on one thread, and was killed if it "
            f"ran {record.grace:g} s over. Nothing that came after the limit counts. Other limits "
            "can give other ranks.",
            f"{_CLOCKS[record.clock]} Each time was measured once, without compilation.",
        ]
    verified = (
        "Every portfolio was verified from its weights, to a tolerance of 1e-8. Proofs come from "
        "the solvers, and were checked only against the portfolios in the database."
    )
    limits += [
        *(run.stored.unverified_warnings or [verified]),
        run_notes.reference_note(run),
        "The held-out results cover one stretch of later dates, with fixed weights and no costs. "
        "Other dates can give other results."
        if run.is_tested
        else "The measures show how well each solver optimises for the given means and covariance. "
        "They say nothing about how a portfolio would have performed.",
    ]
    if any(market.name.startswith("synthetic-") for market in run.stored.markets):
        limits.append("The synthetic markets are generated. They are not real data.")
    return limits
