"""Several runs as one, on the problems that they all share, so that they are scored together."""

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
    """A run that is named twice counts once. If none is named, this is the latest."""
    ids = dict.fromkeys(find_run(database, each).id for each in wanted or [None])
    parts = [read_run(database, each) for each in ids]
    return parts[0] if len(parts) == 1 else _joined(parts)


def _joined(parts: list[StoredRun]) -> StoredRun:
    shared = set.intersection(*({each.problem.id for each in part.trials} for part in parts))
    if not shared:
        title = title_of([part.run for part in parts])
        raise InputError(f"{title} have no problem in common: {_why_apart(parts)}")
    # The run that loses least describes the shared problems best, so it names and numbers them.
    base = min(parts, key=lambda part: (_lost_points(part, shared), part.run.imported))
    places = _first_places(base)
    labels = [each.label for part in parts for each in part.configurations]
    # A problem's key says nothing of the held-out dates. Gaps can be joined whatever those are.
    firsts = [_first_places(part) for part in parts]
    unlike = {
        places[problem].market.name: None
        for problem in sorted(shared)
        if len({_held_out(each[problem].market) for each in firsts}) > 1
    }
    trials = []
    origins: dict[ConfigurationRecord, RunRecord] = {}
    for part, own_places in zip(parts, firsts, strict=True):
        solvers = {
            each: replace(each, label=f"{each.label} (run {part.run.id})")
            if labels.count(each.label) > 1
            else each
            for each in part.configurations
        }
        origins |= dict.fromkeys(solvers.values(), part.run)
        for trial in part.trials:
            problem = trial.problem.id
            if problem in shared and own_places[problem].place == trial.place:
                at = places[problem]
                moved = trial._replace(market=at.market, point=at.point, problem=at.problem)
                if at.market.name in unlike:
                    moved = moved._replace(test_risk=None, test_return=None)
                trials.append(moved._replace(configuration=solvers[trial.configuration]))
    order = {market: place for place, market in enumerate(base.markets)}
    trials.sort(key=lambda t: (order[t.market], t.point, t.configuration.label, t.seed))
    record = _record(base, parts, trials)
    return StoredRun(record, trials, base.evidence, tuple(parts), origins, tuple(unlike))


def _held_out(market: MarketRecord) -> tuple[str | None, bytes | None]:
    return market.held_out, market.held_out_cash


def _first_places(run: StoredRun) -> dict[int, TrialRecord]:
    """By problem. One that a run poses twice counts once, so that it weighs the same for all."""
    return {trial.problem.id: trial for trial in reversed(run.trials)}


def _lost_points(run: StoredRun, shared: set[int]) -> int:
    """On the markets that stay."""
    markets = {trial.market for trial in run.trials if trial.problem.id in shared}
    return len({trial.place for trial in run.trials if trial.market in markets}) - len(shared)


def _record(base: StoredRun, parts: list[StoredRun], trials: list[TrialRecord]) -> RunRecord:
    """The problems are those of `base`, and the limits those of the first run measured here."""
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


def _why_apart(parts: list[StoredRun]) -> str:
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
                f"{part.run.title} is unverified, and is scored only against itself until "
                "`foliobench merge SOURCE --instance FILE` has checked it"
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
