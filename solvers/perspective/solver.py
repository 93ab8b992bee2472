"""An exact solver: branch-and-bound on the perspective relaxation.

The kernels are imported inside functions. The harness imports this file for the parameters, and so
it does not have to wait for numba.
"""

import math

import numpy as np
from pydantic import Field

from foliobench.adapter import Claim, Parameters, Solver, Trial
from foliobench.adapter.kernels import Kernels
from foliobench.model import Problem
from foliobench.model.reach import is_reachable
from foliobench.solvers.compiled.groups import KernelGroup


class PerspectiveParameters(Parameters):
    alternatives: int = Field(0, ge=0, le=100, description="how many near-best portfolios to find")
    shares: int = Field(1, ge=1, description="how many processes share one whole frontier")
    share: int = Field(1, ge=1, description="which of those processes this one is")


def _call_kernels() -> None:
    from foliobench.solvers.perspective.probing import probed
    from foliobench.solvers.perspective.stack import new_tree, push
    from foliobench.solvers.perspective.tree import examine, explore, fitness_to_beat
    from foliobench.solvers.relaxation.subproblem import Subproblem
    from foliobench.solvers.slave.allocation import tiny_problem
    from foliobench.solvers.slave.archive import new_archive, offer
    from foliobench.solvers.slave.fitness import new_slave
    from foliobench.solvers.slave.scaling import INFEASIBLE, scale

    problem = scale(tiny_problem())
    slave, archive = new_slave(problem, 2), new_archive(1, 2)
    tree = new_tree(Subproblem.whole(problem))
    push(tree, fitness_to_beat(0.0))
    explore(tree, slave, archive, 1, math.inf)
    examine(tree, slave, archive, 0.0, 1.0, math.inf)
    offer(archive, INFEASIBLE, np.arange(2), slave.block.weights, 2)
    probed(Subproblem.whole(problem), Subproblem.whole(problem).ceiling, math.inf)


def _call_completion_kernels() -> None:
    from foliobench.solvers.perspective.elimination import eliminate_held
    from foliobench.solvers.perspective.enumeration import completions, enumerate_candidates
    from foliobench.solvers.perspective.pair_bounds import list_candidates, rule_out_by_pairs
    from foliobench.solvers.perspective.stack import new_tree
    from foliobench.solvers.relaxation.subproblem import Subproblem
    from foliobench.solvers.slave.allocation import tiny_problem
    from foliobench.solvers.slave.scaling import scale

    tree = new_tree(Subproblem.whole(scale(tiny_problem())))
    eliminate_held(tree.completion.reduced, tree.node)
    list_candidates(tree.completion, tree.node, 1, 0.0)
    rule_out_by_pairs(tree.completion, tree.node, 3, 0.0)
    work = tree.completion
    completions(4, 2)
    enumerate_candidates(work.enumeration, work.reduced, tree.node, 3, 0.0, work.candidates, 0.0)


_COMPLETION = KernelGroup(_call_completion_kernels, seconds=9)


class PerspectiveBnb(Solver):
    """Branch-and-bound on the perspective relaxation; proves the optimum to a gap of 1e-7."""

    Params = PerspectiveParameters
    params: PerspectiveParameters
    deterministic = handles_mandates = handles_lots = handles_frontiers = True
    _traces_curves = True

    @staticmethod
    def _kernels() -> Kernels:
        from foliobench.solvers.local_search.frontier import TRACING
        from foliobench.solvers.local_search.solver import SWAPS
        from foliobench.solvers.perspective import frontier, point  # noqa: F401 (off the clock)
        from foliobench.solvers.relaxation.relaxing import MANDATED_RELAXATION, RELAXATION
        from foliobench.solvers.slave.allocation import SLAVE

        tree = KernelGroup(_call_kernels, seconds=28, needs=(SLAVE, RELAXATION, _COMPLETION))
        return Kernels((SWAPS, tree), mandates=(MANDATED_RELAXATION,), frontiers=(TRACING,))

    def solve(self, problem: Problem, trial: Trial) -> Claim | None:
        from foliobench.solvers.perspective.frontier import FrontierProof
        from foliobench.solvers.perspective.point import PointProof

        if problem.axes:
            return FrontierProof(problem, trial, self.params.share - 1, self.params.shares).run()
        if is_reachable(problem) is False:
            return Claim.INFEASIBLE
        return PointProof(problem, trial, self.params.alternatives).run()
