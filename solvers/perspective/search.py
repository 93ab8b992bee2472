"""One branch-and-bound search, taken in steps so that two searches can take turns.

Effort is counted in nodes and never in seconds, so that every run does the same work.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from foliobench.solvers.compiled.clock import now
from foliobench.solvers.perspective.enumeration import completions
from foliobench.solvers.perspective.probing import probed
from foliobench.solvers.perspective.stack import new_tree, open_nodes, push
from foliobench.solvers.perspective.tree import examine, explore, fitness_to_beat
from foliobench.solvers.relaxation.node import IN
from foliobench.solvers.relaxation.relaxing import strengthened
from foliobench.solvers.relaxation.subproblem import Subproblem
from foliobench.solvers.slave.archive import Archive
from foliobench.solvers.slave.fitness import Slave

# These values were chosen by trial. They change the speed of a proof, but never its result.
_DENSE = 120  # with more assets in the relaxation, a node costs as much as a step on the diagonal
_DIAGONAL_ROUNDS = 3
_ENUMERATED_SHARE = 0.1  # with this much of a part enumerated, the rest costs less than a new start
_NODES_PER_ASSET, FIRST_NODES = 4, 200  # a new diagonal takes about as long as so many nodes
_STRENGTHENED_FACTOR = 3  # a part gets this many times more nodes once it has its own diagonal
_ROOT_TOLERANCE = 1e-3  # a part's root is bounded closely, since all its nodes gain from that
_SECONDS_PER_ENTRY = 1e-8  # about what copying a matrix takes


@dataclass
class SharedState:
    """What the searches of one trial share. They call `improved` when the archive may be better."""

    slave: Slave
    archive: Archive
    deadline: float
    improved: Callable[[], None]

    def is_over(self, size: int = 0) -> bool:
        """Whether time is up, or too short to copy a matrix of this size, which cannot stop."""
        if now() + _SECONDS_PER_ENTRY * size**2 > self.deadline:
            self.deadline = -math.inf
        return self.deadline == -math.inf


class TreeSearch:
    """Looks for portfolios below `ceiling` that beat the one at `place` in the archive.

    `pending` is the stack of subproblems, called parts here, that are still open.
    """

    def __init__(
        self,
        shared: SharedState,
        parts: list[Subproblem],
        ceiling: float = math.inf,
        place: int = 0,
    ) -> None:
        self._shared, self._ceiling, self._place = shared, ceiling, place
        self.pending = list(parts)
        self.nodes = self.effort = 0
        self._enumerated = 0.0  # how many completions the last `explore` enumerated

    @property
    def to_beat(self) -> float:
        return min(fitness_to_beat(self._shared.archive.fitness[self._place]), self._ceiling)

    @property
    def bound(self) -> float:
        return min([self.to_beat, *(part.bound for part in self.pending)])

    def step(self) -> None:
        """Explore one part with its parent's diagonal. If that is slow, choose a new diagonal."""
        part = self.pending.pop()
        left = self.explore(part, _diagonal_cost(part))
        if left and self._enumerated > _ENUMERATED_SHARE * _completions_of(part):
            self.pending += left
        elif left:
            for stronger in self.strengthen(part):
                self.pending += self.explore(
                    stronger, _STRENGTHENED_FACTOR * _diagonal_cost(stronger)
                )

    def strengthen(self, part: Subproblem, probe: bool = True) -> list[Subproblem]:
        """The part with narrower limits and its own diagonal, or nothing if those close it."""
        self.effort += _diagonal_cost(part) // 2
        parts = self.examine(part)
        halfway = now() + (self._shared.deadline - now()) / 2
        if (
            parts
            and probe
            and not is_dense(parts[0])
            and not self._shared.is_over(len(part.assets))
        ):
            narrower = probed(parts[0], min(self.to_beat, part.ceiling), halfway)
            parts = self.examine(narrower) if narrower else []
        return parts and self.examine(strengthened(parts[0], halfway, _DIAGONAL_ROUNDS))

    def examine(self, part: Subproblem) -> list[Subproblem]:
        """Bound the part's root. Returns the part with fewer assets, or nothing if it is closed."""
        shared = self._shared
        if shared.is_over(len(part.assets)):
            return [part]
        tree = new_tree(part, self._ceiling, self._place)
        bound = examine(
            tree, shared.slave, shared.archive, part.bound, _ROOT_TOLERANCE, shared.deadline
        )
        shared.improved()
        return [] if bound == math.inf else [part.at_node(tree.node, bound)]

    def explore(self, part: Subproblem, nodes: int) -> list[Subproblem]:
        """The nodes that are still open after at most `nodes` have been examined."""
        shared = self._shared
        if shared.is_over(len(part.assets)):
            return [part]
        tree = new_tree(part, self._ceiling, self._place)
        push(tree, part.bound)
        while tree.state.depth and tree.state.nodes < nodes and not shared.is_over():
            explore(tree, shared.slave, shared.archive, nodes, shared.deadline)
            shared.improved()
        self.nodes += tree.state.nodes
        self.effort += tree.state.nodes
        self._enumerated = tree.state.enumerated
        return open_nodes(part, tree)


def is_dense(part: Subproblem) -> bool:
    return int((part.weights > 0).sum()) > _DENSE


def _completions_of(part: Subproblem) -> float:
    held = int((part.decided == IN).sum())
    opened = len(part.assets) - held
    return completions(opened, min(part.max_count - held, opened // 2))


def _diagonal_cost(part: Subproblem) -> int:
    """The time that choosing a diagonal takes, counted in nodes."""
    return max(_NODES_PER_ASSET * len(part.assets), FIRST_NODES)
