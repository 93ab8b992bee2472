"""Notes under a run's tables: what the gaps are measured against, and how ranks are decided."""

from collections import Counter

from foliobench.model import Form
from foliobench.model.front import FRONT_LIMIT
from foliobench.prose import counted, listed, sentences
from foliobench.scoring.optima import lead_over_shipped
from foliobench.scoring.trials import ScoredRun


def ranking(run: ScoredRun) -> str:
    return sentences(
        "Solvers are ranked by their mean gap, in which a trial with no portfolio counts as 100 % "
        "or more.",
        "The expected time to reach a gap of 0 (ERT) breaks ties." if run.timed.trials else "",
        untimed_ties(run),
        "Differences are tested at the 5 % level, by Wilcoxon's signed-rank test with Holm's "
        "correction. A rank with no mark is significantly worse than the one before it.",
    )


def untimed_ties(run: ScoredRun) -> str:
    """Empty if the times of all solvers are compared."""
    untimed = [each.trial.configuration for each in run.trials if not each.is_timed]
    if not untimed:
        return ""
    whose = "An imported solver's times" if all(each.imported for each in untimed) else "Times"
    return f"{whose} are not compared, so an equal gap is a tie."


def untimed_omission(run: ScoredRun) -> str:
    """For a table or a figure that shows only times. Empty if it has every solver."""
    if all(each.is_timed for each in run.trials):
        return ""
    return "Imported solvers are left out, since they were not timed here."


def why_untimed(run: ScoredRun) -> str:
    if run.stored.differences and not run.budget:
        return f"the runs had different {listed(run.stored.differences)}"
    return "imported solvers were not timed here"


def reference_note(run: ScoredRun, by_market: bool = True) -> str:
    """Says where the gap is to a proved optimum, and where only to the best portfolio known."""
    points = {(each.trial.market, each.trial.point): each.reference for each in run.trials}
    feasible = {point: known for point, known in points.items() if known.feasible}
    markets = [market for (market, _), known in feasible.items() if not known.proved]
    is_single = run.stored.run.suite.get("no_target")  # then each K would be listed with a 1
    unproved = Counter(market.name if is_single else market.title for market in markets)
    if not feasible:
        notes = ["No point is known to be feasible."]
    elif run.is_of_frontiers:
        notes = [
            f"The reference is only the best known frontier on {'; '.join(unproved)}."
            if unproved
            else "The reference is the proved frontier on every market.",
            *front_limit_notes(run),
        ]
    elif unproved.total() == len(feasible):
        notes = ["No optimum is proved, so gaps and hits refer only to the best portfolio known."]
    elif unproved:
        places = "; ".join(f"{count} on {title}" for title, count in unproved.items())
        notes = [
            f"Gaps and hits refer to the proved optimum at {len(feasible) - unproved.total():,} of "
            f"{counted(len(feasible), 'feasible point')}. At the others they refer only to the "
            "best portfolio known" + (f" ({places})." if by_market else ".")
        ]
    else:
        notes = [
            "Gaps and hits refer to the proved optimum at every feasible point "
            f"({len(feasible):,} in all)."
        ]
    if run.stored.run.form in (Form.MAX_RETURN, Form.WEIGHTED):
        notes.append(
            "A return can be zero, so a gap in return is measured as a share of the largest "
            "absolute mean return of any asset."
        )
    if unknown := sum(known.feasible is None for known in points.values()):
        notes.append(
            f"The scores leave out {counted(unknown, run.point_noun)} where no solver found a "
            "portfolio or proved that there is none."
        )
    claims = Counter(each.claimed_by for each in points.values() if each.claimed_by)
    notes += [
        f"{solver} claims to have proved {counted(count, run.point_noun)} more, but foliobench "
        "cannot check that."
        for solver, count in claims.items()
    ]
    return sentences(*notes)


def front_limit_notes(run: ScoredRun) -> list[str]:
    """Says why a solver whose curve is the reference still has a gap."""
    if not any(each.front and each.front.curve for each in run.references.values()):
        return []
    return [f"A front keeps at most {FRONT_LIMIT:,} portfolios, so even the true curve has a gap."]


def new_records(run: ScoredRun) -> dict[tuple[str, int], tuple[float, str]]:
    """The margin and the solver at each point where the run beat the shipped best portfolio."""
    records: dict[tuple[str, int], tuple[float, str]] = {}
    for each in run.trials:
        trial = each.trial
        if margin := lead_over_shipped(trial):
            point = trial.market.title, trial.point
            records[point] = max(records.get(point, (0.0, "")), (margin, trial.configuration.label))
    return records


def record_notes(run: ScoredRun) -> list[str]:
    places = "; ".join(
        f"{title}, point {point}, by {100 * margin:.3g} % ({label})"
        for (title, point), (margin, label) in new_records(run).items()
    )
    note = f"This run beat the best known portfolios that come with foliobench on {places}."
    return [note] if places else []


def undefined_ape_notes(run: ScoredRun) -> list[str]:
    points = {
        (each.trial.market, each.trial.point)
        for each in run.trials
        if each.gap is not None and each.measures.error is None and not each.trial.problem.max_cash
    }
    note = (
        f"APE leaves out {counted(len(points), 'point')} where the unconstrained risk is zero or "
        "nearly zero, because a percentage of it would mean nothing."
    )
    return [note] if points else []


def allows_cash(run: ScoredRun) -> bool:
    return any(problem.max_cash for problem in run.references)


def cash_notes(run: ScoredRun) -> list[str]:
    if not allows_cash(run):
        return []
    note = "Portfolios that hold cash can beat the unconstrained frontier, which is fully invested."
    if not run.is_of_frontiers:
        note += " The measures that compare with it, such as APE and MED, are therefore left out."
    return [note]
