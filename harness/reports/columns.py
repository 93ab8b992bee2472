"""Every column of the leaderboard, defined once for all its layouts and formats."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

from foliobench.errors import InputError
from foliobench.model import Form
from foliobench.model.outcome import Status
from foliobench.reports.table import (
    Column,
    Marked,
    fixed,
    in_percent,
    scientific,
    share,
    significant,
)
from foliobench.scoring.indicators import EQUAL_COUNT
from foliobench.scoring.standings import Standing
from foliobench.scoring.trials import ScoredRun

PARTIAL = "*"
SIGNS = {
    "=": "tied, as times are not compared",
    "≈": "no significant difference from the rank above",
    "?": "too few {point}s to test against the rank above",
    "!": "the test favours it over the rank above, despite its worse mean",
    PARTIAL: "leaves out trials, so is not comparable",
}


@dataclass(frozen=True)
class Field:
    """`name` is what `--show` calls it. A field without one is only in CSV and JSON."""

    column: Column
    value: Callable[[Standing], Any]
    name: str = ""
    meaning: str = ""
    best: Callable[[Iterable[Any]], Any] | None = None  # min or max, if the field can rank
    is_whole: Callable[[Standing], bool] = lambda _: True  # it leaves out no trial
    is_by_seconds: bool = False  # a trial that is cut at a count of evaluations lacks it

    def cells(self, table: Sequence[Standing | None]) -> list[Marked | None]:
        """One for each solver. The best is marked, and so is any that prints the same."""
        values = [each and self.value(each) for each in table]
        whole = [each is not None and self.is_whole(each) for each in table]
        rivals = [
            value
            for each, value, is_whole in zip(table, values, whole, strict=True)
            if each and each.solved and is_whole and value is not None
        ]
        if self.best is max:  # where none hit or proved anything, none is the best
            rivals = [value for value in rivals if value]
        best = None
        if self.best and rivals and sum(value is not None for value in values) > 1:
            best = self.column.text(self.best(rivals))
        cells = []
        for value, is_whole in zip(values, whole, strict=True):
            is_best = is_whole and value in rivals and self.column.text(value) == best
            sign = "" if is_whole else PARTIAL
            cells.append(None if value is None else Marked(value, is_best, sign))
        return cells


def _is_covered(solver: Standing) -> bool:
    return solver.solved == solver.feasible


def _against_frontier(
    column: Column, value: Callable[[Standing], Any], name: str, meaning: str
) -> Field:
    """A portfolio that is not optimal can do better by these, so that none is called the best."""
    return Field(column, value, name, meaning, is_whole=_is_covered, is_by_seconds=True)


# In the order of the CSV, where a new key goes last.
_FIELDS = (
    Field(Column("label"), lambda s: s.configuration.label),
    Field(Column("solver"), lambda s: s.configuration.solver),
    Field(Column("params"), lambda s: s.configuration.params),
    Field(
        Column("ape_percent", "APE %", fixed(3)),
        lambda s: s.ape,
        "ape",
        "mean error from the unconstrained frontier",
        best=min,
        is_whole=lambda s: s.ape_trials == s.feasible,
        is_by_seconds=True,
    ),
    Field(
        Column("ape_spread", "± sd", fixed(3)),
        lambda s: s.ape_spread,
        "sd",
        "standard deviation of the APE over seeds",
        is_by_seconds=True,
    ),
    _against_frontier(
        Column("med", "MED", scientific),
        lambda s: s.med,
        "med",
        "mean distance to the unconstrained frontier",
    ),
    _against_frontier(
        Column("mean_deviation_percent", "dev %", fixed(3)),
        lambda s: s.mean_deviation,
        "dev",
        "Chang et al.'s mean deviation",
    ),
    _against_frontier(
        Column("median_deviation_percent", "median", fixed(3)),
        lambda s: s.median_deviation,
        "median",
        "Chang et al.'s median deviation",
    ),
    Field(
        Column("ae_seconds", "AE s", fixed(3)),
        lambda s: s.ae,
        "ae",
        "total time for each portfolio found",
        is_by_seconds=True,
    ),
    Field(
        Column("coverage_percent", "cover %", share),
        lambda s: in_percent(s.coverage),
        "cover",
        "trials with a portfolio",
        best=max,
    ),
    Field(
        Column("gap_percent", "gap %", fixed(3)),
        lambda s: in_percent(s.gap),
        "gap",
        "mean excess over the {reference}",
        best=min,
        is_whole=_is_covered,
    ),
    Field(
        Column("hit_percent", "hit %", share),
        lambda s: in_percent(s.hit_rate),
        "hit",
        "trials with no gap",
        best=max,
    ),
    Field(Column("points_proved"), lambda s: s.proved),
    Field(
        Column("proofs", "proved", str),
        lambda s: s.proved if s.proves else None,
        "proved",
        "points that it settled",
        best=max,
        is_by_seconds=True,
    ),
    Field(Column("seconds_to_hit"), lambda s: s.time_to_best, is_by_seconds=True),
    Field(
        Column("ert_seconds", "ERT s", significant),
        lambda s: s.expected_time,
        "ert",
        "expected time to a hit (no gap)",
        best=min,
    ),
    Field(
        Column("loss_percent", "loss %", fixed(3)),
        lambda s: in_percent(s.loss),
        "loss",
        "mean gap to the {reference}, 100 % or more for no portfolio",
        best=min,
    ),
    Field(Column("points"), lambda s: s.points),
    Field(Column("trials"), lambda s: s.trials),
    Field(Column("feasible_trials"), lambda s: s.feasible),
    Field(Column("solved_trials"), lambda s: s.solved),
    Field(Column("invalid"), lambda s: s.statuses[Status.INVALID]),
    Field(Column("errors"), lambda s: s.statuses[Status.ERROR]),
    Field(Column("unsupported"), lambda s: s.statuses[Status.UNSUPPORTED]),
    Field(Column("killed"), lambda s: s.killed),
    Field(Column("contradicted"), lambda s: s.contradicted),
    _against_frontier(
        Column("variance_error_percent", "VRE %", fixed(3)),
        lambda s: s.variance_error,
        "vre",
        "Cura's variance of return error",
    ),
    _against_frontier(
        Column("return_error_percent", "MRE %", fixed(3)),
        lambda s: s.return_error,
        "mre",
        "Cura's mean return error",
    ),
    Field(Column("imported"), lambda s: s.configuration.imported),
)

_RISK, _RETURN = partial(scientific, places=2), lambda value: fixed(3)(100 * value)
_HELD_OUT_FIELDS = tuple(
    Field(column, attrgetter(column.key), name, f"mean on the {dates} dates", best, _is_covered)
    for column, name, dates, best in (
        (Column("risk", "risk", _RISK), "risk", "training", min),
        (Column("test_risk", "test risk", _RISK), "test-risk", "held-out", min),
        (Column("mean_return", "return %", _RETURN), "return", "training", None),
        (Column("test_return", "test return %", _RETURN), "test-return", "held-out", None),
    )
)

# Whole frontiers have these too, and some of the others mean something else for them.
_FRONT_FIELDS = (
    Field(
        Column("hypervolume", "HV", fixed(4)),
        lambda s: s.hypervolume,
        "hv",
        "mean hypervolume",
        best=max,
        is_whole=_is_covered,
    ),
    *(
        Field(column, value, name, meaning, best, _is_covered, is_by_seconds=True)
        for column, value, name, meaning, best in (
            (
                Column("gap_best_50_percent", f"best {EQUAL_COUNT} %", fixed(3)),
                lambda s: in_percent(s.equal_count_gap),
                "best50",
                f"the gap if it and the reference keep their best {EQUAL_COUNT}",
                min,
            ),
            (
                Column("igd_plus", "IGD+", scientific),
                lambda s: s.igd_plus,
                "igd",
                "mean distance from the reference",
                min,
            ),
            (
                Column("epsilon", "ε", scientific),
                lambda s: s.epsilon,
                "epsilon",
                "greatest distance from it",
                min,
            ),
            (
                Column("front_size", "size", fixed(0)),
                lambda s: s.front_size,
                "size",
                "portfolios in a front",
                None,
            ),
        )
    ),
)
_FRONT_MEANINGS = {
    "gap": "share of the {reference}'s hypervolume (HV) that all of a front lacks",
    "loss": "share of the {reference}'s hypervolume (HV) that all of a front lacks, "
    "100 % or more for no front",
    "hit": "trials whose curve or front is the reference",
    "ert": "expected effort to find the reference itself",
    "proved": "frontiers that it proved",
    "ae": "total time for each front found",
}
_OF_POINTS_ONLY = ("ape", "sd", "med", "dev", "median", "vre", "mre")
AFTER_FRONT_MEASURES = ("size", "proved", "ert", "hit", "ae")


def fields_of(run: ScoredRun) -> list[Field]:
    """Those that the run has, in the order of the CSV."""
    fields = list(_FIELDS)
    if run.is_tested:
        is_aim = run.stored.run.form is Form.MIN_RISK  # otherwise less risk need not be better
        fields += [each if is_aim else replace(each, best=None) for each in _HELD_OUT_FIELDS]
    if run.budget:
        counted = Column("ert_evaluations", "ERT evaluations", significant)
        fields = [
            replace(each, column=counted, meaning="expected count to a hit (no gap)")
            if each.name == "ert"
            else each
            for each in fields
        ]
    if run.is_of_frontiers:
        fields = [
            replace(each, meaning=_FRONT_MEANINGS.get(each.name, each.meaning))
            for each in (*fields, *_FRONT_FIELDS)
            if each.name not in _OF_POINTS_ONLY
        ]
    return [each for each in fields if not (run.budget and each.is_by_seconds)]


def named(run: ScoredRun, names: Iterable[str]) -> list[Field]:
    """In the order given, without those that the run lacks."""
    known = {each.name: each for each in fields_of(run)}
    return [known[name] for name in names if name in known]


def chosen(run: ScoredRun, text: str) -> list[Field]:
    """From the value of `--show`."""
    valid = sorted(each.name for each in fields_of(run) if each.name)
    names = dict.fromkeys(name.strip().lower() for name in text.split(","))
    for name in names:
        if name not in valid:
            whose = " by evaluations" if run.budget else ""
            raise InputError(
                f"--show: the leaderboard{whose} has no column {name!r}. Choose from "
                f"{', '.join(valid)}, with commas between them"
            )
    return named(run, names)


def deciding(run: ScoredRun, table: Iterable[Standing]) -> list[Field]:
    """What ranks go by, then what explains them. Without misses, the loss is the gap."""
    if run.is_of_frontiers:
        first = ("gap",) if all(map(_is_covered, table)) else ("loss", "cover")
        return named(run, (*first, "best50", "hv", "igd", "epsilon"))
    tested = ["risk", "test-risk"]
    if run.stored.run.form is not Form.MIN_RISK:
        tested += ["return", "test-return"]
    if all(map(_is_covered, table)):
        return named(run, ("gap", *tested, "ert", "hit", "proved"))
    return named(run, ("loss", *tested, "ert", "gap", "cover", "hit", "proved"))


def legend(run: ScoredRun, fields: Iterable[Field], signs: Iterable[str]) -> str:
    """What the columns and the signs in a table mean."""
    is_proved = all(each.proved for each in run.references.values() if each.feasible)
    reference = "proved optimum" if is_proved else "best portfolio known"
    if run.is_of_frontiers:
        reference = "proved frontier" if is_proved else "best known frontier"
    meanings = {each.name: each for each in fields}
    entries = [
        f"{(each.column.heading or '').removesuffix(' %').removesuffix(' s')}: "
        + each.meaning.format(reference=reference)
        for each in meanings.values()
    ]
    if any(each.imported for each in run.stored.configurations):
        entries.append("imported: run elsewhere, so not timed")
    used = set(signs)
    entries += [
        f"{sign}: {meaning.format(point=run.point_noun)}"
        for sign, meaning in SIGNS.items()
        if sign in used
    ]
    return "; ".join(entries) + "."
