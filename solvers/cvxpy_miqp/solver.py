"""Any mixed-integer solver that cvxpy has installed, on the textbook model."""

import contextlib
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from foliobench.adapter import Claim, Parameters, Solver, Trial, Unsupported
from foliobench.adapter.interface import safety_margin
from foliobench.adapter.kernels import Kernels
from foliobench.model import Integers, Problem
from foliobench.model.formulation import FINEST_LOT, PERCENT, Formulation, formulate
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
    deterministic = handles_mandates = handles_lots = True

    @staticmethod
    def _kernels() -> Kernels:
        return Kernels((SLAVE,), mandates=(MANDATED,))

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
        formulation = formulate(problem, FINEST_LOT)
        model, variables = _textbook_model(formulation, conic=carefully)
        try:
            data, chain, inverse = model.get_problem_data(name)
        except cvxpy.SolverError as error:
            raise Unsupported(str(error)) from None
        polisher = Polisher(formulation, trial)
        if backend is None:
            # Its limit, gap and statuses are unknown: the harness stops it, and it proves nothing.
            model.unpack_results(chain.solve_via_data(model, data), chain, inverse)
            if variables[0].value is not None:
                polisher.consider_solution(np.concatenate([each.value for each in variables]))
            return None
        built = chain.solve_via_data(model, data, solver_opts=backend.options(carefully))["model"]
        starts = data[cvxpy.settings.PARAM_PROB].var_id_to_col
        columns = np.concatenate([starts[each.id] + np.arange(each.size) for each in variables])
        return _drive(backend, built, columns, problem, trial, polisher)


def _drive(
    backend: Backend,
    model: Any,
    columns: Integers,
    problem: Problem,
    trial: Trial,
    polisher: Polisher,
) -> Claim | None:
    believable = _spread(problem) <= backend.sound_up_to
    while (seconds := trial.remaining() - safety_margin(trial)) > 0:
        progress = backend.advance(model, seconds)
        if progress.values is not None:
            polisher.consider_solution(np.array(progress.values)[columns])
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


def _textbook_model(formulation: Formulation, conic: bool) -> tuple[Any, list[Any]]:
    """Returns the model, and vectors that together are the formulation's variables."""
    import cvxpy as cp

    problem, own = formulation.problem, formulation.matrices
    market = problem.market
    covariance = formulation.covariance / market.variance_scale
    # The weights are a vector of their own: cvxpy would copy a slice, and licences count variables.
    parts = np.split(own.upper[~own.is_whole], [len(covariance)])
    variables = [cp.Variable(len(upper), bounds=[0, upper]) for upper in parts if len(upper)]
    weights = variables[0]
    variables.append(cp.Variable(market.size, boolean=True))
    if most_lots := list(formulation.integers.values()):
        variables.append(cp.Variable(len(most_lots), integer=True, bounds=[0, np.array(most_lots)]))
    values, is_equation = cp.hstack(variables), own.low == own.high
    has_low, has_high = (np.isfinite(side) & ~is_equation for side in (own.low, own.high))
    rows = [
        own.rows[is_equation] @ values == own.low[is_equation],
        own.rows[has_high] @ values <= own.high[has_high],
    ]
    if has_low.any():
        rows.append(own.rows[has_low] @ values >= own.low[has_low])
    root = square_root(covariance)
    exposures = (root if len(root) else np.zeros((1, len(covariance)))) @ weights
    if problem.variance_cap is not None:
        cap = problem.variance_cap / market.variance_scale
        rows.append(cp.norm(exposures) <= PERCENT * np.sqrt(cap))
    objective = formulation.unit * PERCENT**2 / problem.objective_scale * own.costs @ values
    if on_risk := problem.objective_weights[0]:
        if conic:
            # As a cone, a sum of squares is well scaled only near 1.
            risk = 400 * cp.sum_squares(exposures / 20)
        else:
            risk = cp.quad_form(weights, cp.psd_wrap(root.T @ root))
        objective += on_risk * market.variance_scale / problem.objective_scale * risk
    return cp.Problem(cp.Minimize(objective), rows), variables
