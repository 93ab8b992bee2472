"""A report's contents: every table and figure that a run supports."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

from foliobench.regressions.history import history
from foliobench.reports import remarks, statistics
from foliobench.reports.exact_times import exact_times, variants_of
from foliobench.reports.figures import paper, timing
from foliobench.reports.figures.ranks import critical_difference
from foliobench.reports.figures.style import Looks, Plot, figure_style
from foliobench.reports.figures.trend import trend
from foliobench.reports.leaderboard import leaderboard
from foliobench.reports.published import NotComparable, beside_published
from foliobench.reports.table import Column, Section, Table, fixed
from foliobench.scoring.evaluations import histories_of
from foliobench.scoring.standings import standings
from foliobench.scoring.trials import ScoredRun
from foliobench.store import schema
from foliobench.store.database import Database
from foliobench.store.reader import read_details
from foliobench.store.records import RunRecord


@dataclass(frozen=True)
class Document:
    title: str
    summary: str
    parts: list[Table | Plot]
    limits: list[str]

    def __add__(self, other: "Document") -> "Document":
        return Document(
            self.title, self.summary, self.parts + other.parts, self.limits + other.limits
        )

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
    """Of `others`, only the tables are added. `measured` is the run by evaluations, if wanted.

    `focus` is the solver to set against the rest: by default a plug-in, or else the winner.
    """
    record = run.stored.run
    variants, past = variants_of(database, run), history(database, record)
    solvers = [*run.stored.configurations, *(entry.standing.configuration for entry in past)]
    looks = Looks(each.label for each in solvers)
    measured = measured or run
    histories, ranks = histories_of(database, measured), statistics.ranks_table(measured)
    table = standings(measured.trials)
    plug_ins = (each for each in table if not each.configuration.built_in)
    focus = focus or next((each.configuration.label for each in (*plug_ins, *table)), None)
    distinct = {
        trial: row.numbers
        for trial, rows in read_details(database, schema.series, record.id).items()
        for row in rows
        if row.name == "distinct_selections"
    }
    with figure_style():
        parts = [
            *_tables(run),
            leaderboard(measured) if measured.budget else None,
            leaderboard(measured, by_count=True)
            if len(remarks.constraints_of(record)) > 1
            else None,
            exact_times(variants) if variants else None,
            paper.statuses(variants),
            paper.frontiers(run, looks),
            paper.diversity(run, distinct, looks),
            timing.anytime(measured, histories, looks),
            timing.targets(measured, histories, looks),
            timing.profiles(measured, looks),
            statistics.versus_table(measured, focus) if focus else None,
            ranks,
            critical_difference(ranks),
            statistics.seeds_table(measured) if record.suite["seeds"] > 1 else None,
            statistics.pairs_table(measured),
            _near_best(database, run),
            trend(past, looks),
            *(table for other in others for table in _tables(other)),
        ]
    sources = {each.stored.run.id: each for each in (run, *variants.values(), *others)}
    parts += [_provenance([each.stored.run for each in sources.values()]), _solvers(run)]
    kept = [part for part in parts if part and (isinstance(part, Plot) or part.sections)]
    return Document(f"foliobench: {record.title}", remarks.protocol(record), kept, _limits(run))


def _tables(run: ScoredRun) -> list[Table]:
    tables = [leaderboard(run)]
    with contextlib.suppress(NotComparable):
        tables.append(beside_published(run))
    return tables


def _near_best(database: Database, run: ScoredRun) -> Table:
    run_id = run.stored.run.id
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
                gap = best.reference.gap(
                    on_risk * row.variance - on_return * (row.mean_return - (row.cost or 0))
                )
                changes = [f"without {each}" for each in held[0] if each not in held[row.place]]
                changes += [f"with {each}" for each in held[row.place] if each not in held[0]]
                rows.append((100 * gap, ", ".join(changes)))
            heading = f"{market.title}, point {trial.point}, {trial.configuration.label}"
            sections.append(Section(heading, rows))
    columns = (Column("gap", "gap %", fixed(3)), Column("selection", "selection"))
    note = (
        "The best few distinct selections that one trial met. The export has them for every trial."
    )
    return Table("Near-best portfolios", columns, sections, [note])


def _provenance(runs: list[RunRecord]) -> Table:
    sections = []
    for run in runs:
        commit = run.git_commit and run.git_commit + (", with changes" if run.git_dirty else "")
        rows = [
            ("suite", f"{run.suite['name']}: {remarks.protocol(run)}"),
            ("started", f"{run.started_at:%Y-%m-%d %H:%M} UTC, {run.state}"),
            ("machine", f"{run.cpu}, {remarks.counted(run.jobs, 'job')}, {run.platform}"),
            ("commit", commit),
            ("versions", ", ".join(f"{name} {version}" for name, version in run.packages.items())),
        ]
        sections.append(Section(run.title, rows))
    return Table("Provenance", (Column("what", ""), Column("value", "")), sections)


def _solvers(run: ScoredRun) -> Table:
    solvers = [
        (each.label, each.source_digest, remarks.parameters(each.params))
        for each in run.stored.configurations
    ]
    markets = [
        (each.title, each.digest[:16], remarks.counted(len(each.assets), "asset"))
        for each in run.stored.markets
    ]
    columns = (Column("name", "name"), Column("digest", "digest"), Column("details", "details"))
    sections = [Section("solvers", solvers), Section("markets", markets)]
    return Table("Solvers and markets", columns, sections)


def _limits(run: ScoredRun) -> list[str]:
    record = run.stored.run
    limits = [
        f"Each trial had {record.time_limit:g} s on one thread, and was killed {record.grace:g} s "
        "later. Nothing that came after the limit counts. Other limits can give other ranks.",
        "Times are wall times, measured once. Compilation is not in them.",
        "Every portfolio was verified from its weights, to a tolerance of 1e-8. Proofs are the "
        "solvers' own, checked only against the portfolios in the store.",
        remarks.reference_note(run),
        "The measures are of optimisation on the given means and covariance, and say nothing of "
        "how a portfolio would have performed.",
    ]
    if any(market.name.startswith("synthetic-") for market in run.stored.markets):
        limits.append("The synthetic markets are generated. They are not real data.")
    return limits
