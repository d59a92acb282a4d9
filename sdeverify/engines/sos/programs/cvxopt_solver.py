"""cvxopt's `conelp`, with the structured KKT solver or, for comparison, with its default one."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from cvxopt import blas, matrix, solvers

from sdeverify.engines.sos.programs.kkt import Factorisation, Operators
from sdeverify.engines.sos.programs.program import Floats, Program, Solution, Status, failure

_MAX_ITERATIONS = 90
_PATIENCE = 4  # past the attainable accuracy the iterates only get worse
_COLLAPSED_TAU = 1e-4  # cvxopt's scale falls towards zero where there is no solution
_GAP_OVERSTATEMENT = 100.0  # most of the duality gap lies in blocks that do not affect the objective


def solve(program: Program) -> Solution:
    run = _Run(program)
    # `_Run` decides when to stop; cvxopt's own tests are left only to find infeasibility.
    options = {"maxiters": _MAX_ITERATIONS, "abstol": 1e-300, "reltol": 1e-300, "feastol": 1e-10}
    try:
        with np.errstate(all="ignore"):
            result = solvers.conelp(
                run.offset,
                run.cone_operator,
                matrix(0.0, (run.operators.cone_size, 1)),
                _dimensions(run.operators),
                run.row_operator,
                matrix(program.objective * run.objective_scale),
                primalstart={"x": matrix(0.0, run.offset.size), "s": matrix(run.unit)},
                dualstart={"z": matrix(run.unit)},
                kktsolver=run.factorise,
                xaxpy=run.add,
                options=options | {"show_progress": False, "refinement": 0},
            )
        is_infeasible = result["status"] == "dual infeasible"
    except (ArithmeticError, ValueError):
        is_infeasible = False
    if run.best.status is not Status.SOLVED and (is_infeasible or 0 < run.tau < _COLLAPSED_TAU):
        return failure(Status.INFEASIBLE, run.iterations)
    return replace(run.best, iterations=run.iterations)


def solve_with_default_kkt(program: Program) -> Solution:
    """The same program as dense matrices, for cvxopt's own KKT solver: the yardstick for ours."""
    operators = Operators(program)
    cone = np.array([-operators.moments(unit, operators.bases) for unit in np.eye(operators.size)]).T
    rows = np.array([operators.rows_times(unit) for unit in np.eye(len(program.objective))])
    gaps = {"abstol": max(program.absolute_gap, 1e-12), "reltol": max(program.relative_gap, 1e-12)}
    result = solvers.conelp(
        matrix(operators.offset),
        matrix(cone),
        matrix(0.0, (operators.cone_size, 1)),
        _dimensions(operators),
        matrix(rows),
        matrix(program.objective),
        options=gaps | {"show_progress": False, "maxiters": _MAX_ITERATIONS, "feastol": 1e-7},
    )
    if result["y"] is None:
        return failure(Status.INFEASIBLE)
    x, y, z = (_view(result[name]) for name in "xyz")
    return replace(operators.solution(x, y, operators.symmetric(z)), iterations=result["iterations"])


class _Run:
    """cvxopt's callbacks. They also see each iterate go by, and keep the best one.

    That relies on an order of calls which cvxopt does not promise: before each `factorise`, the last uses of
    the operators were on the iterate itself. A test holds the installed version to it.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.operators = program, Operators(program)
        self.offset, self.unit = matrix(self.operators.offset), self.operators.unit_cone()
        # A small objective makes the identities hold well before the optimum is near, while the linear
        # algebra is still accurate. It acts as a penalty on the Gram matrices that fades along the way.
        self.objective_scale = float(np.clip(10 * self.operators.tolerance.min(), 1e-8, 1e-4))
        self.best = failure(Status.BREAKDOWN)
        self.values: list[float] = []
        self.iterations = self.stale = 0
        self.tau = 0.0
        self.x = self.y = self.z = self.residual = np.zeros(0)

    def cone_operator(self, u: Any, v: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        if trans == "N":
            self.x = _view(u) / self.objective_scale
            image = self.operators.moments(_view(u), self.operators.bases)
        else:
            self.z = self.operators.symmetric(_view(u))
            image = self.operators.values(self.z, self.operators.bases)
        _view(v)[:] = beta * _view(v) - alpha * image

    def row_operator(self, u: Any, v: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        if trans == "N":
            image = self.operators.weighted_rows(_view(u))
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
        excess = float(np.max(np.abs(self.residual) / self.operators.tolerance) / self.tau)
        if self._is_finished(excess, self._gap(scaling)):
            raise ArithmeticError("finished")  # cvxopt's way to end early
        rti = self.operators.stacked(_view(scaling["di"]), scaling["rti"])
        # A step need be no more accurate than the residual that it is to reduce.
        accuracy = self.operators.tolerance * self.tau * max(excess, 1.0) / 20
        is_early = excess > 1e3 and self.iterations < 8
        factorisation = Factorisation(
            self.operators, _view(scaling["di"])[: self.operators.caps], rti, None if is_early else accuracy
        )

        def solve_in_place(x: Any, y: Any, z: Any) -> None:
            sides = _view(x), _view(y), _view(z)
            for side, answer in zip(sides, factorisation.solve(*sides), strict=True):
                side[:] = answer

        return solve_in_place

    def _is_finished(self, excess: float, gap: float) -> bool:
        self.iterations += 1
        program, tau = self.program, self.tau
        value = float(program.objective @ self.y) / tau
        self.values.append(value)
        if self.best.status is Status.SOLVED:
            is_better = excess <= 1 and value < float(program.objective @ self.best.coefficients)
            # Early on the objective rises, and a large solution can take the residual up for a while.
            self.stale = 0 if is_better or (excess <= 1 and self.iterations < 15) else self.stale + 1
        else:
            is_better = excess < self.best.excess
            self.stale = 0 if is_better or self.best.excess > 1e4 else self.stale + 1
        if is_better:
            self.best = self.operators.solution(self.x / tau, self.y / tau, self.z / tau, excess)

        wanted = program.absolute_gap + program.relative_gap * abs(value)
        is_level = len(self.values) > 3 and max(self.values[-4:]) - min(self.values[-4:]) <= wanted
        has_converged = excess <= 1 and (gap <= wanted or (is_level and gap <= _GAP_OVERSTATEMENT * wanted))
        return has_converged or tau < _COLLAPSED_TAU**2 or self.stale >= _PATIENCE or not np.isfinite(excess)

    def _gap(self, scaling: dict[str, Any]) -> float:
        """s . z, which is |W z|^2 since the scaling W takes z and s to the same diagonal point."""
        operators, diagonal = self.operators, _view(scaling["d"])
        total = float(np.sum((diagonal[: operators.caps] * self.z[: operators.caps]) ** 2))
        for stack, r in zip(operators.stacks, operators.stacked(diagonal, scaling["r"]), strict=True):
            total += float(np.sum(np.einsum("bij,bij->bj", r, stack.matrices(self.z) @ r) ** 2))
        return total / self.objective_scale / self.tau**2


def _dimensions(operators: Operators) -> dict[str, Any]:
    return {"l": operators.caps + operators.scalars, "q": [], "s": operators.block_sizes[operators.scalars :]}


def _view(vector: Any) -> Floats:
    return np.asarray(vector).reshape(-1)
