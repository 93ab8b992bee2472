"""Compares two runs: pairs their trials, and checks each solver on each market."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache

from foliobench.model.outcome import Status
from foliobench.regressions.causes import likely_causes
from foliobench.regressions.checks import MIN_PAIRS, Finding, Pair, findings
from foliobench.regressions.timing import TimedTrial, median_pace, timed_trials
from foliobench.scoring.trials import ScoredRun, ScoredTrial
from foliobench.store.database import Database
from foliobench.store.reader import read_histories
from foliobench.store.records import ConfigurationRecord, RunRecord
from foliobench.store.schema import RunState, Verdict

ALL_MARKETS = "all"
# For the checks whose short names do not explain themselves.
_EXPLANATIONS = {
    "gap at the limit": '"Gap at the limit" is the mean gap where the time limit stopped a trial.',
    "gap elsewhere": '"Gap elsewhere" is the mean gap on a different CPU or with other libraries.',
}
_Partners = dict[ConfigurationRecord, ConfigurationRecord]  # from the baseline's to the new run's


@dataclass(frozen=True)
class Cell:
    """The findings for one solver on one market."""

    solver: str
    market: str
    pairs: int
    findings: list[Finding]


@dataclass(frozen=True)
class Comparison:
    """`obstacles` are reasons why the comparison is inconclusive. `causes` are what changed."""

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
            f"{before.title} used --clock {before.clock} and {after.title} used --clock "
            f"{after.clock}, so their times and limits cannot be compared"
        )
        return Comparison(before, after, cells=[], obstacles=[reason], causes=[], remarks=[])
    partners = _matched_solvers(base.stored.configurations, new.stored.configurations)
    groups = _paired_trials(database, base, new, partners)
    all_pairs = [
        pair for markets in groups.values() for pairs in markets.values() for pair in pairs
    ]
    cells = [cell for label, markets in groups.items() for cell in _cells(label, markets)]
    obstacles = run_obstacles(new) + _lost_solvers(base, new, partners)
    obstacles = obstacles or broken_solvers(new)
    if not any(pair.base.scored.answered for pair in all_pairs):
        obstacles.append(f"{before.title} and {after.title} have no measured trial in common")
    obstacles += _lost_markets(base, new, all_pairs)
    remarks = [
        f"The baseline has {len(base.trials):,} trials and the new run has {len(new.trials):,}. "
        f"They have {len(all_pairs):,} in common."
    ]
    for label, markets in groups.items():
        if not is_timed:
            remarks.append(f"{label} was imported, so its speed is not compared.")
        elif sum(map(len, markets.values())) < MIN_PAIRS:
            remarks.append(
                f"{label} has fewer than {MIN_PAIRS} trials, which is too few to compare its speed."
            )
    found = {each.what for cell in cells for each in cell.findings}
    remarks += [text for what, text in _EXPLANATIONS.items() if what in found]
    if not all(pair.same_platform for pair in all_pairs):
        remarks.append(
            "The runs are not known to have used the same CPU and libraries, so their results need "
            "not repeat exactly. A change in the gap counts only if it is significant."
        )
    if before.digests.get("held_out", {}) != after.digests.get("held_out", {}):
        remarks.append(
            "The runs have different held-out data, so only the training dates are compared."
        )
    return Comparison(
        base=before,
        new=after,
        cells=cells,
        obstacles=obstacles,
        causes=likely_causes(base, new, partners) if is_timed else [],
        remarks=remarks + base.stored.unverified_warnings + new.stored.unverified_warnings,
    )


def run_obstacles(run: ScoredRun) -> list[str]:
    """Why a run cannot pass, whatever it is compared with."""
    record = run.stored.run
    if not any(each.answered for each in run.trials):
        return [f"{record.title} measured nothing, because no trial gave a verified answer"]
    return [] if record.state == RunState.COMPLETE else [f"{record.title} is not complete"]


def broken_solvers(run: ScoredRun) -> list[str]:
    """A run cannot pass if a solver failed at every feasible point, or most found nothing."""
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
    compared = {pair.base.scored.trial.market.digest for pair in pairs}
    digests = {market.name: market.digest for market in new.stored.markets}

    def cause(name: str, digest: str) -> str:
        if name not in digests:
            return ""
        if digests[name] != digest:
            return ", because its data have changed"
        return ", because the solvers, constraints, mandate or targets there have changed"

    return [
        f"{new.stored.run.title} has no results to compare for the market {market.name}"
        + cause(market.name, market.digest)
        for market in base.stored.markets
        if market.digest not in compared
    ]


def _paired_trials(
    database: Database, base: ScoredRun, new: ScoredRun, partners: _Partners
) -> dict[str, dict[str, list[Pair]]]:
    """Trials with the same solver, problem and seed, grouped by solver and then by market."""
    pace = median_pace(base)
    earlier: dict[tuple[object, ...], TimedTrial] = {}
    for timed in _timed(database, base, pace):
        trial = timed.scored.trial
        earlier[partners.get(trial.configuration), trial.problem.id, trial.seed] = timed
    groups: dict[str, dict[str, list[Pair]]] = defaultdict(lambda: defaultdict(list))
    for timed in _timed(database, new, pace):
        trial = timed.scored.trial
        if partner := earlier.get((trial.configuration, trial.problem.id, trial.seed)):
            groups[trial.configuration.label][trial.market.name].append(Pair(partner, timed))
    return groups


def _timed(database: Database, run: ScoredRun, pace: float | None) -> list[TimedTrial]:
    histories = cache(lambda: read_histories(database, run.stored.run.id))  # often not needed
    return timed_trials(run, pace, lambda trial_id: histories().get(trial_id, ()))


def _matched_solvers(base: list[ConfigurationRecord], new: list[ConfigurationRecord]) -> _Partners:
    """Matches equal labels first, and then the rest by the solver's name, in order."""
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


def _lost_solvers(base: ScoredRun, new: ScoredRun, partners: _Partners) -> list[str]:
    before, now = ({s.trial.configuration for s in run.trials if s.answered} for run in (base, new))
    # A solver that still runs but finds nothing is a regression, so it is not reported here.
    trying = {s.trial.configuration for s in new.trials if s.trial.status == Status.NO_SOLUTION}
    return [
        f"{new.stored.run.title} has no results to compare for the solver {old.label}"
        + (", because none of its trials gave an answer" if old in partners else "")
        for old in base.stored.configurations
        if old not in partners or (old in before and partners[old] not in now | trying)
    ]


def _cells(label: str, markets: dict[str, list[Pair]]) -> list[Cell]:
    """A cell for each market, and one for all together if that finds something more."""
    cells = [Cell(label, name, len(pairs), findings(pairs)) for name, pairs in markets.items()]
    if len(cells) > 1:
        pooled = [pair for pairs in markets.values() for pair in pairs]
        seen = {(each.regression, each.what) for cell in cells for each in cell.findings}
        if unseen := [f for f in findings(pooled) if (f.regression, f.what) not in seen]:
            cells.append(Cell(label, ALL_MARKETS, len(pooled), unseen))
    return cells
