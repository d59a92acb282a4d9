"""The structured linear algebra against dense matrices."""

import numpy as np
import pytest
from programs_support import flattest_monic

from sdeverify.engines.sos.programs.kkt import Factorisation, Operators, schur_block


def dense(operators):
    """cvxopt's G and A, from the definition of the program."""
    program = operators.program
    g = np.zeros((operators.cone_size, operators.size))
    g[: operators.caps, : operators.caps] = -np.eye(operators.caps)
    row = operators.caps
    for i, b in (owner for stack in operators.stacks for owner in stack.owners):
        block = program.identities[i].blocks[b]
        products = [
            -weight * np.outer(v, v).ravel() for weight, v in zip(block.weight, block.basis, strict=True)
        ]
        g[row : row + block.size**2, operators.spans[i]] = np.array(products).T
        row += block.size**2
    a = np.zeros((len(program.cap), operators.size))
    a[:, : operators.caps] = np.hstack([np.diag(1 / program.cap), -np.diag(1 / program.cap)])
    for identity, span in zip(program.identities, operators.spans, strict=True):
        a[identity.columns, span] = identity.matrix.T
    return g, a


def random_system(operators, spread, seed):
    """The scaling for a measure on [-spread, spread], its W^-T as a matrix, and right sides."""
    rng = np.random.default_rng(seed)
    diagonal, blocks = rng.uniform(0.5, 2, operators.caps), []
    for size in operators.block_sizes:
        values = np.polynomial.chebyshev.chebvander(rng.uniform(-spread, spread, 200), size - 1)
        blocks.append(np.linalg.inv(np.linalg.qr(values).R))
    inverse = np.zeros((operators.cone_size,) * 2)
    inverse[: operators.caps, : operators.caps], row = np.diag(diagonal), operators.caps
    for block in blocks:
        inverse[row : row + block.size, row : row + block.size] = np.kron(block.T, block.T)
        row += block.size
    sides = [rng.normal(size=n) for n in (operators.size, operators.caps // 2, operators.cone_size)]
    return diagonal, operators.stacked(diagonal, blocks), inverse, (*sides[:2], operators.symmetric(sides[2]))


def test_the_operators_are_the_dense_matrices():
    operators = Operators(flattest_monic(6))
    g, a = dense(operators)
    *_, (x, y, z) = random_system(operators, 1, 0)
    assert operators.moments(x, operators.bases) == pytest.approx(-g @ x)
    assert operators.values(z, operators.bases) == pytest.approx(-g.T @ z)
    assert operators.weighted_rows(x) == pytest.approx(a @ x)
    assert operators.rows_times(y) == pytest.approx(a.T @ y)


def test_a_schur_block_keeps_the_signs_of_its_weights():
    rng = np.random.default_rng(0)
    weight, basis = rng.normal(size=7), rng.normal(size=(7, 3))
    expected = np.outer(weight, weight) * (basis @ basis.T) ** 2
    assert np.tril(schur_block([weight], [basis])) == pytest.approx(np.tril(expected))


@pytest.mark.parametrize("seed", range(3))
def test_a_step_is_that_of_a_dense_solve(seed):
    operators = Operators(flattest_monic(6))
    g, a = dense(operators)
    diagonal, rti, inverse, (bx, by, bz) = random_system(operators, 1, seed)
    n, m, k = len(bx), len(by), len(bz)
    system = np.block(
        [
            [np.zeros((n, n)), a.T, (inverse @ g).T],
            [a, np.zeros((m, m + k))],
            [inverse @ g, np.zeros((k, m)), -np.eye(k)],
        ]
    )
    expected = np.linalg.solve(system, np.concatenate([bx, by, inverse @ bz]))
    step = Factorisation(operators, diagonal, rti, None).solve(bx, by, bz)
    assert np.concatenate(step) == pytest.approx(expected, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_refinement_meets_the_identities_where_the_normal_equations_do_not(seed):
    operators = Operators(flattest_monic(12))
    g, a = dense(operators)
    diagonal, rti, inverse, (bx, by, bz) = random_system(operators, 0.3, seed)
    by, bz = 0 * by, 0 * bz

    def error(accuracy):
        _, uy, uz = Factorisation(operators, diagonal, rti, accuracy).solve(bx, by, bz)
        return np.abs(a.T @ uy + (inverse @ g).T @ operators.symmetric(uz) - bx).max()

    assert error(None) > 1e-3
    assert error(np.full(operators.size, 1e-7)) < 1e-6
