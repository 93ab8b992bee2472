"""An optimiser for skfolio. See docs/portfolio/backtest.md."""

import warnings
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

try:
    from skfolio.exceptions import OptimizationError
    from skfolio.optimization import BaseOptimization
    from skfolio.prior import BasePrior, EmpiricalPrior
    from skfolio.utils.tools import check_estimator
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(f"{error}: pip install 'foliobench[skfolio]'") from None
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import validate_data

from foliobench.api.arguments import SolverLike, solver_name
from foliobench.api.portfolios import Answer, configured_solver, solve_task
from foliobench.errors import InputError
from foliobench.judging.verification import DUST
from foliobench.markets.files.holdings import MAX_WEIGHT_SUM
from foliobench.model import Mandate, Market, Problem
from foliobench.options import ConstraintOptions, MandateOptions, keys_of
from foliobench.plans.constraints import constraints_for
from foliobench.plans.eligibility import restrict_constraints, universe
from foliobench.plans.goal import Goal
from foliobench.plans.suite import Suite, settings_with
from foliobench.plans.task import Task
from foliobench.running.answering import EXACT_SOLVER, single_cardinality


@dataclass(eq=False, repr=False, kw_only=True)
class SparseMeanVariance(BaseOptimization):
    """A skfolio optimiser that finds the best long-only portfolio of `cardinality` assets.

    It takes the keywords of `foliobench.solve`, and those that all of skfolio's optimisers have.
    `cardinality=None` allows any number of assets. `transaction_costs` means the same as `cost`
    with a horizon of one period.

    After `fit`, `weights_` has the weights and `answer_` has the whole `Answer`, which says whether
    they are proved optimal.
    """

    cardinality: int | str | None = 10
    at_most: bool = False
    min_weight: Any = 0.01
    max_weight: Any = 1.0
    target_return: float | str | None = None
    volatility_cap: float | str | None = None
    variance_cap: float | str | None = None
    risk_weight: float | None = None
    max_sharpe: bool = False
    risk_free: float | str = 0.0
    annual: bool = False
    periods_a_year: int | None = None
    assets: Any = None
    limits: Any = None
    hold: Any = None
    exclude: Any = None
    min_cardinality: int | None = None
    cost: Any = None
    max_turnover: float | str | None = None
    horizon: float | None = None
    lot: float | str | None = None
    capital: float | None = None
    max_cash: float | str | None = None
    solver: SolverLike = EXACT_SOLVER
    params: Mapping[str, Any] | None = None
    alternatives: int | None = None
    time_limit: float = 10.0
    seed: int = 0
    prior_estimator: Any = None
    transaction_costs: Any = None
    previous_weights: Any = None
    portfolio_params: dict[str, Any] | None = None
    fallback: Any = None
    raise_on_failure: bool = True

    def fit(self, X: Any, y: Any = None, **fit_params: Any) -> Self:
        """Fit to the returns `X`, with a row for each date. Other arguments go to the prior."""
        routed = process_routing(self, "fit", **fit_params)
        validate_data(self, X, skip_check_array=True)
        self.answer_: Answer | None = None
        self._accounting: dict[str, Any] = {}
        names = list(map(str, getattr(X, "columns", range(1, self.n_features_in_ + 1))))
        settings = self._settings(names)
        on_all_assets = constraints_for(
            universe("X", names), settings, single_cardinality(settings), rolling=True
        )
        current, costs = (on_all_assets.mandate or Mandate()).vectors(len(names))
        if self.transaction_costs is None and costs.any():
            is_one_rate = (
                np.ptp(costs) == 0
            )  # a single rate also applies to assets that are not in X
            self._accounting["transaction_costs"] = float(costs[0]) if is_one_rate else costs
        if self.previous_weights is not None:
            current = self._clean_previous_weights(len(names), apply_investable_mask=False)
            current = np.where(abs(current) > DUST, current, 0.0)
            if current.sum() > MAX_WEIGHT_SUM:
                raise InputError(
                    f"previous_weights add up to {current.sum():g}. Give fractions of 1"
                )
        elif current.any():
            self._accounting["previous_weights"] = current

        self.prior_estimator_ = check_estimator(self.prior_estimator, EmpiricalPrior(), BasePrior)
        self.prior_estimator_.fit(X, y, **routed.prior_estimator.fit)
        moments = self._prepare_investable_distribution(
            self.prior_estimator_.return_distribution_, slim=True
        )
        mask = self.investable_mask_
        eligible = np.arange(len(names)) if mask is None else np.flatnonzero(mask)
        market = Market(
            "X",
            moments.mu,
            moments.covariance,
            [names[asset] for asset in eligible],
            periods_a_year=settings.periods_a_year,
        )
        # Weights by name may be of assets that X no longer has.
        by_name = _by_name(self.previous_weights)
        by_name = by_name if isinstance(by_name, dict) else {}
        sold = (sum(by_name.values()) or current.sum()) - current[eligible].sum()
        goal = self._goal().on(market, may_have_costs=bool(costs.any()))
        constraints = restrict_constraints(on_all_assets, eligible, current[eligible], float(sold))
        problem = Problem(market, constraints, *goal.levels)
        solver = configured_solver(settings, self.params, self.alternatives)
        self.answer_ = solve_task(Task(problem, 1, solver, self.seed, settings.time_limit), goal)
        _raise_or_warn(self.answer_)
        self.weights_ = np.array([self.answer_.weights.get(name, 0.0) for name in names])
        return self

    def predict(self, X: Any) -> Any:
        """Return skfolio's `Portfolio` on `X`, with the costs and holdings that `fit` used."""
        estimator = copy(self)
        estimator.previous_weights = _by_name(self.previous_weights)
        estimator.transaction_costs = _by_name(self.transaction_costs)
        estimator.portfolio_params = getattr(self, "_accounting", {}) | (
            self.portfolio_params or {}
        )
        return BaseOptimization.predict(estimator, X)

    @property
    def risk_free_rate(self) -> float:
        """The risk-free rate for one period, as skfolio's portfolios expect it."""
        return self._goal().risk_free / ((self.annual and self.periods_a_year) or 1)

    @property
    def needs_previous_weights(self) -> bool:
        may_cost = self.cost is not None or self.assets is not None
        return may_cost or super().needs_previous_weights

    def get_metadata_routing(self) -> Any:
        return MetadataRouter(owner=type(self).__name__).add(
            prior_estimator=self.prior_estimator,
            method_mapping=MethodMapping().add(caller="fit", callee="fit"),
        )

    def _clean_input(self, value: Any, *args: Any, **keywords: Any) -> Any:
        return super()._clean_input(_by_name(value), *args, **keywords)

    def _settings(self, names: list[str]) -> Suite:
        keys = (*keys_of(ConstraintOptions), *keys_of(MandateOptions), "periods_a_year")
        options = {key: getattr(self, key, None) for key in (*keys, "time_limit")}
        if self.cardinality is None:
            options["cardinality"] = "none"
        if self.capital is not None:
            raise InputError(
                "SparseMeanVariance cannot use capital, because it gets returns and not prices. "
                "Use lot to give the weight of one lot, or call foliobench.solve"
            )
        if self.transaction_costs is not None:
            if self.horizon is not None:
                raise InputError("transaction_costs is for one period. Use cost with a horizon")
            if self.cost is not None:
                raise InputError("give only one of cost and transaction_costs")
            rates = self._clean_input(self.transaction_costs, len(names), 0, "transaction_costs")
            options["cost"] = dict(zip(names, rates, strict=True)) if np.ndim(rates) else rates
        elif self.annual and self.horizon is None:
            options["horizon"] = self.periods_a_year
        return settings_with(solvers=[solver_name(self.solver)], **options)

    def _goal(self) -> Goal:
        if self.annual and not self.periods_a_year:
            raise InputError("annual=True needs periods_a_year, such as 252 for daily returns")
        aims = ("target_return", "volatility_cap", "variance_cap", "risk_weight", "max_sharpe")
        return Goal(**{key: getattr(self, key) for key in (*aims, "risk_free", "annual")})


def _by_name(value: Any) -> Any:
    """Turn a Series with asset names into a dict. skfolio would ignore the names in a Series."""
    is_named = isinstance(value, pd.Series) and value.index.inferred_type == "string"
    return value.to_dict() if is_named else value


def _raise_or_warn(answer: Answer) -> None:
    if not answer.weights:
        reason = "no portfolio meets the constraints" if answer.proved else "no portfolio was found"
        if answer.conflict:
            reason += f". These rules cannot be met together: {'; '.join(answer.conflict)}"
        if answer.highest_return is not None:
            reason += f". The highest return is {answer.highest_return:.6g} a period"
        if answer.least_variance is not None:
            reason += f". The least variance is {answer.least_variance:.6g} a period"
        raise OptimizationError(reason)
    if not answer.proved and answer.gap is not None:
        message = (
            f"The portfolio is not proved optimal, and its gap is {answer.gap:.2%}. Try a longer "
            "time_limit."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
