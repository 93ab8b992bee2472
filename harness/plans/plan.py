"""From a suite to its trials. Every mistake in the input is found here, before anything runs."""

import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from foliobench.errors import DataUnavailableError, InputError
from foliobench.markets.catalog import Instance, load_instances
from foliobench.model import Constraints, Form, Market, Problem
from foliobench.plans.suite import Suite
from foliobench.plans.task import Task
from foliobench.plugins.registry import Configuration, configure

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """`suite` is as it will run: after a fallback, it names the markets that stand in."""

    suite: Suite
    instances: tuple[Instance, ...]
    configurations: tuple[Configuration, ...]
    points: tuple[tuple[int, Problem], ...]
    first_seed: int = 0

    @cached_property
    def tasks(self) -> list[Task]:
        """Solvers take turns at each point, so that a slow minute costs them all alike."""
        limits = self.suite.time_limit, self.suite.evaluations, self.suite.memory_limit
        return [
            Task(problem, point, configuration, self.first_seed + seed, *limits)
            for point, problem in self.points
            for configuration in self.configurations
            for seed in range(1 if configuration.deterministic else self.suite.seeds)
        ]

    @property
    def digests(self) -> dict[str, dict[str, str]]:
        """Of the data and the code, which a run must not change midway."""
        return {
            "market": {each.market.name: each.market.digest for each in self.instances},
            "solver": {each.label: each.source_digest for each in self.configurations},
        }


def make_plan(
    suite: Suite, data_dir: Path | None = None, given: Mapping[str, Market] | None = None
) -> Plan:
    constraints = suite.constraints
    configurations = _configurations(suite)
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
    points = tuple(
        numbered
        for instance in instances
        for numbered in enumerate(
            grid(instance, constraints, Form(suite.form), suite.points), start=1
        )
    )
    return Plan(suite, tuple(instances), configurations, points)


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


def grid(instance: Instance, constraints: Constraints, form: Form, points: int) -> list[Problem]:
    """The problems along a frontier, highest return first."""
    market, frontier = instance.market, instance.frontier
    rows = frontier.grid(points)
    if form is Form.MIN_RISK:
        return [Problem(market, constraints, target_return=frontier.returns[row]) for row in rows]
    if form is Form.MAX_RETURN:
        return [Problem(market, constraints, variance_cap=frontier.variances[row]) for row in rows]
    weights = [step / (points - 1) for step in range(points)] if points > 1 else [1.0]
    return [Problem(market, constraints, risk_weight=weight) for weight in weights]
