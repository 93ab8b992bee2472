"""The textbook model (`Formulation`) translated for cvxpy, and solved by one of its solvers."""

import contextlib
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from foliobench.adapter import Claim, Parameters, Solver, Trial, Unsupported
from foliobench.adapter.kernels import Kernels
from foliobench.adapter.trial import safety_margin
from foliobench.model import Integers, Problem
from foliobench.model.formulation import FINEST_LOT, PERCENT, Formulation, formulate
from foliobench.model.reach import is_reachable
from foliobench.solvers.cvxpy_miqp.backends import BACKENDS, Backend
from foliobench.solvers.factoring import square_root
from foliobench.solvers.polishing import Polisher
from foliobench.solvers.reporting import SilentTrial
from foliobench.solvers.scip_miqp.settings import WORTH_RESUMING
from foliobench.solvers.slave.allocation import MANDATED_SLAVE, SLAVE, tiny_problem

# As a cone, a sum of squares is accurate only near 1. Percent weights are divided by this for that.
_CONE_SCALE = 20


class CvxpyParameters(Parameters):
    backend: str = Field(
        "SCIP", description="the solver that cvxpy calls: CPLEX, GUROBI, SCIP or any other"
    )

    @field_validator("backend")
    @classmethod
    def _known_to_cvxpy(cls, name: str) -> str:
        from cvxpy.settings import SOLVERS

        if name.upper() not in SOLVERS:
            raise ValueError(
                f"cvxpy has no solver {name!r}. cvxpy's solvers are {', '.join(sorted(SOLVERS))}"
            )
        return name.upper()


class CvxpyMiqp(Solver):
    """An exact solver: CPLEX, Gurobi or SCIP on the textbook model, called through cvxpy."""

    Params = CvxpyParameters
    params: CvxpyParameters
    deterministic = handles_mandates = handles_lots = True

    @staticmethod
    def _kernels() -> Kernels:
        return Kernels((SLAVE,), mandates=(MANDATED_SLAVE,))

    def warm_up(self) -> None:
        import cvxpy

        if self.params.backend not in cvxpy.installed_solvers():
            raise Unsupported(
                f"{self.params.backend} is not installed. Install its Python package, or choose "
                "another backend"
            )
        with contextlib.suppress(Unsupported):
            self.solve(tiny_problem(), SilentTrial())

    def solve(self, problem: Problem, trial: Trial) -> Claim | None:
        import cvxpy

        name = self.params.backend
        backend = BACKENDS.get(name)
        carefully = backend is not None and _spread(problem) > backend.careful_above
        formulation = formulate(problem, FINEST_LOT)
        model, variables = _cvxpy_model(formulation, conic=carefully)
        try:
            data, chain, inverse = model.get_problem_data(name)
        except cvxpy.SolverError as error:
            raise Unsupported(str(error)) from None
        polisher = Polisher(formulation, trial)
        if backend is None:
            # Its options and statuses are unknown. So the harness stops it, and it claims nothing.
            model.unpack_results(chain.solve_via_data(model, data), chain, inverse)
            if variables[0].value is not None:
                polisher.consider_solution(np.concatenate([each.value for each in variables]))
            return None
        built = chain.solve_via_data(model, data, solver_opts=backend.options(carefully))["model"]
        starts = data[cvxpy.settings.PARAM_PROB].var_id_to_col
        columns = np.concatenate([starts[each.id] + np.arange(each.size) for each in variables])
        return _run_backend(backend, built, columns, problem, trial, polisher)


def _run_backend(
    backend: Backend,
    model: Any,
    columns: Integers,
    problem: Problem,
    trial: Trial,
    polisher: Polisher,
) -> Claim | None:
    """Run from one incumbent to the next. `columns` locates the formulation's variables."""
    is_trusted = _spread(problem) <= backend.trusted_up_to
    while (seconds := trial.remaining() - safety_margin(trial)) > 0:
        result = backend.advance(model, seconds)
        if result.values is not None:
            polisher.consider_solution(np.array(result.values)[columns])
        if is_trusted:
            polisher.raise_bound(result.bound * problem.objective_scale / PERCENT**2)
        # The backend counts wall time. On the processor clock, time may be left when it stops.
        if result.timed_out and trial.remaining() - safety_margin(trial) > WORTH_RESUMING:
            continue
        if not result.can_continue:
            is_trusted = is_trusted or is_reachable(problem) is False
            return polisher.checked_claim(result.claim) if is_trusted else None
    return None


def _spread(problem: Problem) -> float:
    """The market's largest variance, divided by its median variance."""
    return float(problem.market.covariance.diagonal().max()) / problem.market.variance_scale


def _cvxpy_model(formulation: Formulation, conic: bool) -> tuple[Any, list[Any]]:
    """The cvxpy problem, and the vectors that together are the formulation's variables."""
    import cvxpy as cp

    matrices, risk = formulation.matrices, formulation.risk
    covariance = risk.covariance
    # The weights are a vector of their own: cvxpy would copy a slice, and licences count variables.
    parts = np.split(matrices.upper[~matrices.is_whole], [len(covariance)])
    variables = [cp.Variable(len(upper), bounds=[0, upper]) for upper in parts if len(upper)]
    weights = variables[0]
    variables.append(cp.Variable(len(formulation.binaries), boolean=True))
    if most_lots := list(formulation.integers.values()):
        variables.append(cp.Variable(len(most_lots), integer=True, bounds=[0, np.array(most_lots)]))
    values, is_equation = cp.hstack(variables), matrices.low == matrices.high
    has_low, has_high = (np.isfinite(side) & ~is_equation for side in (matrices.low, matrices.high))
    rows = [
        matrices.rows[is_equation] @ values == matrices.low[is_equation],
        matrices.rows[has_high] @ values <= matrices.high[has_high],
    ]
    if has_low.any():
        rows.append(matrices.rows[has_low] @ values >= matrices.low[has_low])
    root = square_root(covariance)
    exposures = (root if len(root) else np.zeros((1, len(covariance)))) @ weights
    if risk.cap is not None:
        rows.append(cp.norm(exposures) <= PERCENT * np.sqrt(risk.cap / risk.variance_scale))
    objective = formulation.unit * PERCENT**2 / risk.objective_scale * matrices.costs @ values
    if risk.weight:
        if conic:
            variance = _CONE_SCALE**2 * cp.sum_squares(exposures / _CONE_SCALE)
        else:
            variance = cp.quad_form(weights, cp.psd_wrap(root.T @ root))
        objective += risk.weight * risk.variance_scale / risk.objective_scale * variance
    return cp.Problem(cp.Minimize(objective), rows), variables
