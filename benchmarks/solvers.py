"""One program through each solver: the time-dependent barrier of nonlinear-drift, up to T = 4."""

import time

import sdeverify
from benchmarks.measuring import ROOT, markdown
from sdeverify.core.proof.shared.question import failure_question
from sdeverify.core.spec import with_search
from sdeverify.engines.sos import grids, upper
from sdeverify.engines.sos.attempt import Attempt
from sdeverify.engines.sos.programs.cvxopt_solver import solve_with_default_kkt
from sdeverify.engines.sos.programs.program import Program
from sdeverify.engines.sos.programs.synthesis import solver_named
from sdeverify.engines.sos.setups import build_setup
from sdeverify.numeric.pilot import run_pilot

_PICOS_DEGREE = 6  # above it, picos takes several minutes


def table() -> str:
    structured = solver_named("cvxopt")
    solvers = {"structured": structured, "cvxopt's default KKT": solve_with_default_kkt}
    solvers["picos"] = solver_named("picos")

    rows = []
    for degree in (4, 6, 8):
        program = _program(degree)
        equations, seconds = sum(len(identity.offset) for identity in program.identities), []
        for name, solver in solvers.items():
            if name == "picos" and degree > _PICOS_DEGREE:
                continue
            started = time.monotonic()
            solution = solver(program)
            seconds.append(time.monotonic() - started)
            value = f"{program.objective @ solution.coefficients:.4g}" if solution.grams else "none"
            rows.append(
                (degree, equations, name, value, f"{seconds[-1]:.2f}", f"{seconds[-1] / seconds[0]:.0f}")
            )
    return markdown(("degree", "equations", "solver", "optimum", "seconds", "times the first"), rows)


def _program(degree: int) -> Program:
    """The one that `check --template polynomial --degree DEGREE --horizon 4` solves."""
    problem = sdeverify.load(ROOT / "specs" / "nonlinear-drift.yaml")
    problem = with_search(problem, {"degree": degree, "horizon": 4})
    question = failure_question(problem)
    setup = build_setup(problem, question, None, run_pilot(problem, question.start), solver_named("cvxopt"))
    ansatz = upper.first_ansatz(setup, "polynomial", grids.first_grid(setup, problem.horizon))
    return Attempt(setup, ansatz).task.program()
