"""What a reader must know about a run with lots or cash."""

from foliobench.scoring.trials import ScoredRun
from foliobench.store.records import RunRecord


def lots_text(run: RunRecord) -> str:
    """Empty without lots or cash."""
    lot, capital, cash = (run.suite.get(key) for key in ("lot", "capital", "max_cash"))
    parts = [
        lot and f"lots of {lot:g}",
        capital and f"whole lots of a capital of {capital:,.15g}",
        cash and f"cash up to {100 * cash:g} %",
    ]
    return ", ".join(filter(None, parts))


def allows_cash(run: ScoredRun) -> bool:
    return any(problem.max_cash for problem in run.references)


def cash_notes(run: ScoredRun) -> list[str]:
    if not allows_cash(run):
        return []
    note = "Portfolios that hold cash can beat the unconstrained frontier, which is fully invested."
    return [note if run.is_of_frontiers else f"{note} So APE, MED and the like are left out."]
