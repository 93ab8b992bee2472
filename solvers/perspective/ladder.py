"""A bound that rises: whole searches for a portfolio below ever higher ceilings.

A search that finds none proves its ceiling a bound. Under a low ceiling the weight limits narrow
further and the nodes fall sooner, so that it is far cheaper than the proof.
"""

import math

from foliobench.solvers.perspective.search import Search, Workshop
from foliobench.solvers.relaxation.subproblem import Subproblem

_GROWTH = 2.5  # of the effort, aimed at from one rung to the next


class Ladder:
    def __init__(self, shop: Workshop, roots: list[Subproblem], bound: float) -> None:
        self._shop, self._roots = shop, list(roots)
        self._rung: Search | None = None
        self._share = 0.25  # of the gap, that the next rung closes
        self._last_effort = 0
        self.bound, self.effort = bound, 0

    def step(self, to_beat: float) -> None:
        if self._rung is None:
            ceiling = self.bound + self._share * (to_beat - self.bound)
            self._rung = Search(self._shop, self._roots, ceiling)
        rung, before = self._rung, self._rung.effort
        rung.step()
        self.effort += rung.effort - before + 1
        self.bound = max(self.bound, rung.bound)
        if not rung.pending:
            growth = max((rung.effort + 200) / (self._last_effort + 200), 1.1)
            if self._last_effort:
                self._share *= min(max(math.log(_GROWTH) / math.log(growth), 0.5), 1.5)
            self._rung, self._share, self._last_effort = None, min(self._share, 0.4), rung.effort
