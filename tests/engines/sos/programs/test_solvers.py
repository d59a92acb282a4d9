"""Each back end against known optima, and what ours assumes of cvxopt."""

import numpy as np
import pytest
from cvxopt import solvers
from programs_support import flattest_monic, impossible

from sdeverify.engines.sos.programs import cvxopt_solver
from sdeverify.engines.sos.programs.program import Status
from sdeverify.engines.sos.programs.synthesis import solver_named

SOLVERS = {
    "structured": lambda: solver_named("cvxopt"),
    "default": lambda: cvxopt_solver.solve_with_default_kkt,
    "picos": lambda: solver_named("picos"),
}


@pytest.mark.parametrize("name", SOLVERS)
def test_the_flattest_monic_polynomial_is_chebyshevs(name):
    solution = SOLVERS[name]()(flattest_monic(4))
    assert solution.status is Status.SOLVED
    assert solution.coefficients == pytest.approx([1 / 8, 1 / 8, 0, -1, 0], abs=1e-4)


@pytest.mark.parametrize("name", SOLVERS)
def test_a_program_with_no_solution_is_called_infeasible(name):
    assert SOLVERS[name]()(impossible()).status is Status.INFEASIBLE


def test_a_cap_that_binds_is_kept():
    solution = cvxopt_solver.solve(flattest_monic(4, cap=0.5))
    assert np.abs(solution.coefficients).max() == pytest.approx(0.5, abs=1e-4)
    assert solution.coefficients[0] == pytest.approx(9 / 32, abs=1e-4)  # x^4 - x^2/2 spans -1/16 to 1/2


@pytest.mark.parametrize("iterations", [0, 1, 5])
def test_the_callbacks_see_the_iterate_that_cvxopt_holds(monkeypatch, iterations):
    """When a factorisation is refused cvxopt returns its iterate, which is then known independently."""
    conelp, seen, results = solvers.conelp, [], []

    def stop(run, excess, gap):
        seen.append((run, excess, gap))
        return len(seen) > iterations + 1

    monkeypatch.setattr(solvers, "conelp", lambda *a, **k: results.append(conelp(*a, **k)) or results[0])
    monkeypatch.setattr(cvxopt_solver._Run, "_is_finished", stop)
    cvxopt_solver.solve(flattest_monic(4))

    run, excess, gap = seen[-1]
    x, y, z, s = (np.array(results[0][name]).ravel() for name in "xyzs")
    assert results[0]["iterations"] == iterations + 1
    assert run.x / run.tau * run.objective_scale == pytest.approx(x)
    assert run.y / run.tau == pytest.approx(y)
    assert run.z / run.tau == pytest.approx(z)
    assert gap * run.objective_scale == pytest.approx(s @ z)
    assert excess == pytest.approx(run.operators.solution(x, y, z).excess)
