"""Turns a suite into its trials, and finds every mistake in the input before anything runs."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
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
from foliobench.plans.constraints import constraints_for
from foliobench.plans.suite import Suite
from foliobench.plans.task import Task
from foliobench.plugins.registry import Configuration, configure

# Under a mandate, numerical solvers find the two ends of the frontier. Rounding them this coarsely
# gives every machine the same problems. Changing these would change the stored problems' keys.
_RETURN_DECIMALS = 3  # after the first digit of the market's return scale
_VOLATILITY_DIGITS = 3
_TARGET_DIGITS = 8  # drops floating-point noise from the targets between the ends
_TOP_MARGIN = 1e-3  # in rounding units; keeps the top target reachable despite solver tolerances

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """The problems and solvers of one run.

    After a fallback, `suite` names the replacement markets. With several values of K, there is an
    instance for each market and K.
    """

    suite: Suite
    instances: tuple[Instance, ...]
    configurations: tuple[Configuration, ...]
    points: tuple[tuple[int, Problem], ...]
    first_seed: int = 0

    @cached_property
    def tasks(self) -> list[Task]:
        """Solvers take turns at each point, so that a busy machine slows them all alike."""
        suite = self.suite
        return [
            Task(
                problem=problem,
                point=point,
                configuration=configuration,
                seed=self.first_seed + seed,
                time_limit=suite.time_limit,
                evaluations=suite.evaluations,
                memory_limit=suite.memory_limit,
                clock=suite.clock,
            )
            for point, problem in self.points
            for configuration in self.configurations
            for seed in range(1 if configuration.deterministic else suite.seeds)
        ]

    @property
    def digests(self) -> dict[str, dict[str, str]]:
        """Hashes of the data and the solvers' code. A run can resume only if they are the same."""
        markets = [each.market for each in self.instances]
        return {
            "market": {each.name: each.digest for each in markets},
            "held_out": {each.name: each.held_out.digest for each in markets if each.held_out},
            "terms": {each.name: _short_hash(repr(each.terms)) for each in markets if each.terms},
            "assets": {
                each.title: _digest_of(each.constraints)
                for each in self.instances
                if self.suite.assets or self.suite.capital
            },
            "solver": {each.label: each.source_digest for each in self.configurations},
        }


def _digest_of(constraints: Constraints) -> str:
    """Fields that the repr omits are hashed only when set, so that older runs still resume."""
    mandate = constraints.mandate or Mandate()
    newer = (
        constraints.lots and constraints.lots.weight,
        constraints.max_cash,
        mandate.horizon - 1,
        [each.coefficients for each in mandate.limits if each.coefficients],
    )
    return _short_hash(repr(constraints) + (repr(newer) if any(newer) else ""))


def _short_hash(text: str) -> str:
    return sha256(text.encode()).hexdigest()[:16]


def make_plan(
    suite: Suite,
    data_dir: Path | None = None,
    given: Mapping[str, Market] | None = None,
    cardinality_given: bool = True,
    configurations: tuple[Configuration, ...] = (),
) -> Plan:
    """Loads the suite's markets and solvers, and builds its problems.

    `given` has markets that are already in memory, and `configurations` replace the suite's
    solvers. Published instances that bring their own target have no limit on the number of assets,
    unless `cardinality_given` is true.
    """
    configurations = configurations or _configurations(suite)
    for label, count in Counter(each.label for each in configurations).items():
        if count > 1:
            raise InputError(
                f"the solver {label} is listed twice. Remove one, or change its parameters or label"
            )
    try:
        instances = load_instances(suite.instances, data_dir, suite, given)
    except DataUnavailableError as error:
        if not suite.fallback:
            raise
        _log.warning("%s.\nRunning the %s markets instead.", error, ", ".join(suite.fallback))
        suite = suite.overridden(instances=suite.fallback)
        instances = load_instances(suite.instances, data_dir, suite, given)
    if not cardinality_given and all(each.market.terms for each in instances):
        suite = suite.overridden(cardinality="none")
    if suite.no_target and (Form(suite.form) is not Form.MIN_RISK or suite.span != (0, 1)):
        raise InputError(
            "--no-target only minimises the risk, so it cannot be used with another --form or with "
            "--span. Give --with-targets"
        )
    if Form(suite.form) is Form.FRONTIER or suite.no_target:
        suite = suite.overridden(points=1)
    _warn_of_ignored_weight_limits(suite, instances)
    constrained = [
        replace(
            instance,
            title=f"{instance.title}, K = {count}" if len(suite.counts) > 1 else instance.title,
            constraints=constraints_for(
                instance.market, _with_terms(suite, instance.market), count
            ),
        )
        for instance in instances
        for count in suite.counts
    ]
    points = tuple(point for each in constrained for point in enumerate(_grid(each, suite), 1))
    return Plan(suite, tuple(constrained), configurations, points)


def _warn_of_ignored_weight_limits(suite: Suite, instances: Sequence[Instance]) -> None:
    default = ConstraintOptions()
    names = [each.market.name for each in instances if each.market.terms]
    if names and (suite.min_weight, suite.max_weight) != (default.min_weight, default.max_weight):
        _log.warning(
            "--min-weight and --max-weight do not apply to the markets that have their own weight "
            "limits: %s.",
            ", ".join(names),
        )


def _with_terms(suite: Suite, market: Market) -> Suite:
    """The suite with a published instance's own weight limits."""
    if (own := market.terms) is None:
        return suite
    return suite.model_copy(update={"min_weight": own.min_weight, "max_weight": own.max_weight})


def _configurations(suite: Suite) -> tuple[Configuration, ...]:
    """Loads the solvers. If two files have a solver of the same name, each is named by its path."""
    found = [configure(entry.name, entry.params) for entry in suite.solvers]
    sources = Counter(name for name, _ in {(each.solver, each.location) for each in found})
    named = []
    for entry, each in zip(suite.solvers, found, strict=True):
        name = entry.name if sources[each.solver] > 1 else each.solver
        label = entry.label or name + each.label.removeprefix(each.solver)
        named.append(replace(each, solver=name, label=label))
    return tuple(named)


def _grid(instance: Instance, suite: Suite) -> list[Problem]:
    """The problems along the frontier, highest return first, or at the market's own target.

    A whole frontier is one problem. Its axes come from the unconstrained frontier.
    """
    market, frontier, (start, end) = instance.market, instance.frontier, suite.span
    problem = partial(Problem, market, instance.constraints)
    if start >= end:
        raise InputError(
            f"--span must go from a lower to a higher number, as in 0,0.2, got {start:g},{end:g}"
        )
    if problem().mandate or problem().has_lots_or_cash:
        frontier = _reachable_frontier(problem())
    if suite.no_target:
        return [problem()]
    if Form(suite.form) is Form.FRONTIER:
        if (start, end) != (0, 1):
            raise InputError(
                f"--form frontier covers the whole frontier, not the span {start:g},{end:g}. "
                "Give --span 0,1 or another form"
            )
        return [problem(axes=Axes.of(instance.frontier, market))]
    if Form(suite.form) is Form.WEIGHTED:
        steps = (
            [step / (suite.points - 1) for step in range(suite.points)]
            if suite.points > 1
            else [1.0]
        )
        return [problem(risk_weight=1 - end + (end - start) * step) for step in steps]
    rows = frontier.grid(suite.points, suite.span)
    if Form(suite.form) is Form.MAX_RETURN:
        return [problem(variance_cap=frontier.variances[row]) for row in rows]
    targets = [market.terms.target_return] if market.terms else frontier.returns[rows].tolist()
    return [problem(target_return=target) for target in targets]


def _reachable_frontier(problem: Problem) -> Frontier:
    """Evenly spaced levels between the highest return and the least risk that the rules allow."""
    market, top = problem.market, linear.highest_return_portfolio(problem)
    if top is None:
        rules = "; ".join(linear.conflict(problem)) or str(problem.constraints)
        raise InputError(f"no portfolio of {market.name} meets all of these rules: {rules}")
    bottom = linear.relaxed_min_variance_portfolio(problem)
    unit = 10.0 ** np.floor(np.log10(market.return_scale) - _RETURN_DECIMALS)
    highest = np.floor(top.net_return / unit - _TOP_MARGIN)
    returns = np.linspace(highest, min(highest, np.rint(bottom.net_return / unit)), FRONTIER_ROWS)
    most, least = (_rounded(each.variance**0.5, _VOLATILITY_DIGITS) for each in (top, bottom))
    risks = np.linspace(most, least, FRONTIER_ROWS)
    return Frontier(np.array([_rounded(unit * each, _TARGET_DIGITS) for each in returns]), risks**2)


def _rounded(value: float, significant_digits: int) -> float:
    return float(f"{value:.{significant_digits}g}")
