"""Verifies a database, and merges one into another. Stored figures are recomputed, not trusted."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from foliobench.errors import FoliobenchError, InputError
from foliobench.markets.catalog import is_built_in, load_market
from foliobench.model import Market
from foliobench.model.outcome import objective_tolerance
from foliobench.options import ReadOptions, keys_of
from foliobench.running.recomputing import Findings, recompute
from foliobench.scoring.optima import shipped_optima
from foliobench.scoring.references import references_of
from foliobench.store import schema
from foliobench.store.database import Database
from foliobench.store.numbers import stored_market
from foliobench.store.reader import NOT_TUNING, count_trials, latest_run, list_runs, read_run
from foliobench.store.records import RunRecord
from foliobench.store.schema import RunState
from foliobench.store.transfer import Row, RunRows, has_unverified_trials, read_rows, write_rows

_log = logging.getLogger(__name__)


@dataclass
class MarketFinder:
    """Finds a market by its digest, in the databases, the user's files or the built-in markets."""

    databases: Sequence[Database]
    files: Sequence[str] = ()
    data_dir: Path | None = None

    def __post_init__(self) -> None:
        self._known: dict[str, Market] = {}
        self._tried: set[tuple[str, str]] = set()
        for file in self.files:
            if not (is_built_in(file) or Path(file).expanduser().exists()):
                raise InputError(f"there is no file or folder {file}")

    def __call__(self, run: RunRecord, row: Row) -> Market | None:
        digest = row["digest"]
        for database in self.databases:
            if digest not in self._known and (
                market := stored_market(database, digest, row["name"], row["assets"])
            ):
                self._known[digest] = market
        for name in (*self.files, *filter(is_built_in, [row["name"]])):
            if digest not in self._known:
                self._load(name, run)
        market = self._known.get(digest)
        return market if market and market.size == len(row["assets"]) else None

    def _load(self, name: str, run: RunRecord) -> None:
        """Load a market with the run's options, trying each other file as its covariance file."""
        given = {key: run.suite[key] for key in keys_of(ReadOptions) if key in run.suite}
        given["drop"] = tuple(given.get("drop", ()))
        others = [each for each in self.files if each != name]
        for covariance in others if given.get("covariance") else [None]:
            options = ReadOptions(**{**given, "covariance": covariance})
            if (attempt := (name, repr(options))) not in self._tried:
                self._tried.add(attempt)
                try:
                    market = load_market(name, self.data_dir, options)
                    for each in filter(None, (market, market.held_out)):
                        self._known.setdefault(each.digest, each)
                except FoliobenchError as error:
                    _log.warning(
                        "%s cannot be read with the options of %s: %s", name, run.title, error
                    )


def verify_runs(
    database: Database, runs: Sequence[RunRecord], markets: MarketFinder
) -> list[Findings]:
    """Recompute the runs, and check their bounds against the best verified portfolios."""
    found = [_checked(read_rows(database, run), markets) for run in runs]
    best = {
        key: float(row["objective"]) for key, row in shipped_optima().items() if row["objective"]
    }
    for each in found:
        best |= {key: min(value, best.get(key, value)) for key, value in each.best.items()}
    for each in found:
        _refute_claims(each, best)
    return found


def _checked(rows: RunRows, markets: MarketFinder) -> Findings:
    """Recompute a run, and check that it is whole: deleting its worst trials flatters a solver."""
    found = recompute(rows, markets)
    if _has_missing_trials(rows):
        found.false.insert(
            0,
            f"the run is stored as complete, but has only {len(rows.trials):,} of its "
            f"{rows.run.planned_trials:,} trials",
        )
    return found


def _has_missing_trials(rows: RunRows) -> bool:
    return rows.run.state == RunState.COMPLETE and len(rows.trials) < rows.run.planned_trials


def _refute_claims(found: Findings, best: dict[str, float]) -> None:
    """A bound cannot be recomputed, but it is false if a verified portfolio is better."""
    for problem, scale, bound, where in found.claims:
        known = best.get(problem, math.inf)
        if known < math.inf and not bound - known <= objective_tolerance(known, scale):
            claim = "the problem is infeasible" if bound == math.inf else f"the bound is {bound}"
            found.false.append(
                f"{where}: it claims that {claim}, but a portfolio has the objective {known}"
            )


def _best_known(database: Database, run_id: int) -> dict[str, float]:
    references = references_of(read_run(database, run_id)).references.values()
    return {r.problem.fingerprint: r.objective for r in references if r.objective is not None}


def merge_runs(
    source: Database, target: Database, markets: MarketFinder | None = None
) -> Iterator[tuple[Findings, int]]:
    """Recompute and copy each benchmark run that `target` does not have in full.

    Yields what was found in each run, and its id in `target`.
    """
    markets = markets or MarketFinder([target, source])
    for run in reversed(list_runs(source, NOT_TUNING)):
        known = latest_run(target, schema.runs.c.uid == run.uid)
        is_whole = known is not None and (
            known.state == RunState.COMPLETE
            or count_trials(target, known.id) >= count_trials(source, run.id)
        )
        if known and is_whole and not has_unverified_trials(target, known):
            continue
        rows = read_rows(source, run)
        found = _checked(rows, markets)
        if is_whole and not found.markets:
            continue
        # A bound from another database cannot be checked, so it must not count as a proof.
        for solver in rows.shared[schema.configurations].values():
            solver["built_in"] = False
        if _has_missing_trials(rows):  # so that its tables warn of the missing trials
            rows = replace(rows, run=replace(run, state=RunState.INTERRUPTED))
        run_id = write_rows(target, rows, found.markets, replacing=known)
        if found.claims:
            _refute_claims(found, _best_known(target, run_id))
        yield found, run_id
