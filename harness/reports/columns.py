"""Every column of the leaderboard, defined once for all its layouts and formats."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from foliobench.errors import InputError
from foliobench.model import Form
from foliobench.model.outcome import Status
from foliobench.reports.table import (
    Column,
    Marked,
    fixed,
    in_percent,
    percent,
    scientific,
    share,
    significant,
)
from foliobench.scoring.indicators import EQUAL_COUNT
from foliobench.scoring.ranking import SolverScore
from foliobench.scoring.trials import ScoredRun

PARTIAL = "*"
SIGNS = {
    "=": "= means a tie in gap with the {row} above, as times are not compared.",
    "≈": "≈ means that there is no significant difference from the {row} above.",
    "?": "? means that there are too few {point}s to test against the {row} above.",
    "!": "! means that the test favours it over the {row} above, despite its worse mean.",
    PARTIAL: "* marks a mean that leaves out some trials, so it cannot be compared.",
}


@dataclass(frozen=True)
class LeaderboardField:
    """A column, how to get its value for a solver, and how to explain it.

    `name` is what `--show` calls it, and a field without one is only in CSV and JSON. `meaning`
    completes a sentence that starts with the heading, and should fit one line of a terminal.
    """

    column: Column
    value: Callable[[SolverScore], Any]
    name: str = ""
    meaning: str = ""
    best: Callable[[Iterable[Any]], Any] | None = None  # min or max, if the field can rank
    is_whole: Callable[[SolverScore], bool] = lambda _: True  # it leaves out no trial
    is_by_seconds: bool = False  # a trial that is cut at a count of evaluations lacks it

    def cells(self, table: Sequence[SolverScore | None]) -> list[Marked | None]:
        """A cell for each solver. The best is marked, and so is any that prints the same."""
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


def _is_covered(solver: SolverScore) -> bool:
    return solver.solved == solver.feasible


# These are known only for a trial's last portfolio or front, and leave out trials that have none.
_of_final_result = partial(LeaderboardField, is_whole=_is_covered, is_by_seconds=True)

# MED, the deviations, VRE and MRE have no `best`, since a portfolio that is not optimal can win.
# In the order of the CSV, where a new key goes last.
_FIELDS = (
    LeaderboardField(Column("label"), lambda s: s.configuration.label),
    LeaderboardField(Column("solver"), lambda s: s.configuration.solver),
    LeaderboardField(Column("params"), lambda s: s.configuration.params),
    LeaderboardField(
        Column("ape_percent", "APE %", fixed(3)),
        lambda s: s.ape,
        "ape",
        "is the average percentage error from the unconstrained frontier.",
        best=min,
        is_whole=lambda s: s.ape_trials == s.feasible,
        is_by_seconds=True,
    ),
    LeaderboardField(
        Column("ape_spread", "± sd", fixed(3)),
        lambda s: s.ape_spread,
        "sd",
        "is the standard deviation of the APE over the seeds.",
        is_by_seconds=True,
    ),
    _of_final_result(
        Column("med", "MED", scientific),
        lambda s: s.med,
        "med",
        "is the mean Euclidean distance to the unconstrained frontier.",
    ),
    _of_final_result(
        Column("mean_deviation_percent", "dev %", fixed(3)),
        lambda s: s.mean_deviation,
        "dev",
        "is the mean deviation from the unconstrained frontier (Chang et al.).",
    ),
    _of_final_result(
        Column("median_deviation_percent", "median", fixed(3)),
        lambda s: s.median_deviation,
        "median",
        "is the median deviation from the unconstrained frontier, in %.",
    ),
    LeaderboardField(
        Column("ae_seconds", "AE s", fixed(3)),
        lambda s: s.ae,
        "ae",
        "is the total time in seconds, divided by the number of portfolios found.",
        is_by_seconds=True,
    ),
    LeaderboardField(
        Column("coverage_percent", "cover %", share),
        lambda s: in_percent(s.coverage),
        "cover",
        "is the share of trials that found a valid portfolio.",
        best=max,
    ),
    LeaderboardField(
        Column("gap_percent", "gap %", fixed(3)),
        lambda s: in_percent(s.gap),
        "gap",
        "is how far {falls_short} the {reference}, on average.",
        best=min,
        is_whole=_is_covered,
    ),
    LeaderboardField(
        Column("hit_percent", "hit %", share),
        lambda s: in_percent(s.hit_rate),
        "hit",
        "is the share of trials that reached a gap of 0.",
        best=max,
    ),
    LeaderboardField(Column("points_proved"), lambda s: s.proved),
    LeaderboardField(
        Column("proofs", "proved", str),
        lambda s: s.proved if s.proves else None,
        "proved",
        "counts the points where the solver proved its answer (– for heuristics).",
        best=max,
        is_by_seconds=True,
    ),
    LeaderboardField(Column("seconds_to_hit"), lambda s: s.time_to_best, is_by_seconds=True),
    LeaderboardField(
        Column("ert_seconds", "ERT s", significant),
        lambda s: s.expected_time,
        "ert",
        "is the expected running time in seconds to reach a gap of 0 (– if never).",
        best=min,
    ),
    LeaderboardField(
        Column("loss_percent", "loss %", fixed(3)),
        lambda s: in_percent(s.loss),
        "loss",
        "is the mean gap, where a trial with no portfolio counts as 100 % or more.",
        best=min,
    ),
    LeaderboardField(Column("points"), lambda s: s.points),
    LeaderboardField(Column("trials"), lambda s: s.trials),
    LeaderboardField(Column("feasible_trials"), lambda s: s.feasible),
    LeaderboardField(Column("solved_trials"), lambda s: s.solved),
    LeaderboardField(Column("invalid"), lambda s: s.statuses[Status.INVALID]),
    LeaderboardField(Column("errors"), lambda s: s.statuses[Status.ERROR]),
    LeaderboardField(Column("unsupported"), lambda s: s.statuses[Status.UNSUPPORTED]),
    LeaderboardField(Column("killed"), lambda s: s.killed),
    LeaderboardField(Column("contradicted"), lambda s: s.contradicted),
    _of_final_result(
        Column("variance_error_percent", "VRE %", fixed(3)),
        lambda s: s.variance_error,
        "vre",
        "is the mean error in variance from the unconstrained frontier (Cura).",
    ),
    _of_final_result(
        Column("return_error_percent", "MRE %", fixed(3)),
        lambda s: s.return_error,
        "mre",
        "is the mean error in return from the unconstrained frontier (Cura).",
    ),
    LeaderboardField(Column("imported"), lambda s: s.configuration.imported),
)

_HELD_OUT_FIELDS = (
    LeaderboardField(
        Column("risk", "risk", partial(scientific, places=2)),
        lambda s: s.risk,
        "risk",
        "is the mean risk on the training dates, which the solvers saw.",
        best=min,
        is_whole=_is_covered,
    ),
    LeaderboardField(
        Column("test_risk", "test risk", partial(scientific, places=2)),
        lambda s: s.test_risk,
        "test-risk",
        "is the mean risk of the same weights on the held-out dates.",
        best=min,
        is_whole=_is_covered,
    ),
    LeaderboardField(
        Column("mean_return", "return %", percent(3)),
        lambda s: s.mean_return,
        "return",
        "is the mean return on the training dates, which the solvers saw.",
        is_whole=_is_covered,
    ),
    LeaderboardField(
        Column("test_return", "test return %", percent(3)),
        lambda s: s.test_return,
        "test-return",
        "is the mean return of the same weights on the held-out dates.",
        is_whole=_is_covered,
    ),
)

# Whole frontiers have these too, and some of the others mean something else for them.
_FRONT_FIELDS = (
    LeaderboardField(
        Column("hypervolume", "HV", fixed(4)),
        lambda s: s.hypervolume,
        "hv",
        "is the mean hypervolume: the area of risk and return that a front dominates.",
        best=max,
        is_whole=_is_covered,
    ),
    _of_final_result(
        Column("gap_best_50_percent", f"best {EQUAL_COUNT} %", fixed(3)),
        lambda s: in_percent(s.equal_count_gap),
        "best50",
        f"is the gap if both frontiers keep only their best {EQUAL_COUNT} portfolios.",
        best=min,
    ),
    _of_final_result(
        Column("igd_plus", "IGD+", scientific),
        lambda s: s.igd_plus,
        "igd",
        "is the mean distance from the {reference} to the solver's front.",
        best=min,
    ),
    _of_final_result(
        Column("epsilon", "ε", scientific),
        lambda s: s.epsilon,
        "epsilon",
        "is the greatest distance from the {reference} to the solver's front.",
        best=min,
    ),
    _of_final_result(
        Column("front_size", "size", fixed(0)),
        lambda s: s.front_size,
        "size",
        "is the mean number of portfolios in a front.",
    ),
)
_FRONT_MEANINGS = {
    "gap": "is the share of the {reference}'s hypervolume that a solver misses.",
    "loss": "is the mean gap in hypervolume, where no front counts as 100 % or more.",
    "hit": "is the share of trials that found the {reference} itself.",
    "ert": "is the expected effort to find the {reference} (– if never).",
    "proved": "counts the frontiers that the solver proved (– for heuristics).",
    "ae": "is the total time in seconds, divided by the number of fronts found.",
}
_OF_POINTS_ONLY = ("ape", "sd", "med", "dev", "median", "vre", "mre")


def fields_of(run: ScoredRun) -> list[LeaderboardField]:
    """The fields that the run has, in the order of the CSV."""
    fields = list(_FIELDS)
    if run.is_tested:
        is_aim = run.stored.run.form is Form.MIN_RISK  # otherwise less risk need not be better
        fields += [each if is_aim else replace(each, best=None) for each in _HELD_OUT_FIELDS]
    if run.budget:
        counted = Column("ert_evaluations", "ERT evaluations", significant)
        fields = [
            replace(
                each,
                column=counted,
                meaning="is the expected number needed to reach a gap of 0 (– if never).",
            )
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


def named(run: ScoredRun, names: Iterable[str]) -> list[LeaderboardField]:
    """The fields of those names, in that order. Any that the run does not have is skipped."""
    known = {each.name: each for each in fields_of(run)}
    return [known[name] for name in names if name in known]


def chosen(run: ScoredRun, text: str) -> list[LeaderboardField]:
    """The fields that a value of `--show` names."""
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


def deciding(run: ScoredRun, table: Iterable[SolverScore]) -> list[LeaderboardField]:
    """The field that decides the ranks, and then those that explain them.

    The first is the loss, or the gap if the two are equal because every trial has a portfolio.
    """
    if run.is_of_frontiers:
        first = ("gap",) if all(map(_is_covered, table)) else ("loss", "cover")
        return named(run, (*first, "best50", "hv", "igd", "epsilon"))
    tested = ["risk", "test-risk"]
    if run.stored.run.form is not Form.MIN_RISK:
        tested += ["return", "test-return"]
    if all(map(_is_covered, table)):
        return named(run, ("gap", *tested, "ert", "hit", "proved"))
    return named(run, ("loss", *tested, "ert", "gap", "cover", "hit", "proved"))


def legend(
    run: ScoredRun, fields: Iterable[LeaderboardField], signs: Iterable[str], row: str = "row"
) -> list[str]:
    """A sentence for each column and each sign. `row` is the word for one solver's results."""
    return [*explain_fields(run, fields).values(), *explain_signs(run, signs, row)]


def explain_fields(run: ScoredRun, fields: Iterable[LeaderboardField]) -> dict[str, str]:
    """A sentence for each field, by its name."""
    is_proved = all(each.proved for each in run.references.values() if each.feasible)
    reference = "proved optimum" if is_proved else "best known value"
    if run.is_of_frontiers:
        reference = "proved frontier" if is_proved else "best known frontier"
    falls_short = "a solver falls short of"
    if run.stored.run.form is Form.MIN_RISK:
        is_variance = all(each.risk != "mean-square" for each in run.stored.markets)
        falls_short = f"a solver's {'variance' if is_variance else 'risk'} is above"
    return {
        each.name: f"{each.column.heading} "
        + each.meaning.format(reference=reference, falls_short=falls_short)
        for each in fields
    }


def explain_signs(run: ScoredRun, signs: Iterable[str], row: str = "row") -> list[str]:
    used = set(signs)
    notes = [SIGNS[sign].format(point=run.point_noun, row=row) for sign in SIGNS if sign in used]
    if any(each.imported for each in run.stored.configurations):
        notes.append("An imported solver ran elsewhere, so it has no times (–).")
    return notes
