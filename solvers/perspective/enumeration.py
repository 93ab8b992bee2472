"""Implicit enumeration of all ways to fill a node's vacancies, when its relaxation is too weak.

With the held assets eliminated, a completion S costs at least c + 2g'x + x'Cx. Let s = c − cutoff,
and M = C − gg'/s. If the block of M on S is positive definite, then the cost is above the cutoff
for all weights x. Cholesky's method tests that for every S, depth first, and the last two places
take one vector loop with no division.

A singular block is not positive definite, so it is never ruled out by mistake.
"""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.vectors import LANES, padded
from foliobench.solvers.perspective.elimination import ELIMINATION_ROUNDING, Reduced, fill_row
from foliobench.solvers.perspective.minors import has_failing_pair
from foliobench.solvers.relaxation.node import Node

# The most vacancies, and open assets, that are enumerated. More would take too long in one piece.
MOST_ENUMERATED, _MOST_OPEN = 6, 512
NONE = -1
_COST_OF_BRANCHING = 4e3  # in completions; fitted on index tracking with 5 to 8 of 89 to 225 assets
# Duplicate assets would make every block with both singular, so their correlation is lowered to
# this. Weights are not negative, so a lower entry can only lower the bound.
_MOST_CORRELATION = 0.999


class Enumeration(NamedTuple):
    """Scratch space for enumeration.

    For each depth, what is left of M once the assets chosen before are eliminated.
    """

    blocks: Floats  # below the diagonal
    diagonals: Floats
    column: Floats  # of the Cholesky factor, for the asset chosen last
    chosen: Integers


def new_enumeration(size: int) -> Enumeration:
    size = padded(min(size, _MOST_OPEN))
    return Enumeration(
        blocks=np.empty((MOST_ENUMERATED - 2, size, size)),
        diagonals=np.zeros((MOST_ENUMERATED - 1, size)),
        column=np.zeros(size),
        chosen=np.zeros(MOST_ENUMERATED, np.int64),
    )


@kernel
def completions(opened: int, vacancies: int) -> float:
    count = 1.0
    for taken in range(vacancies):
        count *= (opened - taken) / (taken + 1)
    return count


@inline_kernel
def is_worth_enumerating(opened: int, vacancies: int, shortfall: float) -> bool:
    """Compare with branching: a node costs about `opened`², and a weaker bound needs more nodes."""
    branching = _COST_OF_BRANCHING * opened**2 * shortfall * math.sqrt(shortfall)
    return opened <= _MOST_OPEN and completions(opened, vacancies) <= branching


@kernel
def enumerate_candidates(
    work: Enumeration,
    reduced: Reduced,
    node: Node,
    vacancies: int,
    cutoff: float,
    candidates: Integers,
    deadline: float,
) -> int:
    """For three vacancies or more: list the completions that may beat `cutoff`, and count them.

    It returns NONE if there are too many, if fewer assets may already beat the cutoff, or if time
    is up.
    """
    if not _fill_first_block(work, reduced, node, vacancies, cutoff):
        return NONE
    chosen, depth, found = work.chosen, 0, 0
    chosen[0] = 0
    while depth >= 0:
        chosen[depth] += 1
        a = chosen[depth]
        if a >= (chosen[depth - 1] if depth else reduced.state.opened):
            depth -= 1
        elif not _eliminate(work, depth, a) or (depth == 0 and now() > deadline):
            return NONE
        elif depth < vacancies - 3:
            _fill_next_block(work, depth, a)
            depth += 1
            chosen[depth] = 0
        else:
            block, diagonal = work.blocks[depth], work.diagonals[depth + 1]
            for first in range(0, a - 1, LANES):
                if has_failing_pair(block, work.column, diagonal, first, a):
                    found = _keep_failing_pairs(work, reduced, depth, first, candidates, found)
            if found > len(candidates):
                return NONE
    return found


@inline_kernel
def _fill_first_block(
    work: Enumeration, reduced: Reduced, node: Node, vacancies: int, cutoff: float
) -> bool:
    """Compute M. False if the held assets may beat the cutoff, alone or with one more asset."""
    block, diagonal, roots, fixed_cost = work.blocks[0], work.diagonals[0], work.column, 0.0
    for a in range(reduced.state.opened):
        fixed_cost = min(fixed_cost, node.model.side_fixed_costs[reduced.places[a]])
    spare = reduced.state.constant + vacancies * fixed_cost - cutoff
    if not spare > 0:
        return False
    for a in range(reduced.state.opened):
        ratio = reduced.slopes[a] / spare
        diagonal[a] = (1 - ELIMINATION_ROUNDING) * reduced.own[a] - (
            1 + ELIMINATION_ROUNDING
        ) * ratio * reduced.slopes[a]
        if not diagonal[a] > 0:
            return False
        roots[a] = math.sqrt(diagonal[a])
        fill_row(reduced, node, a)
        for b in range(a):
            entry = reduced.row[b] - ratio * reduced.slopes[b]
            block[a, b] = min(entry, _MOST_CORRELATION * roots[a] * roots[b])
    return True


@inline_kernel
def _eliminate(work: Enumeration, depth: int, a: int) -> bool:
    """One Cholesky step, for the asset at place `a`. False if a later pivot is not positive."""
    row, column = work.blocks[depth, a], work.column
    before, after = work.diagonals[depth], work.diagonals[depth + 1]
    scale, failures = 1 / math.sqrt(before[a]), 0
    for b in range(a):
        column[b] = entry = row[b] * scale
        after[b] = left = before[b] - entry * entry
        failures += not left > 0
    return failures == 0


@inline_kernel
def _fill_next_block(work: Enumeration, depth: int, a: int) -> None:
    column = work.column
    for b in range(a):
        before, after, factor = work.blocks[depth, b], work.blocks[depth + 1, b], column[b]
        for c in range(b):
            after[c] = before[c] - factor * column[c]


@kernel
def _keep_failing_pairs(
    work: Enumeration, reduced: Reduced, depth: int, first: int, candidates: Integers, found: int
) -> int:
    """List the pairs that fail the test, except those that would need a short sale to gain."""
    diagonal, column = work.diagonals[depth + 1], work.column
    for b in range(first + 1, work.chosen[depth]):
        for c in range(first, min(first + LANES, b)):
            shared = work.blocks[depth, b, c] - column[b] * column[c]
            if shared < 0 and not diagonal[b] * diagonal[c] > shared * shared:
                work.chosen[depth + 1], work.chosen[depth + 2] = b, c
                for place in range(MOST_ENUMERATED if found < len(candidates) else 0):
                    is_filled = place < depth + 3
                    candidates[found, place] = (
                        reduced.places[work.chosen[place]] if is_filled else NONE
                    )
                found += 1
    return found
