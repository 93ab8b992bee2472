"""From a suite to its trials. Every mistake in the input is found here, before anything runs."""

import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from hashlib import sha256
from pathlib import Path

import numpy as np

from foliobench.errors import DataUnavailableError, InputError
from foliobench.markets.catalog import Instance, load_instances
from foliobench.model import Axes, Constraints, Form, Frontier, Mandate, Market, Problem, linear
from foliobench.model.frontier import FRONTIER_ROWS
from foliobench.options import ConstraintOptions
from foliobench.plans.constraining import constraints_for
from foliobench.plans.suite import Suite
from foliobench.plans.task import Task
from foliobench.plugins.registry import Configuration, configure

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """`suite` is as it will run: after a fallback, it names the markets that stand in.

    With several values of K, each market is an instance once for each.
    """

    suite: Suite
    instances: tuple[Instance, ...]
    configurations: tuple[Configuration, ...]
    points: tuple[tuple[int, Problem], ...]
    first_seed: int = 0

    @cached_property
    def tasks(self) -> list[Task]:
        """Solvers take turns at each point, so that a slow minute costs them all alike."""
        suite = self.suite
        limits = suite.time_limit, suite.evaluations, suite.memory_limit, suite.clock
        return [
            Task(problem, point, configuration, self.first_seed + seed, *limits)
            for point, problem in self.points
            for configuration in self.configurations
            for seed in range(1 if configuration.deterministic else suite.seeds)
        ]

    @property
    def digests(self) -> dict[str, dict[str, str]]:
        """Of the data and the code, which a run must not change midway."""
        markets = [each.market for each in self.instances]
        return {
            "market": {each.name: each.digest for each in markets},
            "held_out": {each.name: each.held_out.digest for each in markets if each.held_out},
            "terms": {
                each.name: sha256(repr(each.terms).encode()).hexdigest()[:16]
                for each in markets
                if each.terms
            },
            "assets": {
                each.title: _digest_of(each.constraints)
                for each in self.instances
                if self.suite.assets or self.suite.capital
            },
            "solver": {each.label: each.source_digest for each in self.configurations},
        }


def _digest_of(constraints: Constraints) -> str:
    """What the repr leaves out counts only where it is set, so that older runs still resume."""
    mandate = constraints.mandate or Mandate()
    newer = (
        constraints.lots and constraints.lots.weight,
        constraints.max_cash,
        mandate.horizon - 1,
        [each.coefficients for each in mandate.limits if each.coefficients],
    )
    text = repr(constraints) + (repr(newer) if any(newer) else "")
    return sha256(text.encode()).hexdigest()[:16]


def make_plan(
    suite: Suite,
    data_dir: Path | None = None,
    given: Mapping[str, Market] | None = None,
    states_count: bool = True,
    configurations: tuple[Configuration, ...] = (),
) -> Plan:
    """Unless the user `states_count`, published instances have no limit on it, as published.

    With `configurations`, the suite's own solvers are not loaded.
    """
    configurations = configurations or _configurations(suite)
    for label, count in Counter(each.label for each in configurations).items():
        if count > 1:
            raise InputError(
                f"the solver {label} is listed twice: give it other parameters, or another label"
            )
    try:
        instances = load_instances(suite.instances, data_dir, suite, given)
    except DataUnavailableError as error:
        if not suite.fallback:
            raise
        _log.warning("%s.\nRunning the %s markets instead.", error, ", ".join(suite.fallback))
        suite = suite.overridden(instances=suite.fallback)
        instances = load_instances(suite.instances, data_dir, suite, given)
    if not states_count and all(each.market.terms for each in instances):
        suite = suite.overridden(cardinality="none")
    if suite.no_target and (Form(suite.form) is not Form.MIN_RISK or suite.span != (0, 1)):
        raise InputError(
            "--no-target poses the least risk alone: for another --form or a --span, say "
            "--with-targets"
        )
    if Form(suite.form) is Form.FRONTIER or suite.no_target:
        suite = suite.overridden(points=1)
    usual, bringing = (
        ConstraintOptions(),
        [each.market.name for each in instances if each.market.terms],
    )
    if bringing and (suite.min_weight, suite.max_weight) != (usual.min_weight, usual.max_weight):
        _log.warning(
            "The weight limits given do not apply to %s, which have their own.", ", ".join(bringing)
        )
    posed = [
        replace(
            instance,
            title=instance.title + f", K = {count}" * (len(suite.counts) > 1),
            constraints=constraints_for(
                instance.market, _with_terms(suite, instance.market), count
            ),
        )
        for instance in instances
        for count in suite.counts
    ]
    points = tuple(numbered for each in posed for numbered in enumerate(grid(each, suite), start=1))
    return Plan(suite, tuple(posed), configurations, points)


def _with_terms(suite: Suite, market: Market) -> Suite:
    if (own := market.terms) is None:
        return suite
    return suite.model_copy(update={"min_weight": own.min_weight, "max_weight": own.max_weight})


def _configurations(suite: Suite) -> tuple[Configuration, ...]:
    """Solvers of one name from different files are named by their paths."""
    found = [configure(entry.name, entry.params) for entry in suite.solvers]
    sources = Counter(name for name, _ in {(each.solver, each.location) for each in found})
    named = []
    for entry, each in zip(suite.solvers, found, strict=True):
        name = entry.name if sources[each.solver] > 1 else each.solver
        label = entry.label or name + each.label.removeprefix(each.solver)
        named.append(replace(each, solver=name, label=label))
    return tuple(named)


def grid(instance: Instance, suite: Suite) -> list[Problem]:
    """The problems along a frontier, highest return first; or at a market's own target.

    A whole frontier is one problem, on axes that no constraint or mandate changes.
    """
    market, frontier, (start, end) = instance.market, instance.frontier, suite.span
    pose = partial(Problem, market, instance.constraints)
    if start >= end:
        raise InputError(f"the span must rise, as in 0,0.2; got {start:g},{end:g}")
    if pose().mandate or pose().has_lots_or_cash:
        frontier = _within_reach(pose())
    if suite.no_target:
        return [pose()]
    if Form(suite.form) is Form.FRONTIER:
        if (start, end) != (0, 1):
            raise InputError(
                f"--form frontier poses the whole frontier, not the span {start:g},{end:g}: "
                "give --span 0,1 or another form"
            )
        return [pose(axes=Axes.of(instance.frontier, market))]
    if Form(suite.form) is Form.WEIGHTED:
        steps = (
            [step / (suite.points - 1) for step in range(suite.points)]
            if suite.points > 1
            else [1.0]
        )
        return [pose(risk_weight=1 - end + (end - start) * step) for step in steps]
    rows = frontier.grid(suite.points, suite.span)
    if Form(suite.form) is Form.MAX_RETURN:
        return [pose(variance_cap=frontier.variances[row]) for row in rows]
    targets = [market.terms.target_return] if market.terms else frontier.returns[rows].tolist()
    return [pose(target_return=target) for target in targets]


def _within_reach(problem: Problem) -> Frontier:
    """Levels between the two ends that the rules allow, rounded so that machines agree on them."""
    market, top = problem.market, linear.most_rewarding(problem)
    if top is None:
        rules = "; ".join(linear.conflict(problem)) or str(problem.constraints)
        raise InputError(f"{market.name}: no portfolio keeps all of these rules: {rules}")
    bottom = linear.least_risky_relaxed(problem)
    unit = 10.0 ** np.floor(np.log10(market.return_scale) - 3)
    highest = np.floor(top.net_return / unit - 1e-3)
    returns = np.linspace(highest, min(highest, np.rint(bottom.net_return / unit)), FRONTIER_ROWS)
    most, least = (float(f"{each.variance**0.5:.3g}") for each in (top, bottom))
    risks = np.linspace(most, least, FRONTIER_ROWS)
    return Frontier(np.array([float(f"{unit * each:.8g}") for each in returns]), risks**2)
