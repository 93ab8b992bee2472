"""A run's problems and limits in words, for titles and captions."""

from collections.abc import Mapping
from typing import Any

from foliobench.markets.files.asset_table import MADE_UP
from foliobench.model import Constraints, Form
from foliobench.options import MandateOptions, keys_of
from foliobench.prose import counted, listed
from foliobench.scoring.trials import ScoredRun
from foliobench.store.records import RunRecord
from foliobench.store.schema import RunState

_AIMS = {
    Form.MIN_RISK: "lowest risk",
    Form.MAX_RETURN: "highest return",
    Form.WEIGHTED: "weighted risk and return",
    Form.FRONTIER: "whole frontiers",
}
_WHOLE_SPAN = [0, 1]  # also that of old runs, which stored no span


def constraints_of(run: RunRecord) -> tuple[Constraints, ...]:
    """The limits on the count and the weights, once for each K."""
    given, at_most = run.suite["cardinality"], run.suite["at_most"]
    weights = (run.suite[key] for key in ("min_weight", "max_weight"))
    lower, upper = (tuple(each.values()) if isinstance(each, dict) else each for each in weights)
    return tuple(
        Constraints(count, at_most, lower, upper)
        for count in (given if isinstance(given, list) else [given])
    )


def mandate_text(run: RunRecord) -> str:
    """The rules of the mandate, or nothing if the run has none."""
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


def lots_text(run: RunRecord) -> str:
    """The rules on lots and cash, or nothing if the run has none."""
    lot, capital, cash = (run.suite.get(key) for key in ("lot", "capital", "max_cash"))
    parts = [
        lot and f"lots of {lot:g}",
        capital and f"a capital of {capital:,.2f} in whole lots",
        cash and f"cash up to {100 * cash:g} %",
    ]
    return ", ".join(filter(None, parts))


def constraints_text(run: RunRecord) -> str:
    last = constraints_of(run)[-1]
    weights = "" if _all_have_own_limits(run) else str(last).removeprefix(last.count_text)
    return ", ".join(filter(None, (_counts_text(run) + weights, lots_text(run), mandate_text(run))))


def _counts_text(run: RunRecord) -> str:
    *others, last = constraints_of(run)
    if not others:
        return last.count_text
    counts = ", ".join(str(each.cardinality) for each in others)
    return last.count_text.replace(f" {last.cardinality} ", f" {counts} or {last.cardinality} ", 1)


def span_of(run: RunRecord) -> list[float]:
    return list(run.suite.get("span", _WHOLE_SPAN))


def _is_whole_grid(run: RunRecord) -> bool:
    is_partial = run.shared_points or run.suite.get("no_target")
    return span_of(run) == _WHOLE_SPAN and not is_partial


def is_plain_grid(run: RunRecord) -> bool:
    """Whether it covers the frontier from end to end with no mandate or lots, as papers do."""
    return _is_whole_grid(run) and not mandate_text(run) and not lots_text(run)


def points_text(run: RunRecord) -> str:
    if run.shared_points:
        return f"{counted(run.shared_points, 'shared point')} in all"
    return (
        "no target return" if run.suite.get("no_target") else counted(run.suite["points"], "point")
    )


def _effort(run: RunRecord) -> str:
    """The seeds and the limits. An imported run stores limits too, but none was applied."""
    seeds = sorted({each.suite["seeds"] for each in run.runs})
    text = listed([*map(str, seeds[:-1]), counted(seeds[-1], "seed")], "or")
    if run.imported:
        return f"{text}, imported"
    limits = list(dict.fromkeys(budget(each.suite) for each in run.runs if not each.imported))
    text += f", {' / '.join(limits)} per trial"
    if len(limits) > 1:
        text += ", depending on the run"
    return f"{text} unless imported" if any(each.imported for each in run.runs) else text


def protocol(run: RunRecord) -> str:
    """The aim, the constraints, the points, the seeds and the limits."""
    problems = f"{_AIMS[run.form]} with {constraints_text(run)}"
    if run.form is Form.FRONTIER:
        return f"{problems}; {_effort(run)}"
    points = points_text(run)
    if span_of(run) != _WHOLE_SPAN and not run.shared_points:
        points += " from {:.0%} to {:.0%} of the way up the frontier".format(*span_of(run))
    if own := run.digests.get("terms"):
        whose = "each market" if _all_have_own_limits(run) else ", ".join(own)
        has_target = run.form is Form.MIN_RISK and not run.suite.get("no_target")
        terms = f"{whose} with its own weight limits" + (" and target" if has_target else "")
        points = terms if has_target and _all_have_own_limits(run) else f"{points} ({terms})"
    return f"{problems}; {points}, {_effort(run)}"


def setting(run: ScoredRun) -> str:
    """The protocol, and the count of evaluations at which the trials are cut, if any."""
    return protocol(run.stored.run) + _cut(run)


def brief_setting(run: ScoredRun) -> str:
    """The setting without the limits on weights, or the details of a mandate or a span."""
    record = run.stored.run
    points = counted(max(each.trial.point for each in run.trials), "point")
    if record.state != RunState.COMPLETE:
        points = "up to " + counted(record.suite["points"], "point")
    if record.shared_points or record.suite.get("no_target"):
        points = points_text(record)
    elif not _is_whole_grid(record):
        points += " on part of the frontier"
    rules = _counts_text(record), lots_text(record), mandate_text(record) and "a mandate"
    problems = f"{_AIMS[record.form]} with {listed(filter(None, rules))}"
    effort = _effort(record) if run.is_of_frontiers else f"{points}, {_effort(record)}"
    return f"{problems}; {effort}{_cut(run)}"


def _cut(run: ScoredRun) -> str:
    return f"; each trial's result after {counted(run.budget, 'evaluation')}" if run.budget else ""


def _all_have_own_limits(run: RunRecord) -> bool:
    """Whether every market's file sets its own weight limits."""
    return run.digests.get("terms", {}).keys() == run.digests["market"].keys()


def budget(suite: Mapping[str, Any]) -> str:
    seconds = f"{suite['time_limit']:g} s"
    if suite.get("clock") == "cpu":  # old releases stored no clock
        seconds += " of processor time"
    return f"{suite['evaluations']:,} evaluations or {seconds}" if suite["evaluations"] else seconds


def parameters(params: Mapping[str, object]) -> str:
    return ", ".join(f"{key}={value}" for key, value in params.items())
