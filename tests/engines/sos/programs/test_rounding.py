"""From a solver's floats to proofs that the exact check accepts."""

from dataclasses import replace

import numpy as np
import pytest
from flint import fmpq
from programs_support import least_multiple

from sdeverify.core.model.polynomial import ring
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.sos.positivity import Obligation, check_positivity, residual
from sdeverify.engines.sos.programs import bases
from sdeverify.engines.sos.programs.bounded import lower_factor
from sdeverify.engines.sos.programs.cvxopt_solver import solve
from sdeverify.engines.sos.programs.program import NoProof

x, y = ring(2).gens()
ONE = ring(2).constant(1)
SQUARE, PLANE = ((fmpq(-1), fmpq(1)),) * 2, ((None, None),) * 2
ORIGIN = (fmpq(0), fmpq(0))


@pytest.mark.parametrize(
    ("known", "multiplied", "box", "equilibrium", "least"),
    [
        (x**4 + y**4 - x * y, ONE, SQUARE, None, 1 / 8),
        (x**3 - x + y**2, ONE, SQUARE, None, 2 / 27**0.5),
        (x**4 + y**4 - 4 * x * y, ONE, PLANE, None, 2),
        (y**2 - 2 * x * y + x**4, x**2, PLANE, ORIGIN, 1),
        (y**2 - x**3, x**2, SQUARE, ORIGIN, 1),
    ],
)
def test_a_rounded_proof_is_exact_and_near_the_optimum(known, multiplied, box, equilibrium, least):
    found = least_multiple(known, multiplied, box, equilibrium).solve(solve)
    value, proof = found.values[0], found.proofs["claim"]
    assert least <= float(value) <= least + 2e-3
    claim = Obligation("claim", "fact", known + value * multiplied, (), box)
    check_positivity(claim, proof)
    if equilibrium or box is PLANE:
        assert residual(claim, proof).is_zero()
    with pytest.raises(Rejected):
        check_positivity(replace(claim, poly=claim.poly - multiplied / 100), proof)


def test_an_odd_leading_term_has_no_proof():
    with pytest.raises(NoProof, match="no certificate"):
        least_multiple(x**3 + y**2, ONE, PLANE).solve(solve)


@pytest.mark.parametrize("rank", [5, 2])
def test_a_gram_matrix_has_a_lower_triangular_factor(rank):
    half = np.random.default_rng(0).normal(size=(rank, 5))
    factor = lower_factor(half.T @ half - 1e-13 * np.eye(5))
    assert not np.triu(factor, 1).any()
    assert factor.T @ factor == pytest.approx(half.T @ half, abs=1e-10)


@pytest.mark.parametrize("caps", [bases.Caps((6, 6), 2, 6, 6), bases.Caps((4, 2, 3), 2, 5, 6)])
def test_the_points_determine_every_polynomial_within_the_caps(caps):
    rows = bases.exponents(caps)
    assert len(rows) == bases.count(caps) == len(set(map(tuple, rows.tolist())))
    points = bases.unisolvent_points(caps)
    values = bases.chebyshev_values(points, rows)
    assert np.linalg.cond(values) < 1e3
    conversion = np.array(bases.chebyshev_in_monomials(list(map(tuple, rows.tolist()))))
    assert bases.monomial_values(points, rows) @ conversion.T == pytest.approx(values)
