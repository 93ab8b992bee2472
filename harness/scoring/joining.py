"""Joins several runs into one, on the problems that they share, so that they can be ranked."""

from collections.abc import Sequence
from dataclasses import replace

from foliobench.errors import InputError
from foliobench.options import ConstraintOptions, MandateOptions, keys_of
from foliobench.store.database import Database
from foliobench.store.reader import find_run, read_run
from foliobench.store.records import (
    ConfigurationRecord,
    MarketRecord,
    RunRecord,
    StoredRun,
    TrialRecord,
    title_of,
)
from foliobench.store.schema import RunState


def read_joined(database: Database, wanted: Sequence[str | int | None]) -> StoredRun:
    """Read one or more runs as a single run.

    A run that is named twice counts once. If none is named, this is the latest.
    """
    ids = dict.fromkeys(find_run(database, each).id for each in wanted or [None])
    parts = [read_run(database, each) for each in ids]
    return parts[0] if len(parts) == 1 else _joined(parts)


def _joined(parts: list[StoredRun]) -> StoredRun:
    shared = set.intersection(*({each.problem.id for each in part.trials} for part in parts))
    if not shared:
        title = title_of([part.run for part in parts])
        raise InputError(f"{title} have no problem in common: {_why_nothing_is_shared(parts)}")
    # The names of markets and the numbers of points come from the run that loses fewest points.
    base = min(parts, key=lambda part: (_lost_points(part, shared), part.run.imported))
    base_trials = _first_trials(base)
    labels = [each.label for part in parts for each in part.configurations]
    # A problem's key says nothing of the held-out dates. Gaps can be joined whatever those are.
    firsts = [_first_trials(part) for part in parts]
    unlike = {
        base_trials[problem].market.name: None
        for problem in sorted(shared)
        if len({_held_out(each[problem].market) for each in firsts}) > 1
    }
    trials = []
    origins: dict[ConfigurationRecord, RunRecord] = {}
    for part, own_trials in zip(parts, firsts, strict=True):
        solvers = {
            each: replace(each, label=f"{each.label} (run {part.run.id})")
            if labels.count(each.label) > 1
            else each
            for each in part.configurations
        }
        origins |= dict.fromkeys(solvers.values(), part.run)
        for trial in part.trials:
            problem = trial.problem.id
            if problem in shared and own_trials[problem].place == trial.place:
                at = base_trials[problem]
                moved = trial._replace(market=at.market, point=at.point, problem=at.problem)
                if at.market.name in unlike:
                    moved = moved._replace(test_risk=None, test_return=None)
                trials.append(moved._replace(configuration=solvers[trial.configuration]))
    order = {market: place for place, market in enumerate(base.markets)}
    trials.sort(key=lambda t: (order[t.market], t.point, t.configuration.label, t.seed))
    record = _joined_record(base, parts, trials)
    return StoredRun(
        run=record,
        trials=trials,
        best_results=base.best_results,
        parts=tuple(parts),
        origins=origins,
        unlike_held_out=tuple(unlike),
    )


def _held_out(market: MarketRecord) -> tuple[str | None, bytes | None]:
    return market.held_out, market.held_out_cash


def _first_trials(run: StoredRun) -> dict[int, TrialRecord]:
    """The first trial of each problem, by its id. A problem that a run has twice counts once."""
    return {trial.problem.id: trial for trial in reversed(run.trials)}


def _lost_points(run: StoredRun, shared: set[int]) -> int:
    """How many of the run's points are not shared, on the markets that have a shared point."""
    markets = {trial.market for trial in run.trials if trial.problem.id in shared}
    return len({trial.place for trial in run.trials if trial.market in markets}) - len(shared)


def _joined_record(base: StoredRun, parts: list[StoredRun], trials: list[TrialRecord]) -> RunRecord:
    """It has the problems of `base`, and the limits of the first run that was not imported."""
    sources = tuple(part.run for part in parts)
    timed = next((each for each in sources if not each.imported), base.run)
    limits = {"time_limit": timed.time_limit, "clock": timed.clock}
    suite = {**base.run.suite, **limits, "seeds": max(each.suite["seeds"] for each in sources)}
    if isinstance(given := suite["cardinality"], list):
        counts = {trial.problem.cardinality for trial in trials}
        suite["cardinality"] = [count for count in given if count in counts] or given
    names = {name for trial in trials for name in (trial.market.name, trial.market.title)}
    digests = {
        kind: {name: digest for name, digest in base.run.digests[kind].items() if name in names}
        for kind in base.run.digests.keys() & {"market", "terms"}
    }
    shared = {trial.problem.id for trial in trials}
    is_whole = base.run.state == RunState.COMPLETE and not _lost_points(base, shared)
    return replace(
        base.run,
        suite=suite,
        digests=digests,
        state=next((s.state for s in sources if s.state != RunState.COMPLETE), RunState.COMPLETE),
        sources=sources,
        shared_points=None if is_whole else len(shared),
    )


def _why_nothing_is_shared(parts: list[StoredRun]) -> str:
    def each_has(texts: list[str]) -> str:
        return "; ".join(f"{p.run.title} has {text}" for p, text in zip(parts, texts, strict=True))

    def named(markets: list[MarketRecord]) -> str:
        return ", ".join(dict.fromkeys(market.name for market in markets)) or "no finished trial"

    if not set.intersection(*({market.digest for market in part.markets} for part in parts)):
        markets = each_has([named(part.markets) for part in parts])
        return f"no market has the same numbers in all of them ({markets})"
    for part in parts:
        if part.unverified_warnings:
            return (
                f"{part.run.title} is unverified, so it cannot be compared with other runs. "
                "Verify it with `foliobench merge SOURCE --instance FILE`"
            )
    if len({part.run.form for part in parts}) > 1:
        return f"their forms differ ({each_has([part.run.form.value for part in parts])})"
    rules = (*keys_of(ConstraintOptions), *keys_of(MandateOptions))
    first, *others = (part.run.suite for part in parts)
    if keys := [k for k in rules if any((s.get(k) or 0) != (first.get(k) or 0) for s in others)]:
        return f"their constraints differ, in {', '.join(keys)}"
    advice = "Use the same --points and --span"
    if len({bool(part.run.suite.get("no_target")) for part in parts}) > 1:
        advice = "Give --no-target to all of them or to none"
    if any(part.run.imported for part in parts):
        advice += ", and import weights with a `point` column"
    return f"their levels (targets, caps or risk weights) differ. {advice}"
