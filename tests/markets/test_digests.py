"""The same file is the same market, with the same problems, whatever the CPU."""

import os
import subprocess
import sys

import numpy as np
import pytest

from foliobench.markets.sampling import sample_moments

KEYS = """
import sys
from foliobench.plans.plan import make_plan
from foliobench.plans.suite import settings_with
for file, shrink in (("p.csv", "none"), ("p.csv", "ledoit-wolf"), ("m.npz", "none")):
    for form in ("min-risk", "max-return"):
        suite = settings_with(instances=[file], solvers=["cga-qp"], shrink=shrink, form=form)
        print([problem.key for _, problem in make_plan(suite).points])
"""


def test_problems_do_not_depend_on_the_blas_kernel(tmp_path):
    returns = (
        np.random.default_rng(0).normal(0.002, 0.02, (70, 90)) + np.cos(range(70))[:, None] / 50
    )
    header = ",".join(f"A{asset}" for asset in range(90))
    np.savetxt(
        tmp_path / "p.csv", 50 * (1 + returns).cumprod(0), "%.4f", ",", header=header, comments=""
    )
    np.savez(tmp_path / "m.npz", means=returns.mean(0), covariance=np.cov(returns.T).round(9))
    first, second = (
        subprocess.run(
            [sys.executable, "-c", KEYS],
            cwd=tmp_path,
            env={**os.environ, "OPENBLAS_CORETYPE": kernel},
            capture_output=True,
            check=True,
        ).stdout
        for kernel in ("Haswell", "Nehalem")
    )
    assert first == second and first.count(b"\n") == 6


@pytest.mark.parametrize("shape", [(3, 1), (40, 60), (5000, 7)])
def test_the_moments_are_numpys_in_any_order_of_assets(shape):
    random = np.random.default_rng(1)
    returns = random.standard_t(3, shape) * 10.0 ** random.integers(-6, 1, shape[1])
    means, covariance = sample_moments(returns)
    expected = np.atleast_2d(np.cov(returns.T))
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    np.testing.assert_allclose(covariance / scale, expected / scale, rtol=0, atol=1e-12)
    np.testing.assert_allclose(means, returns.mean(axis=0), rtol=1e-10)
    assert (sample_moments(np.asfortranarray(returns[:, ::-1]))[1][::-1, ::-1] == covariance).all()
