"""The barrier programs for specs/nonlinear-drift.yaml, written the natural way in SumOfSquares.py.

`python sumofsquares_baseline.py DEGREE [HORIZON]` prints the solver's bound, which nothing checks.
"""

import itertools
import sys

import sympy
from SumOfSquares import SOSProblem, poly_variable


def bound(degree: int, horizon: int | None) -> float:
    x1, x2, t, level = sympy.symbols("x1 x2 t level")
    states = [x1, x2]
    variables = states if horizon is None else [*states, t]
    problem, names = SOSProblem(), itertools.count()

    def nonnegative_on(poly: sympy.Expr, constraints: list[sympy.Expr], over: list[sympy.Symbol]) -> None:
        for constraint in constraints:
            multiplier = poly_variable(f"m{next(names)}", over, degree - 2)
            problem.add_sos_constraint(multiplier, over)
            poly -= multiplier * constraint
        problem.add_sos_constraint(sympy.expand(poly), over)

    barrier = poly_variable("b", variables, degree)
    domain = [9 - x1**2, 9 - x2**2, x1**2 + x2**2 - 0.25]
    domain += [] if horizon is None else [t * (horizon - t)]
    flow = x2 * barrier.diff(x1) + (-x1 - x2 - 0.5 * x1**3) * barrier.diff(x2)
    generator = barrier.diff(t) + flow + 0.005 * barrier.diff(x2, 2)

    nonnegative_on(barrier, domain, variables)
    nonnegative_on(barrier - 1, [*domain, x2 - 2.25], variables)
    nonnegative_on(level - barrier.subs(t, 0), [0.01 - (x1 + 2) ** 2 - x2**2], states)
    degree += 2  # the cubic drift raises the generator's degree
    nonnegative_on(-generator, domain, variables)
    problem.set_objective("min", problem[level])
    problem.solve(solver="cvxopt", primals=None, max_iterations=100)
    return float(problem[level].value)


if __name__ == "__main__":
    print(bound(int(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else None))
