"""The same programs through picos, posed on the moment side: few variables, and matrix inequalities."""

import numpy as np
import picos
from picos.modeling.solution import PS_UNBOUNDED

from sdeverify.engines.sos.programs.kkt import Operators
from sdeverify.engines.sos.programs.program import Program, Solution, Status, failure

_MAX_ENTRIES = 4e7  # picos stores every constraint matrix, at about 40 bytes an entry


def available_solvers() -> list[str]:
    return list(picos.available_solvers())


def solve(program: Program, name: str) -> Solution:
    if sum(len(i.offset) * block.size**2 for i in program.identities for block in i.blocks) > _MAX_ENTRIES:
        return failure(Status.TOO_LARGE)
    operators = Operators(program)
    problem = picos.Problem()
    weights = picos.RealVariable("weights", operators.size)
    rows = np.array([operators.rows_times(unit) for unit in np.eye(len(program.objective))])
    balance = problem.add_constraint(picos.Constant(rows) * weights == picos.Constant(program.objective))
    caps = problem.add_constraint(weights[: operators.caps] >= 0)
    moments = []
    for stack in operators.stacks:
        for (owner, _), weight, basis in zip(stack.owners, stack.weight, stack.basis, strict=True):
            size = basis.shape[1]
            products = (basis[:, :, None] * basis[:, None, :] * weight[:, None, None]).reshape(
                -1, size * size
            )
            moment = (picos.Constant(products.T) * weights[operators.spans[owner]]).reshaped((size, size))
            moments.append(problem.add_constraint(moment >> 0))
    problem.set_objective("min", picos.Constant(operators.offset).T * weights)

    feasibility = float(np.clip(operators.tolerance.min(), 1e-9, 1e-7))
    try:
        answer = problem.solve(
            solver=name,
            primals=None,
            duals=None,
            max_iterations=60,
            verbosity=0,
            rel_ipm_opt_tol=1e-6,
            rel_prim_fsb_tol=feasibility,
            rel_dual_fsb_tol=feasibility,
        )
    except Exception:  # each solver behind picos has its own ways to fail
        return failure(Status.BREAKDOWN)
    if answer.problemStatus == PS_UNBOUNDED:  # the moment side is unbounded when no squares exist
        return failure(Status.INFEASIBLE)
    duals = [constraint.dual for constraint in (balance, caps, *moments)]
    if weights.value is None or any(dual is None for dual in duals):
        return failure(Status.BREAKDOWN)
    coefficients, *cone = (np.array(dual, dtype=float).ravel() for dual in duals)
    return operators.solution(np.array(weights.value).ravel(), -coefficients, np.concatenate(cone))
