"""What a reader must know about the scores of whole frontiers."""

from foliobench.model.front import FRONT_LIMIT
from foliobench.scoring.trials import ScoredRun


def reference(unproved: list[str]) -> str:
    if unproved:
        return f"The reference is only the best known frontier on {'; '.join(unproved)}."
    return "The reference is the proved frontier on every market."


def limit(run: ScoredRun) -> list[str]:
    """Why a solver whose curve is the reference still has a gap."""
    if not any(each.front and each.front.curve for each in run.references.values()):
        return []
    return [f"A front keeps at most {FRONT_LIMIT:,} portfolios, so even the true curve has a gap."]


def warnings(run: ScoredRun) -> list[str]:
    outside = (each for each in run.trials if run.is_of_frontiers and each.reference.objective == 0)
    names = "; ".join(dict.fromkeys(each.trial.market.title for each in outside))
    warning = (
        f"On {names}, no known portfolio is near enough to the unconstrained frontier to have any "
        "hypervolume. Gaps and ranks mean nothing there; IGD+ and ε still do."
    )
    return [warning] if names else []
