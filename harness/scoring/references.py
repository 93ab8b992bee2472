"""The reference of each problem: its best verified portfolio, and whether that is proved."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

from foliobench.model import Form
from foliobench.model.outcome import Status, objective_tolerance
from foliobench.scoring.optima import shipped_evidence
from foliobench.store.best_results import BestResult
from foliobench.store.fronts import FrontRecord
from foliobench.store.records import ProblemRecord, StoredRun, TrialRecord

# The least denominator of a gap, as a share of the objective's scale: a variance can be zero.
_MIN_DENOMINATOR = 1e-6


@dataclass(frozen=True)
class Reference:
    """The best that is known about one problem.

    `feasible` is None while there is neither a portfolio nor a proof that there is none.
    """

    problem: ProblemRecord
    feasible: bool | None
    objective: float | None = None
    variance: float | None = None
    bound: float | None = None
    proved: bool = False
    claimed_by: str | None = None  # a plug-in that says it has proved what nobody else has
    front: FrontRecord | None = None  # the best known, if the problem is a whole frontier

    def gap(self, objective: float) -> float:
        """How much worse the objective is than the reference, as a fraction. A hit has 0."""
        assert self.objective is not None
        scale = self.problem.objective_scale
        excess = objective - self.objective
        if excess <= objective_tolerance(self.objective, scale):
            return 0.0
        # A whole frontier has no one variance: its gap is a share of the hypervolume.
        size = -self.objective if self.variance is None else self.problem.magnitude(self.variance)
        return excess / max(size, _MIN_DENOMINATOR * scale)

    def refutes(self, bound: float | None, infeasible: bool) -> bool:
        """Whether a known portfolio disproves this lower bound, or this claim of infeasibility."""
        if infeasible or bound is None or self.objective is None:
            return infeasible and self.feasible is True
        return bound - self.objective > objective_tolerance(
            self.objective, self.problem.objective_scale
        )

    def contradiction(self, trial: TrialRecord) -> str | None:
        """Why the trial's claim is false, if a verified portfolio shows that it is."""
        if not self.refutes(trial.bound, trial.status == Status.INFEASIBLE):
            return None
        if trial.status == Status.INFEASIBLE:
            source = "a greedy choice gives a" if self.objective is None else "there is a verified"
            return f"the solver claims that the problem is infeasible, but {source} portfolio"
        if self.problem.form is Form.FRONTIER:
            most, known = -(trial.bound or 0.0), -(self.objective or 0.0)
            return (
                f"the solver claims a hypervolume of at most {most:.8g}, but {known:.8g} has been "
                "verified"
            )
        claim = "an optimum" if trial.status == Status.OPTIMAL else "a lower bound"
        return (
            f"the solver claims {claim} of {trial.bound:.8g}, but a verified portfolio has "
            f"{self.objective:.8g}"
        )


@dataclass(frozen=True)
class RunReferences:
    """`discredited` names the plug-ins with a false claim. None of their claims is believed."""

    references: dict[ProblemRecord, Reference]
    discredited: set[str]


def references_of(stored: StoredRun) -> RunReferences:
    by_problem = defaultdict(list)
    for found in stored.best_results:
        by_problem[found.problem_id].append(found)
    problems = dict.fromkeys(trial.problem for trial in stored.trials)
    for problem in problems:
        by_problem[problem.id] += shipped_evidence(problem)
    best = {problem: _best_portfolio(problem, by_problem[problem.id]) for problem in problems}
    discredited = {
        found.witness
        for problem in problems
        for found in by_problem[problem.id]
        if not found.built_in and best[problem].refutes(found.bound, found.infeasible)
    }
    references = {}
    for problem in problems:
        believed = [each for each in by_problem[problem.id] if each.witness not in discredited]
        references[problem] = _with_proof(best[problem], believed)
    return RunReferences(references, discredited)


def _best_portfolio(problem: ProblemRecord, evidence: list[BestResult]) -> Reference:
    found = [each for each in evidence if each.objective is not None]
    if not found:
        return Reference(problem, problem.reachable)
    best = min(found, key=lambda each: (each.objective, each.variance or 0.0))
    # A target out of reach by less than the verifier's tolerance is still out of reach.
    feasible = problem.reachable is not False
    return Reference(
        problem, feasible, objective=best.objective, variance=best.variance, front=best.front
    )


def _with_proof(best: Reference, evidence: list[BestResult]) -> Reference:
    """Adds the best bound that is not refuted. Only a built-in solver's bound is a proof."""
    if best.feasible is False:
        return replace(best, proved=True)
    credible = [each for each in evidence if not best.refutes(each.bound, each.infeasible)]
    bound = max((each.bound for each in credible if each.bound is not None), default=None)
    enough = math.inf
    if best.objective is not None:
        enough = best.objective - objective_tolerance(best.objective, best.problem.objective_scale)
    proofs = [
        each
        for each in credible
        if each.infeasible or (each.bound is not None and each.bound >= enough)
    ]
    proved = any(each.built_in for each in proofs)
    return replace(
        best,
        feasible=False if proved and best.feasible is None else best.feasible,
        bound=bound,
        proved=proved,
        claimed_by=proofs[0].witness if proofs and not proved else None,
    )
