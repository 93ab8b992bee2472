import numpy as np
import pytest
from support.generated import SHAPES, random_market
from support.oracles import convex_optimum

from foliobench.markets.catalog import GROUPS, load_instance
from foliobench.markets.critical_line import unconstrained_frontier
from foliobench.markets.synthetic import PROFILES, synthetic_market
from foliobench.model import Constraints, Problem


@pytest.mark.parametrize("name", GROUPS["orlib"])
def test_the_published_frontiers_are_reproduced(name, orlib_dir):
    instance = load_instance(name, orlib_dir)
    ours, published = unconstrained_frontier(instance.market), instance.frontier
    # The published minimum-variance return is itself off by up to 5e-7.
    assert ours.returns == pytest.approx(published.returns, abs=5e-7)
    at_their_returns = np.interp(published.returns, ours.returns[::-1], ours.variances[::-1])
    assert at_their_returns == pytest.approx(published.variances, rel=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [1, 2, 7, 40])
def test_a_computed_frontier_equals_cvxpy(shape, size):
    market = random_market(size, size, shape)
    frontier = unconstrained_frontier(market)
    close = {"rel": 1e-6, "abs": 1e-9 * market.variance_scale}
    for row in (0, 1, 700, 1500, 1999):
        problem = Problem(market, Constraints(), frontier.returns[row])
        expected = convex_optimum(problem, range(size), slack=1e-13)
        assert frontier.variances[row] == pytest.approx(expected, **close)
    least = convex_optimum(Problem(market, Constraints()), range(size))
    assert frontier.variances[-1] == pytest.approx(least, **close)
    assert frontier.returns[0] == pytest.approx(market.means.max(), abs=1e-10)


@pytest.mark.parametrize("size", PROFILES)
def test_synthetic_markets_have_the_statistics_of_their_profile(size):
    market, profile = synthetic_market(size), PROFILES[size]
    volatilities = np.sqrt(market.covariance.diagonal())
    correlations = market.covariance / np.outer(volatilities, volatilities)
    assert market.means.mean() == pytest.approx(profile.mean_return, abs=1e-6)
    assert market.means.std() == pytest.approx(profile.return_spread, rel=0.03)
    assert np.percentile(volatilities, [0, 50, 100]) == pytest.approx(
        profile.volatilities, rel=0.01
    )
    off_diagonal = correlations[np.triu_indices(size, 1)]
    assert off_diagonal.mean() == pytest.approx(profile.mean_correlation, abs=0.01)


def test_synthetic_markets_are_the_same_on_every_machine():
    digests = [synthetic_market(size).digest[:8] for size in PROFILES]
    assert digests == ["3a6777e6", "d08f69cb", "bc49e511", "d000023f", "eb9d0f4d"]
