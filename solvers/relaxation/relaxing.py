"""Uses of the relaxation outside the tree: a start for searches, and the choice of the diagonal."""

import math
from dataclasses import replace

import numpy as np

from foliobench.model import Floats, Integers, Mandate
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.groups import KernelGroup
from foliobench.solvers.relaxation.bounds import HoldingCosts, bound_node
from foliobench.solvers.relaxation.diagonal import LIFT, DiagonalSplit
from foliobench.solvers.relaxation.node import IN, LINEAR, OPEN, Node
from foliobench.solvers.relaxation.subproblem import Subproblem
from foliobench.solvers.slave.allocation import MANDATED_SLAVE, tiny_problem
from foliobench.solvers.slave.block import MAX_RETURN
from foliobench.solvers.slave.scaling import ScaledProblem, scale
from foliobench.solvers.slave.tolerances import TINY

# These values were chosen by trial. They change the strength of a bound, but never its validity.
_STEPS_PER_ROUND = 2  # Newton steps on the diagonal, before the relaxation is solved again
_HINT_ROUNDS = 10  # another solver cannot improve the diagonal later, so it gets more rounds
_SPENT_SHARE = 0.7  # of an unheld asset's reduced cost; the rest keeps it out of the relaxation
_MOST_CONCAVE = 100.0  # the limit on −d, for assets whose maximum weight is tiny
_BLEND = 0.4  # the share of each new gradient in the weights, which would oscillate otherwise
_EVEN_SHARE = 0.05  # of the weights goes evenly to all open assets, since any may enter later
_BISECTIONS = 10  # for the return at a variance cap; a start needs no more than three digits
_SECONDS_PER_CUBE = 2e-10  # factoring and inverting take about this times the size cubed
_FULL_TOLERANCE = 1e-7  # the share of the gap that is left when a relaxation is solved in full


def relaxed_weights(problem: ScaledProblem, deadline: float) -> Floats:
    return relaxed_node(problem, deadline).weights


def relaxed_node(problem: ScaledProblem, deadline: float) -> Node:
    """The optimum with no limit on the count and no minimum weights, as far as time allows."""
    size, rules = len(problem.means), problem.rules
    # Without minimum weights, the only rules on counts that still matter are those that bar assets.
    barred = (rules.count_bounds == 0) & (rules.counts >= 0).all(axis=1)
    uncounted = rules._replace(counts=rules.counts[barred], count_bounds=rules.count_bounds[barred])
    loose = replace(
        Subproblem.whole(problem._replace(rules=uncounted)),
        lower=np.zeros(size),
        max_count=size,
        at_most=True,
    )
    node, costs = loose.as_node()
    solve_relaxation(node, costs, math.inf, deadline)
    if problem.form == MAX_RETURN:
        within, beyond = float(problem.means @ node.weights), float(problem.means.max())
        for _ in range(_BISECTIONS):
            target = node.state.target = (within + beyond) / 2
            reached = solve_relaxation(node, costs, math.inf, deadline) < math.inf
            fits = reached and node.weights @ node.product[:size] - LIFT <= problem.level
            within, beyond = (target, beyond) if fits else (within, target)
    return node


def strengthened(part: Subproblem, deadline: float, rounds: int, signed: bool = True) -> Subproblem:
    """The subproblem with a diagonal chosen for its own relaxation. If `signed`, d may be below 0.

    The bound's gradient in d_i is x_i² (1/z_i − 1). Each round blends that gradient into the
    weights of the `DiagonalSplit`, and takes a few of its steps.
    """
    size = len(part.assets)
    # A step factors and inverts; it cannot be interrupted, so it starts only if it should fit.
    step_seconds = _SECONDS_PER_CUBE * size**3
    if now() + 2 * step_seconds > deadline:
        return part
    matrix = part.lifted_covariance()
    floor = _lowest_diagonal(part, deadline) if signed else np.zeros(size)
    matrix[np.diag_indices(size)] -= floor
    split = DiagonalSplit(matrix)
    if not split.is_definite:
        return part
    even, weights = _EVEN_SHARE * (part.decided == OPEN) / size, None
    for _ in range(rounds):
        node, costs = replace(part, diagonal=floor + split.diagonal).as_node()
        solve_relaxation(node, costs, part.ceiling, deadline)
        part = replace(part, weights=node.weights, count_price=node.state.count_price)
        gradient = np.where(node.piece == LINEAR, node.weights * (node.knee - node.weights), 0.0)
        gradient /= max(gradient.sum(), TINY)
        weights = gradient if weights is None else weights + _BLEND * (gradient - weights)
        for _ in range(_STEPS_PER_ROUND):
            if now() + step_seconds > deadline:
                return replace(part, diagonal=floor + split.diagonal)
            split.improve(weights + even)
    return replace(part, diagonal=floor + split.diagonal)


def _lowest_diagonal(part: Subproblem, deadline: float) -> Floats:
    """A negative d for the assets that the relaxation leaves out, which lets the others' d grow.

    For an asset with reduced cost g, a d of −g/δ would just bring it in. So narrower weight limits
    allow a lower d. Once most assets have a negative d, even a singular covariance allows a
    positive d for the rest.
    """
    node, costs = part.as_node()
    solve_relaxation(node, costs, part.ceiling, deadline)
    gain = node.state.return_price + node.model.reward
    reduced = (
        2 * node.product[: len(part.assets)] - node.state.budget_price - gain * node.model.means
    )
    reduced += node.model.side_costs
    unlikely = (node.weights == 0) & (part.decided == OPEN) & (reduced > 0)
    concavity = _SPENT_SHARE * reduced / (part.on_risk * part.upper + TINY)
    return -np.where(unlikely, np.minimum(concavity, _MOST_CONCAVE), 0.0)


def formulation_hints(problem: ScaledProblem, deadline: float) -> tuple[Floats, Integers]:
    """For another solver's model: a d with Σ + LIFT − diag(d) ⪰ 0, and an order of the assets.

    The assets with most weight in the root relaxation come first, and then the cheapest to hold.
    """
    whole = Subproblem.whole(problem)
    if problem.form == MAX_RETURN:
        whole = replace(whole, target=float(problem.means @ relaxed_weights(problem, deadline)))
    whole = strengthened(whole, deadline, rounds=_HINT_ROUNDS, signed=False)
    node, costs = whole.as_node()
    solve_relaxation(node, costs, whole.ceiling, deadline)
    return whole.diagonal, np.lexsort((costs.of_holding, -node.weights))


def solve_relaxation(node: Node, costs: HoldingCosts, cutoff: float, deadline: float) -> float:
    vacancies = min(node.model.max_count, len(node.decided)) - int((node.decided == IN).sum())
    if vacancies < 0:
        return math.inf
    return bound_node(node, costs, vacancies, cutoff, _FULL_TOLERANCE, deadline)


def _call_kernels() -> None:
    relaxed_weights(scale(tiny_problem()), math.inf)


def _call_mandate_kernels() -> None:
    Subproblem.whole(scale(tiny_problem(mandate=Mandate(max_turnover=2.0)))).as_node()


RELAXATION = KernelGroup(_call_kernels, seconds=20)
MANDATED_RELAXATION = KernelGroup(_call_mandate_kernels, seconds=10, needs=(MANDATED_SLAVE,))
