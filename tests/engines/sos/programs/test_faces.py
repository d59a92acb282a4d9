"""Facial reduction on identities whose forced zeros can be found by hand."""

import numpy as np
import pytest
import sympy
from flint import fmpq

from sdeverify.core.model.polynomial import ring, terms
from sdeverify.engines.sos.programs.echelon import Echelon
from sdeverify.engines.sos.programs.faces import CONSTANT, ExactEquation, Span, Squares, reduce_faces
from sdeverify.engines.sos.programs.program import NoProof

x, y = ring(2).gens()
ONE = ring(2).constant(1)


def equation(known, multiplied, half_degree, weight=ONE):
    """known + the sum of c_k multiplied[k] = weight * (a sum of squares)."""
    left = {}
    for column, poly in ((CONSTANT, known), *enumerate(multiplied)):
        for monomial, value in terms(poly):
            left.setdefault(monomial, {})[column] = value
    basis = [(i, j) for i in range(half_degree + 1) for j in range(half_degree + 1 - i)]
    return ExactEquation(left, [Squares((), weight, basis)])


def test_the_basis_shrinks_to_half_the_newton_polytope():
    stated = equation(x**4 * y**2 + x**2 * y**4 + 3 * x**2 * y**2 + 1, [], 3)
    assert not reduce_faces([stated]).rows
    assert set(stated.blocks[0].basis) == {(0, 0), (1, 1), (2, 1), (1, 2)}


def test_a_slope_at_a_zero_and_an_odd_leading_term_are_forced_to_vanish():
    zeros = reduce_faces([equation(x**2 + y**2 + x, [x, x**3, x * y], 2)])
    assert zeros.rows == {0: {CONSTANT: 1}, 1: {}}


def test_a_coefficient_that_two_identities_need_with_opposite_signs_is_zero():
    first, second = (equation(x**2, [sign * y**2, x**2], 1) for sign in (1, -1))
    assert reduce_faces([first, second]).rows == {0: {}}
    assert first.blocks[0].basis == second.blocks[0].basis == [(1, 0)]


def test_motzkins_polynomial_is_no_sum_of_squares():
    with pytest.raises(NoProof):
        reduce_faces([equation(x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1, [], 3)])


def test_a_member_of_the_span_is_rebuilt_from_gram_entries():
    weight = 1 - x**2 - y**2
    stated = equation(ONE, [], 1, weight)
    span, basis = Span(stated), [x**i * y**j for i, j in stated.blocks[0].basis]
    member = weight * (3 * x * y - y**2 + 2)
    assert not span.outside(dict(terms(member)))
    assert span.outside(dict(terms(member + x)))
    amounts = span.entries(dict(terms(member)))
    assert sum(amount * weight * basis[i] * basis[j] for (_, i, j), amount in amounts.items()) == member


@pytest.mark.parametrize("seed", range(5))
def test_elimination_finds_the_rank_and_clears_the_span(seed):
    rng = np.random.default_rng(seed)
    table = (rng.integers(-2, 3, (7, 4)) @ rng.integers(-2, 3, (4, 6))).tolist()
    vectors = [{k: fmpq(value) for k, value in enumerate(row) if value} for row in table]
    echelon = Echelon(lambda key: True)
    assert sum(map(echelon.add, vectors)) == sympy.Matrix(table).rank()
    assert not any(map(echelon.reduce, vectors))
