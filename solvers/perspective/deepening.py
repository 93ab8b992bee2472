"""Iterative deepening on the objective, which gives a bound that rises while a proof runs.

Each iteration is a whole search for a portfolio below a ceiling. If it finds none, the ceiling is a
lower bound. A low ceiling narrows the weight limits further and prunes nodes sooner, so an
iteration costs far less than the proof.
"""

import math

from foliobench.solvers.perspective.search import FIRST_NODES, SharedState, TreeSearch
from foliobench.solvers.relaxation.subproblem import Subproblem

# Each iteration closes a share of the gap. The share is adapted so that the effort grows by about
# this factor each time, which keeps all the earlier iterations cheaper than the last one.
_GROWTH = 2.5
_FIRST_SHARE, _LARGEST_SHARE = 0.25, 0.4  # a larger step risks an iteration as long as the proof
_LEAST_CHANGE, _MOST_CHANGE = 0.5, 1.5  # of the share, since one iteration's effort is noisy
_LEAST_GROWTH = 1.1  # keeps the logarithm of the measured growth positive


class IterativeDeepening:
    def __init__(self, shared: SharedState, roots: list[Subproblem], bound: float) -> None:
        self._shared, self._roots = shared, list(roots)
        self._iteration: TreeSearch | None = None
        self._share = _FIRST_SHARE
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
            if self._last_effort:
                growth = (iteration.effort + FIRST_NODES) / (self._last_effort + FIRST_NODES)
                change = math.log(_GROWTH) / math.log(max(growth, _LEAST_GROWTH))
                self._share *= min(max(change, _LEAST_CHANGE), _MOST_CHANGE)
            self._share = min(self._share, _LARGEST_SHARE)
            self._iteration, self._last_effort = None, iteration.effort
