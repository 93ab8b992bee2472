"""Probing, or bound tightening: narrow each weight's limits to what a better portfolio can have.

The safe bound at any prices is a sum over the assets. With asset i held at weight t, its own term
is g t + d t², and the rest does not depend on t. So one relaxation with i held rules out every t
that would raise the sum to the cutoff. It is sharpest near the t at which it was solved.
"""

import math

import numpy as np

from foliobench.model import Floats
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.perspective.tree import relaxation_cutoff
from foliobench.solvers.relaxation.bounds import HoldingCosts, bound_node
from foliobench.solvers.relaxation.node import IN, OPEN, OUT, Bytes, Node, set_limits
from foliobench.solvers.relaxation.relaxing import solve_relaxation
from foliobench.solvers.relaxation.subproblem import Subproblem

_MARGIN = 1e-9  # each new limit is widened by this, to cover the rounding of its square root
_SLOPE_ROUNDING = 1e-12  # the relative error of an asset's term in the bound, with a margin
# For the guess at an asset's highest useful weight. A poor guess only gives wider limits.
_UNHEDGED_SHARE = 0.25  # the other assets offset about three quarters of an asset's own risk
_LEAST_RISK = 1e-12  # keeps the guess finite for a riskless asset
_HIGHEST_GUESS = 0.8  # as a share of the present limit; a higher guess could gain little


def probed(part: Subproblem, to_beat: float, deadline: float) -> Subproblem | None:
    """The part with narrower limits, and without assets that cannot be held. None if closed."""
    (node, costs), problem = part.as_node(), part.problem
    cutoff = relaxation_cutoff(node, problem, to_beat)
    gap = cutoff - solve_relaxation(node, costs, cutoff, deadline)
    if gap <= 0:
        return None
    if not gap < math.inf:  # the arithmetic broke down
        return part
    factor = problem.risk_factor * part.on_risk * _UNHEDGED_SHARE
    risks = problem.covariance.diagonal()[part.assets] * factor + _LEAST_RISK
    guesses = np.minimum(_HIGHEST_GUESS * part.upper, node.weights + np.sqrt(gap / risks))
    if not _probe_all(
        node, costs, node.weights.copy(), node.decided.copy(), guesses, cutoff, deadline
    ):
        return None
    return part.at_node(node, part.bound)


@kernel
def _probe_all(
    node: Node,
    costs: HoldingCosts,
    start: Floats,
    decided: Bytes,
    guesses: Floats,
    cutoff: float,
    deadline: float,
) -> bool:
    """Probe each asset twice: with its guessed maximum as its minimum, and with its own minimum.

    False means that an asset which must be held cannot be.
    """
    model, price, vacancies = node.model, node.state.count_price, node.model.max_count
    for i in range(len(start)):
        vacancies -= node.decided[i] == IN
    for i in range(len(start) if vacancies > 0 else 0):
        was, possible = node.decided[i], True
        if was == OUT:
            continue
        node.decided[i], others = IN, min(vacancies - int(was == OPEN), len(start))
        for guess in (guesses[i], 0.0):
            if possible and now() < deadline:
                least = min(max(guess, model.lower[i]), model.upper[i])
                possible = _probe(node, costs, i, least, others, cutoff, deadline)
                for j in range(len(start)):  # the probe may have ruled assets out, under a mandate
                    node.weights[j] = start[j]
                    node.decided[j] = IN if j == i else decided[j]
                node.state.count_price = price
        if was == IN and not possible:
            return False
        node.decided[i] = decided[i] = was if possible else OUT
    return True


@inline_kernel
def _probe(
    node: Node,
    costs: HoldingCosts,
    i: int,
    least: float,
    vacancies: int,
    cutoff: float,
    deadline: float,
) -> bool:
    """Solve with the asset's weight at `least` or more. False if it cannot be held at all."""
    model, state = node.model, node.state
    lower, upper = model.lower[i], model.upper[i]
    set_limits(model, i, least, upper)
    # With no cutoff, this keeps the present count price.
    bound = bound_node(node, costs, vacancies, math.inf, 1.0, deadline)
    if bound == math.inf:
        set_limits(model, i, lower, least)
        return bool(least > lower)
    if bound > -math.inf:
        reward = max(state.return_price, 0.0) + model.reward
        slope = 2 * node.product[i] - state.budget_price - reward * model.means[i]
        slope += model.side_costs[i]
        room = cutoff - (bound - costs.of_holding[i]) - model.side_fixed_costs[i]
        first, last = _below(
            model.diagonal[i], slope, room + _SLOPE_ROUNDING * abs(slope), lower, upper
        )
        if first > last:
            set_limits(model, i, lower, upper)
            return False
        lower, upper = max(lower, first - _MARGIN), min(upper, last + _MARGIN)
    set_limits(model, i, lower, upper)
    return True


@inline_kernel
def _below(d: float, g: float, room: float, lower: float, upper: float) -> tuple[float, float]:
    """The least and greatest t within the limits with d t² + g t ≤ room; reversed if none."""
    discriminant = g * g + 4 * d * room
    root = math.sqrt(max(discriminant, 0.0))
    # Where the left side rises through `room`, and where it falls, each without cancellation.
    rising = 2 * room / (g + root) if g > 0 else (root - g) / (2 * d)
    falling = 2 * room / (g - root) if g < 0 else -(root + g) / (2 * d)
    starts_below, ends_below = (d * lower + g) * lower <= room, (d * upper + g) * upper <= room
    dips = d > 0 and discriminant >= 0 and lower < -g / (2 * d) < upper
    if not (starts_below or ends_below or dips):
        return upper + 1, upper
    first = falling if not starts_below and lower < falling <= upper else lower
    last = rising if not ends_below and lower <= rising < upper else upper
    return min(first, last), max(first, last)
