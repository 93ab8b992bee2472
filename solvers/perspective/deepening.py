"""A bound that rises: whole searches for a portfolio below ever higher ceilings.

A search that finds none proves its ceiling a bound. Under a low ceiling the weight limits narrow
further and the nodes fall sooner, so that it is far cheaper than the proof.
"""

import math

from foliobench.solvers.perspective.search import TreeSearch, SharedState
from foliobench.solvers.relaxation.subproblem import Subproblem

_GROWTH = 2.5  # of the effort, aimed at from one iteration to the next


class IterativeDeepening:
    def __init__(self, shared: SharedState, roots: list[Subproblem], bound: float) -> None:
        self._shared, self._roots = shared, list(roots)
        self._iteration: TreeSearch | None = None
        self._share = 0.25  # of the gap, that the next iteration closes
        self._last_effort = 0
        self.bound, self.effort = bound, 0

    def step(self, to_beat: float) -> None:
        if self._iteration is None:
            ceiling = self.bound + self._share * (to_beat - self.bound)
            self._iteration = TreeSearch(self._shared, self._roots, ceiling)
        iteration, before = self._iteration, self._iteration.effort
        iteration.step()
        self.effort += iteration.effort - before + 1
        self.bound = max(self.bound, iteration.bound)
        if not iteration.pending:
            growth = max((iteration.effort + 200) / (self._last_effort + 200), 1.1)
            if self._last_effort:
                self._share *= min(max(math.log(_GROWTH) / math.log(growth), 0.5), 1.5)
            self._iteration, self._share, self._last_effort = None, min(self._share, 0.4), iteration.effort
