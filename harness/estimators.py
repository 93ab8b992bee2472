"""An optimiser for skfolio. See docs/skfolio.md."""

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
from foliobench.api.portfolios import Answer, ask, configured
from foliobench.errors import InputError
from foliobench.judging.verification import DUST
from foliobench.markets.files.holdings import MOST_HELD
from foliobench.model import Mandate, Market, Problem
from foliobench.options import ConstraintOptions, MandateOptions, keys_of
from foliobench.plans.constraining import constraints_for
from foliobench.plans.eligibility import narrowed, universe
from foliobench.plans.question import Question
from foliobench.plans.suite import Suite, settings_with
from foliobench.plans.task import Task
from foliobench.running.answering import STRONGEST, only_count


@dataclass(eq=False, repr=False, kw_only=True)
class SparseMeanVariance(BaseOptimization):
    """The long-only portfolio of `cardinality` assets that `foliobench.solve` finds.

    It takes `solve`'s keywords, with None for no limit on the count, and those that all of
    skfolio's optimisers have. `transaction_costs` is a `cost` with a horizon of one period.
    After `fit`, `answer_` says whether `weights_` is proved optimal.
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
    solver: SolverLike = STRONGEST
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
        """`X` holds returns, a row for each date. `y` and `fit_params` go to the prior."""
        routed = process_routing(self, "fit", **fit_params)
        validate_data(self, X, skip_check_array=True)
        self.answer_: Answer | None = None
        self._accounting: dict[str, Any] = {}
        names = list(map(str, getattr(X, "columns", range(1, self.n_features_in_ + 1))))
        settings = self._settings(names)
        whole = constraints_for(universe("X", names), settings, only_count(settings), rolling=True)
        current, costs = (whole.mandate or Mandate()).vectors(len(names))
        if self.transaction_costs is None and costs.any():
            is_one_rate = np.ptp(costs) == 0  # then it is that of assets outside X too
            self._accounting["transaction_costs"] = float(costs[0]) if is_one_rate else costs
        if self.previous_weights is not None:
            current = self._clean_previous_weights(len(names), apply_investable_mask=False)
            current = np.where(abs(current) > DUST, current, 0.0)
            if current.sum() > MOST_HELD:
                raise InputError(f"previous_weights add up to {current.sum():g}: give fractions")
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
        question = self._question().on(market, may_have_costs=bool(costs.any()))
        constraints = narrowed(whole, eligible, current[eligible], float(sold))
        problem = Problem(market, constraints, *question.levels)
        solver = configured(settings, self.params, self.alternatives)
        self.answer_ = ask(Task(problem, 1, solver, self.seed, settings.time_limit), question)
        _check(self.answer_)
        self.weights_ = np.array([self.answer_.weights.get(name, 0.0) for name in names])
        return self

    def predict(self, X: Any) -> Any:
        """skfolio's `Portfolio`, which also gets what was given under `solve`'s names."""
        informed = copy(self)
        informed.previous_weights = _by_name(self.previous_weights)
        informed.transaction_costs = _by_name(self.transaction_costs)
        informed.portfolio_params = getattr(self, "_accounting", {}) | (self.portfolio_params or {})
        return BaseOptimization.predict(informed, X)

    @property
    def risk_free_rate(self) -> float:
        """For one period, as skfolio's portfolios take it."""
        return self._question().risk_free / ((self.annual and self.periods_a_year) or 1)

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
                "SparseMeanVariance does not combine with capital, since it sees no prices. Give "
                "lot, the weight of one lot, or call foliobench.solve"
            )
        if self.transaction_costs is not None:
            if self.horizon is not None:
                raise InputError("transaction_costs is for one period: give cost with a horizon")
            if self.cost is not None:
                raise InputError("give cost or transaction_costs: they are the same thing")
            rates = self._clean_input(self.transaction_costs, len(names), 0, "transaction_costs")
            options["cost"] = dict(zip(names, rates, strict=True)) if np.ndim(rates) else rates
        elif self.annual and self.horizon is None:
            options["horizon"] = self.periods_a_year
        return settings_with(solvers=[solver_name(self.solver)], **options)

    def _question(self) -> Question:
        if self.annual and not self.periods_a_year:
            raise InputError("annual=True needs periods_a_year, such as 252 for daily returns")
        aims = ("target_return", "volatility_cap", "variance_cap", "risk_weight", "max_sharpe")
        return Question(**{key: getattr(self, key) for key in (*aims, "risk_free", "annual")})


def _by_name(value: Any) -> Any:
    """skfolio would read a Series in order, whatever its names, where `solve` goes by name."""
    is_named = isinstance(value, pd.Series) and value.index.inferred_type == "string"
    return value.to_dict() if is_named else value


def _check(answer: Answer) -> None:
    if not answer.weights:
        reason = "no portfolio meets the constraints" if answer.proved else "no portfolio was found"
        if answer.conflict:
            reason += f". These rules cannot be kept together: {'; '.join(answer.conflict)}"
        if answer.highest_return is not None:
            reason += f". The highest return is {answer.highest_return:.6g} a period"
        if answer.least_variance is not None:
            reason += f". The least variance is {answer.least_variance:.6g} a period"
        raise OptimizationError(reason)
    if not answer.proved and answer.gap is not None:
        message = f"Not proved optimal, with a gap of {answer.gap:.2%}: raise time_limit."
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
