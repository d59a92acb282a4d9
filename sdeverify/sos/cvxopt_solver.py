"""cvxopt's `conelp`, with the structured KKT solver or, for comparison, with its default one."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from cvxopt import blas, matrix, solvers

from sdeverify.sos.kkt import Factorisation, Operators
from sdeverify.sos.program import Floats, Program, Solution, Status, failure

_MAX_ITERATIONS = 90
# A small objective makes the identities hold well before the optimum is near, while the linear algebra
# is still accurate. It acts as a penalty on the Gram matrices' traces that fades along the way.
_OBJECTIVE_SCALE = 1e-6
_COLLAPSED_TAU = 1e-4  # cvxopt's scale falls towards zero where there is no solution
_PATIENCE = 5  # past the attainable accuracy the iterates only get worse


def solve(program: Program) -> Solution:
    run = _Run(program)
    operators = run.operators
    options = {"show_progress": False, "maxiters": _MAX_ITERATIONS, "refinement": 0}
    # `_Run` decides when to stop; cvxopt's own tests are left only to find infeasibility.
    options |= {"abstol": 1e-300, "reltol": 1e-300, "feastol": 1e-10}  # type: ignore[dict-item]
    try:
        with np.errstate(all="ignore"):
            result = solvers.conelp(
                run.offset,
                run.cone_operator,
                matrix(0.0, (operators.cone_size, 1)),
                _dimensions(operators),
                run.row_operator,
                matrix(program.objective * _OBJECTIVE_SCALE),
                primalstart={"x": matrix(0.0, run.offset.size), "s": matrix(run.identity)},
                dualstart={"z": matrix(run.identity)},
                kktsolver=run.factorise,
                xaxpy=run.add,
                options=options,
            )
        infeasible = result["status"] == "dual infeasible"
    except (ArithmeticError, ValueError):
        infeasible = False
    if run.best.status is not Status.SOLVED and (infeasible or 0 < run.tau < _COLLAPSED_TAU):
        return failure(Status.INFEASIBLE, run.iterations)
    return replace(run.best, iterations=run.iterations)


def solve_with_default_kkt(program: Program, max_iterations: int = _MAX_ITERATIONS) -> Solution:
    """The same program as dense matrices, for cvxopt's own KKT solver. Only benchmarks and tests use it."""
    operators = Operators(program)
    cone = np.array([-operators.moments(unit, operators.bases) for unit in np.eye(operators.size)]).T
    rows = np.array([operators.rows_times(unit) for unit in np.eye(len(program.objective))])
    options = {"show_progress": False, "maxiters": max_iterations, "feastol": 1e-7}
    options |= {"abstol": max(program.absolute_gap, 1e-12), "reltol": max(program.relative_gap, 1e-12)}
    zero, objective = matrix(0.0, (operators.cone_size, 1)), matrix(program.objective)
    result = solvers.conelp(
        matrix(operators.offset),
        matrix(cone),
        zero,
        _dimensions(operators),
        matrix(rows),
        objective,
        options=options,
    )
    if result["y"] is None:
        return failure(Status.INFEASIBLE)
    found = operators.solution(
        _view(result["x"]), _view(result["y"]), operators.symmetric(_view(result["z"]))
    )
    return replace(found, iterations=result["iterations"])


class _Run:
    """cvxopt's callbacks. They also see each iterate go by, and keep the best one."""

    def __init__(self, program: Program) -> None:
        self.program, self.operators = program, Operators(program)
        self.offset = matrix(self.operators.offset)
        self.identity = self.operators.unit_cone()
        self.best = failure(Status.BREAKDOWN)
        self.iterations = self.stale = 0
        self.tau = 0.0
        self.x = self.y = self.z = self.squares = self.residual = self.balance = np.zeros(0)

    def cone_operator(self, u: Any, v: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        if trans == "N":
            self.x = _view(u).copy()
            image = self.operators.moments(self.x, self.operators.bases)
        else:
            self.z = self.operators.symmetric(_view(u))
            image = self.squares = self.operators.values(self.z, self.operators.bases)
        _view(v)[:] = beta * _view(v) - alpha * image

    def row_operator(self, u: Any, v: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        if trans == "N":
            image = self.balance = self.operators.weighted_rows(_view(u))
        else:
            self.y = _view(u).copy()
            image = self.operators.rows_times(self.y)
        _view(v)[:] = beta * _view(v) + alpha * image

    def add(self, u: Any, v: Any, alpha: float = 1.0) -> None:
        """v += alpha u. Forming the dual residual is the one place where cvxopt shows its scale, tau."""
        blas.axpy(u, v, alpha)
        if u is self.offset and alpha < 0:
            self.tau, self.residual = -alpha, _view(v).copy()

    def factorise(self, scaling: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        if self.tau and self._is_finished():
            raise ArithmeticError("finished")  # cvxopt's way to end early
        factorisation = Factorisation(
            self.operators, _view(scaling["di"]), [np.asarray(r) for r in scaling["rti"]]
        )
        # A step need be no more accurate than the residual that it is to reduce.
        excess = max(self.excess if self.tau else 1e3, 1.0)
        accuracy = self.operators.tolerance * (self.tau or 1.0) * excess / 20

        def solve_in_place(x: Any, y: Any, z: Any) -> None:
            _view(x)[:], _view(y)[:], _view(z)[:] = factorisation.solve(
                _view(x), _view(y), _view(z), accuracy
            )

        return solve_in_place

    @property
    def excess(self) -> float:
        return float(np.max(np.abs(self.residual) / self.operators.tolerance) / self.tau)

    def _is_finished(self) -> bool:
        self.iterations += 1
        program, tau, excess = self.program, self.tau, self.excess
        value = float(program.objective @ self.y) / tau
        x = self.x / _OBJECTIVE_SCALE
        dual_value = -float(self.operators.offset @ x) / tau
        # The primal residuals are the initial ones times `lag`, so the slack is s = -G x + lag I.
        lag = tau - float(self.balance @ program.objective) / (
            _OBJECTIVE_SCALE * (program.objective @ program.objective or 1)
        )
        complementarity = (
            float(x @ self.squares) + abs(lag) * float(self.identity @ self.z) / _OBJECTIVE_SCALE
        )
        gap = abs(complementarity) / tau**2
        is_collapsing = tau < 1e-7 and dual_value > value + 1e3
        if self.best.status is Status.SOLVED:
            improved = excess <= 1 and value < program.objective @ self.best.coefficients
        else:
            improved = excess < self.best.excess
        self.stale = 0 if improved or self.best.excess > 1e4 else self.stale + 1
        if improved:
            self.best = self.operators.solution(x / tau, self.y / tau, self.z / tau, excess)
        converged = excess <= 1 and gap <= program.absolute_gap + program.relative_gap * abs(value)
        return converged or is_collapsing or self.stale >= _PATIENCE or not np.isfinite(excess)


def _dimensions(operators: Operators) -> dict[str, Any]:
    return {"l": operators.caps, "q": [], "s": operators.block_sizes}


def _view(vector: Any) -> Floats:
    return np.asarray(vector).reshape(-1)
