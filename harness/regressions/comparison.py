"""Pairing the trials of two runs, and judging each solver on each market."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache

from foliobench.model.outcome import Status
from foliobench.regressions.causes import likely_causes
from foliobench.regressions.checks import CHECKS, FEWEST_PAIRS, Pair
from foliobench.regressions.timing import Timed, median_pace, timed_trials
from foliobench.scoring.trials import ScoredRun, ScoredTrial
from foliobench.store.database import Database
from foliobench.store.reader import read_histories
from foliobench.store.records import ConfigurationRecord, RunRecord
from foliobench.store.schema import RunState, Verdict

ALL_MARKETS = "all"


@dataclass(frozen=True)
class Finding:
    regression: bool
    what: str
    unit: str
    base: float
    new: float
    evidence: str


@dataclass(frozen=True)
class Cell:
    solver: str
    market: str
    pairs: int
    findings: list[Finding]


@dataclass(frozen=True)
class Comparison:
    """`obstacles` are the reasons why it cannot say "no regression"."""

    base: RunRecord
    new: RunRecord
    cells: list[Cell]
    obstacles: list[str]
    causes: list[str]
    remarks: list[str]

    @property
    def verdict(self) -> Verdict:
        if self.obstacles:
            return Verdict.INCONCLUSIVE
        regressed = any(each.regression for cell in self.cells for each in cell.findings)
        return Verdict.REGRESSED if regressed else Verdict.PASSED


def compare(database: Database, base: ScoredRun, new: ScoredRun) -> Comparison:
    before, after = base.stored.run, new.stored.run
    is_timed = not (before.imported or after.imported)
    if is_timed and before.clock != after.clock:
        reason = (
            f"{before.title} has --clock {before.clock} and {after.title} has --clock "
            f"{after.clock}, so their times and limits cannot be compared"
        )
        return Comparison(before, after, cells=[], obstacles=[reason], causes=[], remarks=[])
    partners = _partners(base.stored.configurations, new.stored.configurations)
    pace = median_pace(base)
    earlier: dict[tuple[object, ...], Timed] = {}
    for timed in _timed(database, base, pace):
        trial = timed.scored.trial
        earlier[partners.get(trial.configuration), trial.problem.id, trial.seed] = timed
    groups: dict[str, dict[str, list[Pair]]] = defaultdict(lambda: defaultdict(list))
    for timed in _timed(database, new, pace):
        trial = timed.scored.trial
        if partner := earlier.get((trial.configuration, trial.problem.id, trial.seed)):
            groups[trial.configuration.label][trial.market.name].append(Pair(partner, timed))
    all_pairs = [
        pair for markets in groups.values() for pairs in markets.values() for pair in pairs
    ]
    cells = [cell for label, markets in groups.items() for cell in _cells(label, markets)]
    obstacles = run_obstacles(new) + _lost_solvers(base, new, partners)
    obstacles = obstacles or broken_solvers(new)
    if not any(pair.good.scored.answered for pair in all_pairs):
        obstacles.append(
            f"{base.stored.run.title} and {new.stored.run.title} have no measured trial in common"
        )
    obstacles += _lost_markets(base, new, all_pairs)
    remarks = [
        f"{len(all_pairs):,} trials are paired, of {len(base.trials):,} and {len(new.trials):,}."
    ]
    for label, markets in groups.items():
        if not is_timed:
            remarks.append(f"{label} was imported, so its time is not judged.")
        elif sum(map(len, markets.values())) < FEWEST_PAIRS:
            remarks.append(f"{label} has too few trials for its time to be judged.")
    if not all(pair.alike for pair in all_pairs):
        remarks.append(
            "The CPU or the libraries are not recorded as the same, so that results need not "
            "repeat exactly: gaps are judged by a test."
        )
    if before.digests.get("held_out", {}) != after.digests.get("held_out", {}):
        remarks.append("The held-out data differ. Only results on the training dates are judged.")
    remarks += base.stored.unverified_warnings + new.stored.unverified_warnings
    causes = likely_causes(base, new, partners) if is_timed else []
    return Comparison(base.stored.run, new.stored.run, cells, obstacles, causes, remarks)


def run_obstacles(run: ScoredRun) -> list[str]:
    """Why a run cannot pass, whatever it is compared with."""
    record = run.stored.run
    if not any(each.answered for each in run.trials):
        return [f"{record.title} measured nothing: no trial gave a verified answer"]
    return [] if record.state == RunState.COMPLETE else [f"{record.title} is not complete"]


def broken_solvers(run: ScoredRun) -> list[str]:
    """A run is no yardstick if a solver broke at every feasible point, or most found nothing."""
    by_solver = defaultdict(list)
    for each in run.trials:
        if each.reference.feasible is not False:
            by_solver[each.trial.configuration.label].append(each)
    failed = [label for label, own in by_solver.items() if all(each.gap is None for each in own)]
    if 2 * len(failed) <= len(by_solver):
        failed = [label for label in failed if all(map(_broke, by_solver[label]))]
    names = ", ".join(failed)
    return [f"in {run.stored.run.title}, every trial failed for {names}"] if failed else []


def _broke(scored: ScoredTrial) -> bool:
    crashed = scored.trial.status in (Status.ERROR, Status.INVALID) or scored.trial.killed
    return crashed or scored.contradiction is not None


def _lost_markets(base: ScoredRun, new: ScoredRun, pairs: list[Pair]) -> list[str]:
    compared = {pair.good.scored.trial.market.digest for pair in pairs}
    digests = {market.name: market.digest for market in new.stored.markets}

    def cause(name: str, digest: str) -> str:
        if name not in digests:
            return ""
        if digests[name] != digest:
            return ": its numbers differ"
        return ": its trials there differ in their solvers, constraints, mandate or targets"

    return [
        f"{new.stored.run.title} lost the market {market.name}{cause(market.name, market.digest)}"
        for market in base.stored.markets
        if market.digest not in compared
    ]


def _timed(database: Database, run: ScoredRun, pace: float | None) -> list[Timed]:
    histories = cache(lambda: read_histories(database, run.stored.run.id))  # often not needed
    return timed_trials(run, pace, lambda trial_id: histories().get(trial_id, ()))


def _partners(
    base: list[ConfigurationRecord], new: list[ConfigurationRecord]
) -> dict[ConfigurationRecord, ConfigurationRecord]:
    """By solver name. Where a solver appears twice, equal labels first, and the rest in order."""
    partners, spare = {}, list(new)
    for same_label in (True, False):
        for old in base:
            for candidate in spare:
                fits = (
                    old.label == candidate.label if same_label else old.solver == candidate.solver
                )
                if fits and old not in partners:
                    partners[old] = candidate
                    spare.remove(candidate)
                    break
    return partners


def _lost_solvers(
    base: ScoredRun, new: ScoredRun, partners: dict[ConfigurationRecord, ConfigurationRecord]
) -> list[str]:
    before, now = ({s.trial.configuration for s in run.trials if s.answered} for run in (base, new))
    # One that still runs, only too badly to find anything, has regressed and is not lost.
    trying = {s.trial.configuration for s in new.trials if s.trial.status == Status.NO_SOLUTION}
    return [
        f"{new.stored.run.title} lost the solver {old.label}"
        + (": none of its trials gave an answer" if old in partners else "")
        for old in base.stored.configurations
        if old not in partners or (old in before and partners[old] not in now | trying)
    ]


def _cells(label: str, markets: dict[str, list[Pair]]) -> list[Cell]:
    """With one more for all markets together, if that shows what no single market does."""
    cells = [Cell(label, name, len(pairs), _findings(pairs)) for name, pairs in markets.items()]
    if len(cells) > 1:
        pooled = [pair for pairs in markets.values() for pair in pairs]
        seen = {(each.regression, each.what) for cell in cells for each in cell.findings}
        if unseen := [f for f in _findings(pooled) if (f.regression, f.what) not in seen]:
            cells.append(Cell(label, ALL_MARKETS, len(pooled), unseen))
    return cells


def _findings(pairs: list[Pair]) -> list[Finding]:
    mirrored = [Pair(suspect, good) for good, suspect in pairs]
    found = []
    for check in CHECKS:
        if worse := check(pairs):
            found.append(
                Finding(True, worse.what, worse.unit, worse.good, worse.suspect, worse.evidence)
            )
        elif best := check(mirrored):
            found.append(
                Finding(False, best.what, best.unit, best.suspect, best.good, best.evidence)
            )
    return found
