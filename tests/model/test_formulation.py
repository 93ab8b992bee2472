"""The textbook model, in the scaling for files and in that for solvers, against the problem."""

import numpy as np
import pytest
from support.generated import FORMS, mandated_problem

from foliobench.model.formulation import PERCENT, formulate


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(4))
def test_both_scalings_give_a_portfolio_its_own_objective_and_variance(form, seed):
    problem = mandated_problem(seed, 6, 3, form=form)
    selection, weights = np.array([0, 2, 5]), np.array([0.5, 0, 0.3, 0, 0, 0.2])
    portfolio, model = problem.portfolio(selection, weights[selection]), formulate(problem)
    linear = model.matrices.costs @ model.values_at(weights, selection)
    percent, risk = PERCENT * weights, model.risk

    variance = percent @ risk.covariance @ percent * risk.variance_scale / PERCENT**2
    assert variance == pytest.approx(portfolio.variance)
    objective = risk.weight * variance + model.unit * linear
    assert objective == pytest.approx(problem.objective(portfolio))

    quadratic = percent @ model.quadratic @ percent
    if problem.variance_cap is None:
        assert model.cap is risk.cap is None
        assert model.unit * (quadratic + linear) == pytest.approx(objective)
    else:
        share_of_cap = portfolio.variance / problem.variance_cap
        assert (quadratic / model.cap, variance / risk.cap) == pytest.approx([share_of_cap] * 2)
