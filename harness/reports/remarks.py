"""What a reader must know before trusting a run's numbers."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from foliobench.judging.verification import DROPPED
from foliobench.markets.files.asset_table import MADE_UP
from foliobench.model import Constraints, Form
from foliobench.model.outcome import Status
from foliobench.options import MandateOptions, keys_of
from foliobench.reports import front_notes, held_out
from foliobench.reports.contention import contention_warnings
from foliobench.reports.labels import listed
from foliobench.reports.lot_notes import lots_text
from foliobench.scoring.optima import lead_over_shipped
from foliobench.scoring.trials import ScoredRun, ScoredTrial
from foliobench.store.owners import state_of
from foliobench.store.records import RunRecord, StoredRun
from foliobench.store.schema import RunState

_ROUNDING_GAP = 1e-4  # an optimum written with five digits keeps a gap below this
_LONGEST_REASON = 160
_TROUBLES = {
    Status.INVALID: "failed verification",
    Status.ERROR: "ended in an error",
    Status.UNSUPPORTED: "declined",
}


def ranking(run: ScoredRun) -> str:
    then = ", and then by ERT" if run.timed.trials else ""
    return (
        "Ranks go by the mean gap, where a trial with no portfolio counts as 100 % or more"
        f"{then}.{untimed_note(run)} The tests are Wilcoxon's, with Holm's correction, at 5 %."
    )


def untimed_note(run: ScoredRun) -> str:
    """A sentence to append, if the times of some solvers are not compared."""
    untimed = [each.trial.configuration for each in run.trials if not each.is_timed]
    if not untimed:
        return ""
    whose = "An imported solver's times" if all(each.imported for each in untimed) else "Times"
    return f" {whose} are not compared, so an equal gap is a tie."


def untimed_omission(run: ScoredRun) -> str:
    """A sentence to append to a table or a figure that shows only times."""
    is_whole = all(each.is_timed for each in run.trials)
    return "" if is_whole else " Imported solvers are left out, since they were not timed here."


def why_untimed(run: ScoredRun) -> str:
    if run.stored.differences and not run.budget:
        return f"the runs had different {listed(run.stored.differences)}"
    return "imported solvers were not timed here"


def constraints_of(run: RunRecord) -> tuple[Constraints, ...]:
    """One for each K."""
    given, at_most = run.suite["cardinality"], run.suite["at_most"]
    weights = (run.suite[key] for key in ("min_weight", "max_weight"))
    lower, upper = (tuple(each.values()) if isinstance(each, dict) else each for each in weights)
    return tuple(
        Constraints(count, at_most, lower, upper)
        for count in (given if isinstance(given, list) else [given])
    )


def mandate_text(run: RunRecord) -> str:
    """Empty without one."""
    own = {key: run.suite.get(key) for key in keys_of(MandateOptions)}
    table = own["assets"] if isinstance(own["assets"], str) else "a table"
    rules = [
        *(own["limits"] or ()),
        *(f"{key} {', '.join(own[key] or ())}" for key in ("hold", "exclude") if own[key]),
        own["min_cardinality"] and f"at least {own['min_cardinality']} assets",
        own["cost"]
        and ("costs by asset" if isinstance(own["cost"], dict) else f"a cost of {own['cost']:g}"),
        own["horizon"] and (own["cost"] or own["assets"]) and f"a horizon of {own['horizon']:g}",
        own["max_turnover"] is not None and f"turnover <= {own['max_turnover']:g}",
        own["assets"]
        and ("made-up sectors and holdings" if table == MADE_UP else f"assets as in {table}"),
    ]
    return ", ".join(str(rule) for rule in rules if rule)


def constraints_text(run: RunRecord) -> str:
    last = constraints_of(run)[-1]
    weights = "" if _all_bring_terms(run) else str(last).removeprefix(last.count_text)
    return ", ".join(filter(None, (_counts_text(run) + weights, lots_text(run), mandate_text(run))))


def _counts_text(run: RunRecord) -> str:
    *others, last = constraints_of(run)
    if not others:
        return last.count_text
    counts = ", ".join(str(each.cardinality) for each in others)
    return last.count_text.replace(f" {last.cardinality} ", f" {counts} or {last.cardinality} ", 1)


def is_whole_grid(run: RunRecord) -> bool:
    is_partial = run.shared_points or run.suite.get("no_target")
    return list(run.suite.get("span", (0, 1))) == [0, 1] and not is_partial


def is_plain_grid(run: RunRecord) -> bool:
    """As in published tables."""
    return is_whole_grid(run) and not mandate_text(run) and not lots_text(run)


def points_text(run: RunRecord) -> str:
    if run.shared_points:
        return f"{counted(run.shared_points, 'shared point')} in all"
    return "no target" if run.suite.get("no_target") else counted(run.suite["points"], "point")


def _effort(run: RunRecord) -> str:
    """The seeds and the limits. Those that an imported run stores were never applied."""
    seeds = sorted({each.suite["seeds"] for each in run.runs})
    text = listed([*map(str, seeds[:-1]), counted(seeds[-1], "seed")], "or")
    if run.imported:
        return f"{text}, imported"
    limits = list(dict.fromkeys(budget(each.suite) for each in run.runs if not each.imported))
    text += f", {' / '.join(limits)} a trial"
    if len(limits) > 1:
        text += ", depending on the run"
    return f"{text} unless imported" if any(each.imported for each in run.runs) else text


def protocol(run: RunRecord) -> str:
    if run.form is Form.FRONTIER:
        return f"whole frontiers, {constraints_text(run)}; {_effort(run)}"
    points = points_text(run)
    if list(run.suite.get("span", (0, 1))) != [0, 1] and not run.shared_points:
        points += " from {:.0%} to {:.0%} of the way up the frontier".format(*run.suite["span"])
    if own := run.digests.get("terms"):
        whose = "each market" if _all_bring_terms(run) else ", ".join(own)
        has_target = run.form is Form.MIN_RISK and not run.suite.get("no_target")
        terms = f"{whose} with its own weight limits" + " and target" * has_target
        points = terms if has_target and _all_bring_terms(run) else f"{points} ({terms})"
    return f"{run.form.value}, {constraints_text(run)}; {points}, {_effort(run)}"


def setting(run: ScoredRun) -> str:
    return protocol(run.stored.run) + _cut(run)


def brief_setting(run: ScoredRun) -> str:
    """Without the limits on weights, and without the details of a mandate or a span."""
    record = run.stored.run
    points = counted(max(each.trial.point for each in run.trials), "point")
    if record.state != RunState.COMPLETE:
        points = "up to " + counted(record.suite["points"], "point")
    if record.shared_points or record.suite.get("no_target"):
        points = points_text(record)
    elif not is_whole_grid(record):
        points += " on part of the frontier"
    rules = _counts_text(record), lots_text(record), mandate_text(record) and "a mandate"
    form, points = ("whole frontiers", "") if run.is_of_frontiers else (record.form, f"{points}, ")
    return f"{form}, {', '.join(filter(None, rules))}; {points}{_effort(record)}{_cut(run)}"


def _cut(run: ScoredRun) -> str:
    return f"; all cut at {counted(run.budget, 'evaluation')}" if run.budget else ""


def _all_bring_terms(run: RunRecord) -> bool:
    return run.digests.get("terms", {}).keys() == run.digests["market"].keys()


def budget(suite: Mapping[str, Any]) -> str:
    seconds = f"{suite['time_limit']:g} s"
    if suite.get("clock") == "cpu":  # old releases stored no clock
        seconds += " of processor time"
    return f"{suite['evaluations']:,} evaluations or {seconds}" if suite["evaluations"] else seconds


def parameters(params: Mapping[str, object]) -> str:
    return ", ".join(f"{key}={value}" for key, value in params.items())


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def warnings(run: ScoredRun) -> list[str]:
    stored = run.stored
    found = stored.unverified_warnings + _unshared_warnings(stored)
    for part in stored.parts or [stored]:
        if (record := part.run).state != RunState.COMPLETE:
            state = "has not ended" if state_of(record) == RunState.RUNNING else "was interrupted"
            name = f"Run {record.id}" if stored.parts else "This run"
            found.append(
                f"{name} {state}: it has {len(part.trials):,} of its "
                f"{record.planned_trials:,} trials."
            )
    if run.left_out:
        within = " within the budget" if any(each.imported for each in stored.run.runs) else ""
        found.append(
            f"Left out, having no count of evaluations{within}: {', '.join(run.left_out)}."
        )
    if run.held_back_by:
        found.append(
            f"All are cut at {run.budget:,} evaluations, where the clock stopped a trial of "
            f"{run.held_back_by}. That may be too few for the others to get going."
        )
    if stored.differences and not run.budget:
        found.append(
            f"These runs had different {listed(stored.differences)}, so their times are not "
            "compared. A solver that was allowed more work may have a smaller gap for that reason."
        )
    elif len(stored.cpus) > 1 and not stored.differences:
        found.append(f"Its times come from different CPUs: {'; '.join(sorted(stored.cpus))}.")
    found += contention_warnings(run) + front_notes.warnings(run) + _rounding_warnings(run)
    found += held_out.warnings(run)
    troubles = defaultdict(list)
    for scored in run.trials:
        for trouble, reason in _troubles(scored):
            troubles[scored.trial.configuration.label, trouble].append((scored.trial, reason))
    for (label, trouble), cases in sorted(troubles.items()):
        first, reason = cases[0]
        reason = (reason or "").partition("\n")[0]
        if len(reason) > _LONGEST_REASON:
            reason = reason[:_LONGEST_REASON] + "…"
        point = "" if run.is_of_frontiers else f" point {first.point}"
        example = f"{first.market.name}{point}" + (f": {reason}" if reason else "")
        found.append(f"{label}: {counted(len(cases), 'trial')} {trouble} (first at {example}).")
    return found


def _rounding_warnings(run: ScoredRun) -> list[str]:
    """An imported portfolio has a message only if its file's rounding had to be undone."""
    rounded = {s.trial.configuration for s in run.trials if s.trial.message and s.gap is not None}
    near = (s.trial.configuration for s in run.trials if s.gap and s.gap < _ROUNDING_GAP)
    counts = Counter(each.label for each in near if each.imported and each in rounded)
    return [
        f"{label}: its rounded weights may explain {counted(count, 'gap')} under "
        f"{100 * _ROUNDING_GAP:g} %, which hit %, ranks and tests count against it. Import "
        "weights with more digits."
        for label, count in counts.items()
    ]


def _unshared_warnings(joined: StoredRun) -> list[str]:
    shared, clauses = {trial.problem.id for trial in joined.trials}, []
    for part in joined.parts:
        if lost := {trial.place for trial in part.trials if trial.problem.id not in shared}:
            markets = {market for market, _ in lost}
            names = dict.fromkeys(each.name for each in part.markets if each in markets)
            total = counted(len({trial.place for trial in part.trials}), "point")
            clauses.append(
                f"{len(lost):,} of the {total} of {part.run.title}, on {listed([*names])}"
            )
    return [f"Left out, since not every run has them: {'; '.join(clauses)}."] if clauses else []


def _troubles(scored: ScoredTrial) -> list[tuple[str, str | None]]:
    trial = scored.trial
    found: list[tuple[str, str | None]] = []
    if scored.contradiction:
        found.append(("contradicted", scored.contradiction))
    if trouble := _TROUBLES.get(Status(trial.status)):
        found.append((trouble, trial.message or ""))
    if trial.status == Status.NO_SOLUTION and trial.message and not trial.killed:
        when = "" if trial.configuration.imported else " in time"
        if when or scored.reference.feasible is not False:  # a file cannot say that there is none
            found.append((f"had no portfolio{when}", trial.message))
    if trial.objective is not None and DROPPED in (trial.message or ""):
        found.append(("reported invalid portfolios", trial.message))
    if trial.killed:
        found.append(("killed for overrunning the limit", trial.message))
    if (trial.cpu_seconds or 0) > 1.25 * trial.seconds + 0.05:
        usage = f"{trial.cpu_seconds:.2f} s of processor time in {trial.seconds:.2f} s"
        found.append(("used more than one core", usage))
    return found


def reference_note(run: ScoredRun, by_market: bool = True) -> str:
    """Says where the gap is to a proved optimum, and where only to the best portfolio known."""
    points = {(each.trial.market, each.trial.point): each.reference for each in run.trials}
    feasible = {point: known for point, known in points.items() if known.feasible}
    markets = [market for (market, _), known in feasible.items() if not known.proved]
    is_single = run.stored.run.suite.get("no_target")  # then each K would be listed with a 1
    unproved = Counter(market.name if is_single else market.title for market in markets)
    total = counted(len(feasible), "feasible point")
    if not feasible:
        note = "No point is known to be feasible."
    elif run.is_of_frontiers:
        note = " ".join([front_notes.reference(list(unproved)), *front_notes.limit(run)])
    elif unproved.total() == len(feasible):
        note = "No optimum is proved: gap and hit are only to the best portfolio known."
    elif unproved:
        places = "; ".join(f"{count} on {title}" for title, count in unproved.items())
        note = (
            f"Gap and hit are to the proved optimum at {len(feasible) - unproved.total():,} of "
            f"{total}, and only to the best portfolio known at the rest"
        )
        note += f" ({places})." if by_market else "."
    else:
        note = f"Gap and hit are to the proved optimum at every feasible point ({len(feasible):,})."
    if run.stored.run.form in (Form.MAX_RETURN, Form.WEIGHTED):
        note += " In a gap, return is measured against the market's largest absolute mean."
    if unknown := sum(known.feasible is None for known in points.values()):
        note += (
            f" Left out, with neither a portfolio nor a proof: {counted(unknown, run.point_noun)}."
        )
    claims = Counter(each.claimed_by for each in points.values() if each.claimed_by)
    for witness, count in claims.items():
        note += (
            f" {witness} claims to have proved {counted(count, run.point_noun)} more, unchecked."
        )
    return note


def new_records(run: ScoredRun) -> dict[tuple[str, int], tuple[float, str]]:
    """Where the run beat the best known portfolio that foliobench ships: by how much, and who."""
    records: dict[tuple[str, int], tuple[float, str]] = {}
    for each in run.trials:
        trial = each.trial
        if margin := lead_over_shipped(trial):
            place = trial.market.title, trial.point
            records[place] = max(records.get(place, (0.0, "")), (margin, trial.configuration.label))
    return records


def record_notes(run: ScoredRun) -> list[str]:
    records = new_records(run)
    places = "; ".join(
        f"{title}, point {point}, by {100 * margin:.3g} % ({label})"
        for (title, point), (margin, label) in records.items()
    )
    return [f"New best known portfolios, better than those shipped: {places}."] if records else []


def undefined_ape_notes(run: ScoredRun) -> list[str]:
    points = {
        (each.trial.market, each.trial.point)
        for each in run.trials
        if each.gap is not None and each.measures.error is None and not each.trial.problem.max_cash
    }
    reason = (
        "where the unconstrained risk is zero or nearly so, and a percentage of it means nothing"
    )
    return [f"APE leaves out {counted(len(points), 'point')} {reason}."] if points else []
