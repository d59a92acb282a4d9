"""The static barrier program for specs/nonlinear-drift.yaml, written the natural way in SumOfSquares.py.

`python sumofsquares_baseline.py DEGREE` prints the solver's bound, which nothing checks.
"""

import itertools
import sys

import sympy
from SumOfSquares import SOSProblem, poly_variable


def bound(degree: int) -> float:
    x1, x2, level = sympy.symbols("x1 x2 level")
    states, problem, names = [x1, x2], SOSProblem(), itertools.count()

    def nonnegative_on(poly: sympy.Expr, constraints: list[sympy.Expr], multiplier_degree: int) -> None:
        for constraint in constraints:
            multiplier = poly_variable(f"m{next(names)}", states, multiplier_degree)
            problem.add_sos_constraint(multiplier, states)
            poly -= multiplier * constraint
        problem.add_sos_constraint(sympy.expand(poly), states)

    barrier = poly_variable("b", states, degree)
    domain = [9 - x1**2, 9 - x2**2, x1**2 + x2**2 - 0.25]
    flow = x2 * barrier.diff(x1) + (-x1 - x2 - 0.5 * x1**3) * barrier.diff(x2)

    nonnegative_on(barrier, domain, degree - 2)
    nonnegative_on(barrier - 1, [*domain, x2 - 2.25], degree - 2)
    nonnegative_on(level - barrier, [0.01 - (x1 + 2) ** 2 - x2**2], degree - 2)
    nonnegative_on(-flow - 0.005 * barrier.diff(x2, 2), domain, degree)
    problem.set_objective("min", problem[level])
    problem.solve(solver="cvxopt", primals=None, max_iterations=100)
    return float(problem[level].value)


if __name__ == "__main__":
    print(bound(int(sys.argv[1])))
