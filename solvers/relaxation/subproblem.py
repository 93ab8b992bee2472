"""A subproblem of the exact search: the assets that may still be held, with their own diagonal.

With fewer assets the diagonal can be larger, and the bounds are then stronger.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.vectors import pad
from foliobench.solvers.relaxation.bounds import HoldingCosts, new_holding_costs
from foliobench.solvers.relaxation.diagonal import LIFT
from foliobench.solvers.relaxation.mandated import under_mandate
from foliobench.solvers.relaxation.node import (
    IN,
    OUT,
    Bytes,
    Node,
    new_model,
    new_node,
    take_chords,
)
from foliobench.solvers.slave.block import MAX_RETURN, MIN_RISK
from foliobench.solvers.slave.scaling import ScaledProblem

_CEILING_MARGIN = 0.01  # relative and absolute, so that no portfolio is near the ceiling


@dataclass(frozen=True, eq=False)
class Subproblem:
    """`bound` is a lower bound on the fitness. `weights` and `count_price` are a warm start.

    A subproblem of a frontier covers an interval of targets, from `target` to `target + width`. The
    bound and every cutoff are then lines: they are given at `target`, and go up by `rise` across
    the interval. `upper_curve` has variances at evenly spaced targets in it. The chords between
    those are nowhere below the best known frontier.
    """

    problem: ScaledProblem
    assets: Integers
    lower: Floats
    upper: Floats
    diagonal: Floats
    max_count: int
    at_most: bool
    decided: Bytes
    weights: Floats
    count_price: float
    target: float
    bound: float
    width: float = 0.0
    rise: float = 0.0
    upper_curve: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def whole(cls, problem: ScaledProblem) -> Self:
        size = len(problem.means)
        bound = -problem.on_return * float(problem.means.max())  # variance is never negative
        zeros = np.zeros(size)
        target = problem.level if problem.form == MIN_RISK else problem.rules.no_target
        undecided = np.zeros(size, np.int8)
        for row, most in zip(problem.rules.counts, problem.rules.count_bounds, strict=True):
            if most == row[row < 0].sum() < 0:  # such as an asset that must be held
                undecided[row < 0] = IN
        return cls(
            problem=problem,
            assets=np.arange(size),
            lower=problem.lower,
            upper=problem.upper,
            diagonal=zeros,
            max_count=problem.max_count,
            at_most=problem.at_most,
            decided=undecided,
            weights=zeros,
            count_price=0.0,
            target=target,
            bound=bound,
        )

    def lifted_covariance(self) -> Floats:
        problem = self.problem
        whole = len(self.assets) == len(problem.means)
        block = (
            problem.covariance if whole else problem.covariance[np.ix_(self.assets, self.assets)]
        )
        lifted = block * problem.risk_factor
        lifted += LIFT
        return lifted

    @property
    def on_risk(self) -> float:
        """The weight on variance in the relaxation. Under a variance cap, that minimises it too."""
        return 1.0 if self.problem.form == MAX_RETURN else self.problem.on_risk

    @property
    def ceiling(self) -> float:
        """A finite value that is above the fitness of every portfolio."""
        problem = self.problem
        riskiest = float(problem.covariance.diagonal().max()) * problem.risk_factor
        worst = problem.on_risk * riskiest - problem.on_return * (problem.rules.no_target + 1)
        return (1 + _CEILING_MARGIN) * worst + _CEILING_MARGIN

    def as_node(self) -> tuple[Node, HoldingCosts]:
        problem, assets = self.problem, self.assets
        on_risk, reward = self.on_risk, 0.0 if problem.form == MAX_RETURN else problem.on_return
        matrix = pad(self.lifted_covariance())
        places = np.arange(len(assets))
        matrix[places, places] -= self.diagonal
        matrix *= on_risk
        model = new_model(
            matrix,
            diagonal=on_risk * self.diagonal,
            means=problem.means[assets],
            lower=self.lower.copy(),
            upper=self.upper.copy(),
            reward=reward,
            offset=on_risk * LIFT,
            max_count=self.max_count,
            at_most=self.at_most,
        )
        take_chords(model)
        node = new_node(model, self.target)
        node.decided[:], node.weights[:] = self.decided, self.weights
        node.state.count_price = self.count_price
        node.state.width, node.state.rise = self.width, self.rise
        costs, rules = new_holding_costs(len(assets)), problem.rules.on(assets)
        return under_mandate(node, costs, rules) if len(rules.bounds) else node, costs

    def at_node(self, node: Node, bound: float) -> Self:
        """What is left of this subproblem after the node's decisions and its narrower limits."""
        limited = replace(self, lower=node.model.lower, upper=node.model.upper)
        narrowed = limited.narrowed(node.decided, node.weights, node.state.count_price, bound)
        return replace(narrowed, target=float(node.state.target))

    def narrowed(self, decided: Bytes, weights: Floats, count_price: float, bound: float) -> Self:
        """This subproblem without the assets that are decided out."""
        kept = decided != OUT
        return replace(
            self,
            assets=self.assets[kept],
            lower=self.lower[kept],
            upper=self.upper[kept],
            diagonal=self.diagonal[kept],
            decided=decided[kept],
            weights=weights[kept],
            count_price=float(count_price),
            bound=float(bound),
        )
