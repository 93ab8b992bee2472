"""One search through a subproblem, in steps, so that two can take turns.

Effort is counted in nodes, never in seconds, so that every run is the same.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from foliobench.solvers.compiled.clock import now
from foliobench.solvers.perspective.enumeration import completions
from foliobench.solvers.perspective.probing import probed
from foliobench.solvers.perspective.stack import open_nodes, new_tree, push
from foliobench.solvers.perspective.tree import examine, explore, fitness_to_beat
from foliobench.solvers.relaxation.node import IN
from foliobench.solvers.relaxation.relaxing import strengthened
from foliobench.solvers.relaxation.subproblem import Subproblem
from foliobench.solvers.slave.archive import Archive
from foliobench.solvers.slave.fitness import Slave

_DENSE = 120
_ROUNDS = 3  # of choosing a diagonal
_ENUMERATED_SHARE = 0.1  # with this much of a part enumerated, the rest costs less than a new start


@dataclass
class SharedState:
    """What the searches of one trial share. `improved` is called when the archive may have."""

    slave: Slave
    archive: Archive
    deadline: float
    improved: Callable[[], None]

    def is_over(self, size: int = 0) -> bool:
        """Copying a large matrix cannot be interrupted. If it will not fit, the trial is over."""
        if now() + 1e-8 * size**2 > self.deadline:
            self.deadline = -math.inf
        return self.deadline == -math.inf


class TreeSearch:
    """For portfolios below `ceiling` that beat the archive's at `place`. `pending` is a stack."""

    def __init__(
        self, shared: SharedState, parts: list[Subproblem], ceiling: float = math.inf, place: int = 0
    ) -> None:
        self._shared, self._ceiling, self._place = shared, ceiling, place
        self.pending = list(parts)
        self.nodes = self.effort = 0
        self._enumerated = 0.0  # completions, in the last exploration

    @property
    def to_beat(self) -> float:
        return min(fitness_to_beat(self._shared.archive.fitness[self._place]), self._ceiling)

    @property
    def bound(self) -> float:
        return min([self.to_beat, *(part.bound for part in self.pending)])

    def step(self) -> None:
        """Try the inherited diagonal for about as long as choosing a new one would take."""
        part = self.pending.pop()
        left = self.explore(part, _worth_in_nodes(part))
        if left and self._enumerated > _ENUMERATED_SHARE * _completions_of(part):
            self.pending += left
        elif left:
            for stronger in self.strengthen(part):
                self.pending += self.explore(stronger, 3 * _worth_in_nodes(stronger))

    def strengthen(self, part: Subproblem, probe: bool = True) -> list[Subproblem]:
        """With narrower limits and its own diagonal, or nothing if that finishes it."""
        self.effort += _worth_in_nodes(part) // 2
        parts = self.examine(part)
        halfway = now() + (self._shared.deadline - now()) / 2
        if parts and probe and not is_dense(parts[0]) and not self._shared.is_over(len(part.assets)):
            narrower = probed(parts[0], min(self.to_beat, part.ceiling), halfway)
            parts = self.examine(narrower) if narrower else []
        return parts and self.examine(strengthened(parts[0], halfway, _ROUNDS))

    def examine(self, part: Subproblem) -> list[Subproblem]:
        """What is left of the subproblem after one careful look: itself, narrowed, or nothing."""
        shared = self._shared
        if shared.is_over(len(part.assets)):
            return [part]
        tree = new_tree(part, self._ceiling, self._place)
        bound = examine(tree, shared.slave, shared.archive, part.bound, 1e-3, shared.deadline)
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
    """Its relaxation holds so many assets that a node costs as much as a step of the split."""
    return int((part.weights > 0).sum()) > _DENSE


def _completions_of(part: Subproblem) -> float:
    held = int((part.decided == IN).sum())
    opened = len(part.assets) - held
    return completions(opened, min(part.max_count - held, opened // 2))


def _worth_in_nodes(part: Subproblem) -> int:
    return max(4 * len(part.assets), 200)
