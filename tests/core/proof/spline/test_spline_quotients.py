"""Quotients that stay bounded at a zero of their denominator, and poles that must not pass for them."""

import numpy as np
import pytest
import sympy
from flint import fmpq
from spline_proof_support import even, fitted, line, loaded, proof_of, upper

from sdeverify.core.model.polynomial import ring
from sdeverify.core.model.terms import numbered_terms
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.shared.quotients import bounded_quotients, least_multiple
from sdeverify.core.proof.spline.edges import Refuge, refuge_cost
from sdeverify.core.proof.spline.question import Question

X, Y = ring(2).gens()


@pytest.mark.parametrize("seed", range(5))
def test_the_least_multiple_is_the_one_of_linear_algebra(seed):
    random = np.random.default_rng(seed)
    root, vector = sympy.Matrix(random.integers(-9, 9, (4, 3))), sympy.Matrix(random.integers(-9, 9, 3))

    def form(a, b, c):
        return int(a) * X + int(b) * Y + int(c)

    square = sum(form(*row) ** 2 for row in root.tolist())
    truth = (vector.T * (root.T * root).inv() * vector)[0]
    assert least_multiple(square, form(*vector)) == fmpq(truth.p, truth.q)


@pytest.mark.parametrize(
    ("square", "form"),
    [
        (X**2 - Y**2, X),
        (X**2 + Y**2, X + 1),
        (X**2, Y),
        (X**2 + Y, X),
        (X**2 + 3 * X * Y + Y**2, 0 * X),
        (X**2 - 1, 0 * X),
        (X**4 + Y**2, X),
        (X**2 + Y**2, X**2),
    ],
)
def test_there_is_no_multiple_where_the_quotient_is_unbounded_or_the_square_negative(square, form):
    assert least_multiple(square, form) is None


def bounds_in(drift):
    spec = {"variables": ["x", "y"], "drift": [drift, 0], "diffusion": [[1], [0]], "unsafe": "x >= 2"}
    system = loaded(spec | {"initial": {"x": 1, "y": 1}}).system
    return [square for _, square in bounded_quotients(system.drift[0], numbered_terms(system))[1]]


def test_only_an_affine_form_over_the_root_of_a_quadratic_is_bounded():
    assert bounds_in("(3*x + 4*y)/sqrt(x^2 + y^2) + 1/x") == [25]
    for pole in ("1/sqrt(x^2 + y^2)", "x/(x^2 + y^2)", "x*t/sqrt(x^2 + y^2)", "x/sqrt(x^2 + y^2)/y"):
        assert bounds_in(pole) == []


STRIP = line(0, 1, "x == 0", "x >= 1", domain="x >= -1")
CONCAVE = proof_of(fitted(lambda x: 1 - (1 - x) ** 2 / 8, even(-1, 1, 7)), discount=fmpq(1, 1000))


def test_a_pole_is_cancelled_only_by_a_factor_that_removes_it():
    assert upper(STRIP | {"drift": "-(x^2 - 0.01)*cos(x)^2/(x - 0.1)/50"}, CONCAVE) < 0.9
    for drift in ("-(x^2 - 0.02)*cos(x)^2/(x - 0.1)/50", "(x^2 - 0.01)*cos(x)/(x - 0.1)^2/50"):
        assert upper(STRIP | {"drift": drift}, CONCAVE) == 1


def escape_cost(drift):
    question = Question(loaded(line(drift, 1, "x == 2", "x <= 1")))
    return refuge_cost(question, Refuge(1, fmpq(2), fmpq(-1), fmpq(0)), fmpq(8))


def test_a_refuge_clears_only_a_denominator_that_has_no_zero_in_it():
    assert float(escape_cost("1/x")) == pytest.approx(1 / 4)
    for drift in ("0.9/x", "1/(x - 5)", "-1/x", "1/x + 1/(x - 5)^2"):
        with pytest.raises(Rejected):
            escape_cost(drift)
