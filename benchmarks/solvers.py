"""One program through each solver: the time-dependent barrier of nonlinear-drift, up to T = 4."""

import time
from dataclasses import replace

import sdeverify
from benchmarks.measuring import ROOT, markdown
from sdeverify.model.polynomial import rational
from sdeverify.proof.question import failure_question
from sdeverify.search import upper
from sdeverify.search.attempt import Attempt
from sdeverify.search.climbing import uniform_caps
from sdeverify.search.pilot import run_pilot
from sdeverify.search.scenes import build_scene
from sdeverify.sos.cvxopt_solver import solve_with_default_kkt
from sdeverify.sos.synthesis import solver_named

_PICOS_DEGREE = 6  # above it, picos takes several minutes


def table() -> str:
    structured = solver_named("cvxopt")
    solvers = {"structured": structured, "cvxopt's default KKT": solve_with_default_kkt}
    solvers["picos"] = solver_named("picos")
    problem = sdeverify.load(ROOT / "specs" / "nonlinear-drift.yaml")
    question = failure_question(problem)
    scene = build_scene(problem, question, None, run_pilot(problem, question.start), structured)
    first = upper.first_shape(scene, "polynomial", upper.first_grids(scene, rational(4))[0])

    rows = []
    for degree in (4, 6, 8):
        program = Attempt(scene, replace(first, caps=uniform_caps(2, degree, True), risk=0.1)).task.program()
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
