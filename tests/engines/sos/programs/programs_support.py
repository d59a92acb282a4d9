"""Small programs whose answers are known."""

import numpy as np
from flint import fmpq
from numpy.polynomial.chebyshev import chebvander

from sdeverify.core.proof.sos.positivity import Obligation
from sdeverify.engines.sos.programs.frames import Demand
from sdeverify.engines.sos.programs.program import Block, Identity, Program
from sdeverify.engines.sos.programs.synthesis import Goal, Task
from sdeverify.engines.sos.programs.unknowns import Family, Linear


def on_interval(offset, columns, rows, half_degree, tolerance=1e-7):
    """offset(x) + rows(x) . c = s(x) + (1 - x^2) t(x) for sums of squares s and t."""
    x = np.cos(np.pi * (np.arange(2 * half_degree + 1) + 0.5) / (2 * half_degree + 1))
    blocks = (
        Block(np.ones_like(x), chebvander(x, half_degree)),
        Block(1 - x * x, chebvander(x, half_degree - 1)),
    )
    matrix = np.asfortranarray(np.column_stack([row(x) for row in rows]))
    return Identity(np.array(columns), matrix, offset(x), blocks, tolerance)


def flattest_monic(degree, cap=10.0):
    """The least h with |x^degree + lower terms| <= h on [-1, 1], which is 2^(1 - degree) (Chebyshev)."""

    def side(sign):
        rows = [np.ones_like, *(lambda x, k=k: sign * x**k for k in range(degree))]
        return on_interval(lambda x: sign * x**degree, range(degree + 1), rows, (degree + 1) // 2)

    return Program(np.eye(degree + 1)[0], np.full(degree + 1, cap), (side(1), side(-1)), 1e-6, 0.0)


def impossible():
    """-1 + c x >= 0 on [-1, 1], which fails at 0."""
    identity = on_interval(lambda x: -np.ones_like(x), [0], [lambda x: x], 1)
    return Program(np.ones(1), np.full(1, 10.0), (identity,), 1e-6, 0.0)


def least_multiple(known, multiplied, box, equilibrium=None):
    """The task: minimise c such that known + c multiplied >= 0 on the box."""
    poly = Linear.of(Family.number(0), known.context()) * multiplied + known
    obligation = Obligation("claim", "fact", poly, (), box)
    demand = Demand(
        obligation, len(box), ((fmpq(0), fmpq(1)),) * len(box), margin=1e-4, equilibrium=equilibrium
    )
    return Task([demand], Goal({0: 1.0}, np.full(1, 100.0), 1e-5))
