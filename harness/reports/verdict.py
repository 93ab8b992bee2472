"""Who wins a run, by how much and how surely: in a sentence or two, or as signs beside ranks."""

from collections.abc import Callable, Mapping
from statistics import median

from foliobench.prose import counted, listed
from foliobench.reports.labels import shown_name
from foliobench.reports.table import LEAST_P, fixed, significant
from foliobench.scoring.pairwise import PairComparison, compare_all_pairs, ranked
from foliobench.scoring.ranking import SolverScore, rank_solvers
from foliobench.scoring.trials import ScoredRun

_Namer = Callable[[SolverScore], str]
_MOST_NAMED = 2  # more solvers than this are counted, so that a sentence stays short


def verdict(run: ScoredRun, names: Mapping[str, str] | None = None) -> str:
    """Says who wins over all markets, by the ranks and the tests. `names` replace the labels."""

    def name(solver: SolverScore) -> str:
        return names[solver.configuration.label] if names else shown_name(solver.configuration)

    table = rank_solvers(run.trials)
    contenders = ranked(table)
    if not any(each.feasible for each in table):
        return "No point is known to be feasible, so no solver is ranked."
    if not contenders:
        within = f" within {counted(run.budget, 'evaluation')}" if run.budget else ""
        return f"No solver found a verified portfolio{within}, so none is ranked."
    best = contenders[0]
    if len(contenders) == 1:
        text = _alone(best, name(best), run.point_noun, has_rivals=len(table) > 1)
    elif contenders[1].rank == best.rank:
        text = _tie([name(each) for each in contenders if each.rank == best.rank], best)
    else:
        text = _contest(
            [d for d in compare_all_pairs(table, run.unit) if d.first is best], name, run
        )
    return f"At {counted(run.budget, 'evaluation')}, {text}" if run.budget else text


def rank_marks(table: list[SolverScore], unit: str) -> list[str]:
    """For each solver, what the tests say of it and the one ranked just above."""
    first_at = {each.rank: each for each in reversed(table)}
    marks = {}
    for pair in compare_all_pairs(
        table, unit
    ):  # in order of rank, so that the nearest above comes last
        if pair.first is first_at[pair.first.rank]:
            is_tie = pair.first.rank == pair.second.rank
            marks[pair.second.configuration] = "=" if is_tie else _mark(pair)
    return [marks.get(each.configuration, "") for each in table]


def _mark(pair: PairComparison) -> str:
    if pair.winner is not None:
        return "" if pair.winner is pair.first else "!"
    return "≈" if pair.is_testable else "?"


def _alone(best: SolverScore, name: str, noun: str, has_rivals: bool) -> str:
    role = "the only solver that found a portfolio" if has_rivals else "the only solver"
    text = f"{name} is {role}, so there is nothing to test. Its mean gap is {_percent(best.gap)}"
    if best.solved < best.feasible:
        return (
            f"{text}, but it found a portfolio in only {best.solved:,} of {best.feasible:,} trials."
        )
    return f"{text} over {counted(len(best.results), noun)}."


def _tie(names: list[str], best: SolverScore) -> str:
    if len(names) > _MOST_NAMED + 1:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} others"]
    return (
        f"{listed(names)} tie for first place, with a {_measure(best)} of {_percent(best.loss)}. "
        "Their times cannot be compared."
    )


def _contest(own: list[PairComparison], name: _Namer, run: ScoredRun) -> str:
    """`own` has the first-ranked solver's comparison with each other one, in order of rank."""
    closest, first = own[0], name(own[0].first)
    margin = _margin(closest, name)
    points = counted(len(closest.loss_differences), run.point_noun)
    if lost := [each for each in own if each.winner is each.second]:
        return (
            f"{first} ranks first, with {margin}. There is no clear winner, because point by point "
            f"the test favours {_some(lost, name, 'and')} ({_p(lost)})."
        )
    is_tie = closest.first.loss == closest.second.loss
    first_by = "ranks first on speed" if is_tie else "ranks first"
    undecided = [each for each in own if each.winner is None]
    if not undecided:
        rivals = "every other solver" if len(own) > 1 else name(closest.second)
        if any(each.by == "time" for each in own[1:]):
            rivals += ", on gap or on speed,"
        if closest.by == "gap":
            return f"{first} wins, with {margin}. It beats {rivals} over {points} ({_p(own)})."
        ratio = significant(_speed_ratio(closest))
        speed = "as fast" if run.unit == "s" else "as fast in evaluations"
        rivals = "each rival on gap or on speed" if len(own) > 1 else "that solver"
        return (
            f"{first} wins on speed only, with {margin}. Where those two tie, it is typically "
            f"{ratio} times {speed}. It beats {rivals} over {points} ({_p(own)})."
        )
    if not any(each.is_testable for each in undecided):
        are = "is" if len(closest.loss_differences) == 1 else "are"
        caveat = f"{points} {are} too few to name a winner"
        return f"{first} {first_by}, with {margin}. {_lead(own, name, run.point_noun)} {caveat}."
    return (
        f"{first} {first_by}, with {margin}. There is no clear winner: over {points}, it is "
        f"not significantly better than {_some(undecided, name, 'or')}."
    )


def _lead(own: list[PairComparison], name: _Namer, noun: str) -> str:
    """Opens the sentence on too few points, naming any rivals that are behind at all of them."""
    count = len(own[0].loss_differences)
    behind = [
        each
        for each in own
        if (each.loss_differences > 0).sum() == len(each.loss_differences) == count
    ]
    if count < 2 or not behind:
        return "But"
    rivals = "all others" if len(behind) == len(own) > 1 else _some(behind, name, "and")
    return f"It is ahead of {rivals} on every {noun}, but"


def _measure(*solvers: SolverScore) -> str:
    """The leaderboard's name for what ranks them. It is the loss if a trial had no portfolio."""
    return "mean loss" if any(each.solved < each.feasible for each in solvers) else "mean gap"


def _margin(pair: PairComparison, name: _Namer) -> str:
    first, second = pair.first, pair.second
    measure = _measure(first, second)
    if _percent(first.loss) == _percent(second.loss):
        same = "the same" if first.loss == second.loss else "about the same"
        return f"{same} {measure} as {name(second)}, {_percent(first.loss)}"
    return (
        f"a {measure} of {_percent(first.loss)} against {_percent(second.loss)} for {name(second)}"
    )


def _speed_ratio(pair: PairComparison) -> float:
    """The median, over the points where the losses tie, of the second's time over the first's."""
    results = pair.second.results
    shared = [(own, results[at]) for at, own in pair.first.results.items() if at in results]
    ratios = [
        other.time / own.time
        for (own, other), difference in zip(shared, pair.loss_differences, strict=True)
        if difference == 0 and own.time and other.time is not None
    ]
    return median(ratios) if ratios else float("inf")


def _some(found: list[PairComparison], name: _Namer, conjunction: str) -> str:
    names = [name(each.second) for each in found]
    if len(names) > _MOST_NAMED:
        return f"{names[0]} {conjunction} {len(names) - 1} others"
    return listed(names, conjunction)


def _p(found: list[PairComparison]) -> str:
    """The largest of the comparisons' corrected p-values."""
    largest = max(each.adjusted_p or 0.0 for each in found)
    if largest < LEAST_P:
        return f"p < {LEAST_P}"
    return f"p {'≤' if len(found) > 1 else '='} {largest:.3f}"


def _percent(fraction: float | None) -> str:
    """In percent, with as many digits as the table shows."""
    text = fixed(3)(100 * fraction) if fraction else "0"
    return f"{text.replace('<.', 'under 0.')} %"
