"""Any mixed-integer solver that cvxpy has installed, on the textbook model."""

import contextlib
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from foliobench.adapter import Claim, Parameters, Solver, Trial, Unsupported
from foliobench.adapter.interface import safety_margin
from foliobench.model import Problem
from foliobench.model.formulation import PERCENT
from foliobench.model.reach import is_reachable
from foliobench.solvers.cvxpy_miqp.backends import BACKENDS, Backend
from foliobench.solvers.factoring import square_root
from foliobench.solvers.polishing import Polisher
from foliobench.solvers.reporting import Rehearsal
from foliobench.solvers.scip_miqp.settings import WORTH_RESUMING
from foliobench.solvers.slave.allocation import MANDATED, SLAVE, practice_problem


class CvxpyParameters(Parameters):
    backend: str = Field("SCIP", description="CPLEX, GUROBI, SCIP, or another of cvxpy's solvers")

    @field_validator("backend")
    @classmethod
    def _known_to_cvxpy(cls, name: str) -> str:
        from cvxpy.settings import SOLVERS

        if name.upper() not in SOLVERS:
            raise ValueError(f"cvxpy's solvers are {', '.join(sorted(SOLVERS))}")
        return name.upper()


class CvxpyMiqp(Solver):
    """The textbook model through cvxpy, for CPLEX, Gurobi or any other MIQP solver that it has."""

    Params = CvxpyParameters
    params: CvxpyParameters
    deterministic = handles_mandates = True
    _kernels = (SLAVE, MANDATED)

    def warm_up(self) -> None:
        import cvxpy

        if self.params.backend not in cvxpy.installed_solvers():
            raise Unsupported(f"{self.params.backend} is not installed")
        with contextlib.suppress(Unsupported):
            self.solve(practice_problem(), Rehearsal())

    def solve(self, problem: Problem, trial: Trial) -> Claim | None:
        import cvxpy

        name = self.params.backend
        backend = BACKENDS.get(name)
        carefully = backend is not None and _spread(problem) > backend.careful_above
        model, held = _textbook_model(problem, conic=carefully)
        try:
            data, chain, inverse = model.get_problem_data(name)
        except cvxpy.SolverError as error:
            raise Unsupported(str(error)) from None
        polisher = Polisher(problem, trial)
        if backend is None:
            # Its limit, gap and statuses are unknown: the harness stops it, and it proves nothing.
            model.unpack_results(chain.solve_via_data(model, data), chain, inverse)
            if held.value is not None:
                polisher.consider(np.flatnonzero(held.value > 0.5))
            return None
        built = chain.solve_via_data(model, data, solver_opts=backend.options(carefully))["model"]
        columns = sorted(data[cvxpy.settings.BOOL_IDX])
        return _drive(backend, built, columns, problem, trial, polisher)


def _drive(
    backend: Backend,
    model: Any,
    held: list[int],
    problem: Problem,
    trial: Trial,
    polisher: Polisher,
) -> Claim | None:
    believable = _spread(problem) <= backend.sound_up_to
    while (seconds := trial.remaining() - safety_margin(trial)) > 0:
        progress = backend.advance(model, seconds)
        if progress.values is not None:
            polisher.consider(np.flatnonzero(np.array(progress.values)[held] > 0.5))
        if believable:
            polisher.raise_bound(progress.bound * problem.objective_scale / PERCENT**2)
        # On the processor clock, what other work took of the backend's time is still to be had.
        if progress.timed_out and trial.remaining() - safety_margin(trial) > WORTH_RESUMING:
            continue
        if not progress.goes_on:
            believable = believable or is_reachable(problem) is False
            return polisher.supported(progress.claim) if believable else None
    return None


def _spread(problem: Problem) -> float:
    return float(problem.market.covariance.diagonal().max()) / problem.market.variance_scale


def _textbook_model(problem: Problem, conic: bool) -> tuple[Any, Any]:
    """Scaled, with weights in percent; returns the model and its selection variable."""
    import cvxpy as cp

    market, constraints = problem.market, problem.constraints
    covariance = market.covariance / market.variance_scale
    weights = cp.Variable(market.size, bounds=[0, PERCENT])
    held = cp.Variable(market.size, boolean=True)
    gain = market.means / market.return_scale @ weights
    rows = [
        cp.sum(weights) == PERCENT,
        weights >= cp.multiply(PERCENT * problem.min_weights, held),
        weights <= cp.multiply(PERCENT * problem.max_weights, held),
    ]
    if constraints.cardinality is not None:
        count = cp.sum(held)
        rows.append(
            count <= problem.max_count if constraints.at_most else count == problem.max_count
        )
    if mandate := problem.mandate:
        for on_count, variable, unit in ((False, weights, PERCENT), (True, held, 1.0)):
            matrix, bounds = mandate.inequalities(market.size, on_count)
            rows += [matrix @ variable <= unit * bounds] if len(bounds) else []
        current, costs = mandate.vectors(market.size)
        if mandate.charges_trades:
            trades = cp.Variable(market.size, bounds=[0, 2 * PERCENT]) if current.any() else weights
            rows += [
                trades >= weights - PERCENT * current,
                trades >= PERCENT * current - weights,
            ] * bool(current.any())
            gain -= costs / market.return_scale @ trades
            if mandate.max_turnover is not None:
                rows.append(cp.sum(trades) <= PERCENT * mandate.max_turnover)
    if problem.target_return is not None:
        rows.append(gain >= PERCENT * problem.target_return / market.return_scale)
    root = square_root(covariance)
    exposures = (root if len(root) else np.zeros((1, market.size))) @ weights
    if problem.variance_cap is not None:
        cap = problem.variance_cap / market.variance_scale
        rows.append(cp.norm(exposures) <= PERCENT * np.sqrt(cap))
    on_risk, on_return = problem.objective_weights
    objective = -on_return * market.return_scale / problem.objective_scale * PERCENT * gain
    if on_risk:
        if conic:
            # As a cone, a sum of squares is well scaled only near 1.
            risk = 400 * cp.sum_squares(exposures / 20)
        else:
            risk = cp.quad_form(weights, cp.psd_wrap(root.T @ root))
        objective += on_risk * market.variance_scale / problem.objective_scale * risk
    return cp.Problem(cp.Minimize(objective), rows), held
