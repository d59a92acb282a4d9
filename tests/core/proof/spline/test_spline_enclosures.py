"""Taylor models and the moments of laws, against fractions, mpmath and quadrature."""

from itertools import pairwise, product

import mpmath
import numpy as np
import pytest
from flint import arb, fmpq
from scipy import integrate, stats
from spline_proof_support import bernstein, even

from sdeverify.core.model.polynomial import rational, ring
from sdeverify.core.model.system import Draw, Term
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.shared.functions import apply
from sdeverify.core.proof.shared.taylor import Model, to_bernstein
from sdeverify.core.proof.spline import laws

both_arithmetics = pytest.mark.parametrize("exact", [False, True])
PLACES = [fmpq(k, 4) for k in range(-4, 5)]


def variable(centres, radii, order, exact=False, along=0, variables=1):
    middle, half = (Model.of([rational(str(v)) for v in values], exact) for values in (centres, radii))
    return middle.placed(variables, order) + half.placed(variables, order, along)


def exactly(number):
    return number if isinstance(number, fmpq) else rational(float(number))


def polynomial_at(model, box, place):
    """With no rounding of its own."""
    return sum(
        exactly(model.coefficients[(*powers, box)])
        * np.prod([s**k for s, k in zip(place, powers, strict=True)])
        for powers in np.ndindex(model.shape)
    )


def term(function, exponent=None):
    return Term(function, ring(1).gen(0), function, exponent and fmpq(*exponent))


@both_arithmetics
@pytest.mark.parametrize("order", [1, 3, 5])
@pytest.mark.parametrize(("centre", "radius"), [("0.1", "0.3"), ("1000000.1", "1e-9"), ("1e-170", "1e-171")])
def test_arithmetic_holds_the_exact_value_through_truncation_cancellation_and_underflow(
    centre, radius, order, exact
):
    def formula(x, y, third):
        return (x * x - y * y) * (x + third) * y - x * x * x * y

    x, y = (variable([centre], [radius], order, exact, along, 2) for along in (0, 1))
    model = formula(x, y, x.number(fmpq(1, 3)))
    low, high = (exactly(end[0]) for end in model.range())
    for place in product(PLACES[::2], repeat=2):
        truth = formula(*(rational(centre) + rational(radius) * s for s in place), fmpq(1, 3))
        assert abs(truth - polynomial_at(model, 0, place)) <= exactly(model.error[0])
        assert low <= truth <= high


def test_an_inverse_holds_the_exact_one():
    numbers = [fmpq(1, 3), fmpq(10**90, 7), fmpq(3, 10**190)]
    model = Model.of(numbers, False).inverse()
    for k, number in enumerate(numbers):
        assert (
            abs(exactly(model.coefficients[k]) - 1 / number) <= exactly(model.error[k]) < 1 / number / 10**14
        )


@pytest.mark.parametrize("degree", [0, 1, 4, 9])
def test_bernstein_coefficients_give_back_each_power(degree):
    matrix = to_bernstein(degree, True)
    assert abs(matrix).max() <= 1
    for s in PLACES:
        assert list(bernstein(degree, (s + 1) / 2) @ matrix) == [s**m for m in range(degree + 1)]


ANYWHERE, POSITIVE, UNIT = [-3, -0.2, 0, 0.7, 30], [0.55, 2, 1000], [-0.45, 0, 0.3]
FUNCTIONS = [
    *((term(name), getattr(mpmath, name), ANYWHERE) for name in ("sin", "cos", "exp", "tanh", "atan", "erf")),
    *((term(name), getattr(mpmath, name), POSITIVE) for name in ("log", "sqrt")),
    *((term(name), getattr(mpmath, name), UNIT) for name in ("asin", "acos")),
    (term("reciprocal"), lambda x: 1 / x, [-2, *POSITIVE]),
    (term("power", (23, 100)), lambda x: x ** (mpmath.mpf(23) / 100), POSITIVE),
    (term("power", (-7, 2)), lambda x: x**-3.5, POSITIVE),
    (term("abs"), abs, ANYWHERE),
    (term("sign"), mpmath.sign, ANYWHERE),
    (term("pi"), lambda x: mpmath.pi, ANYWHERE),
]


def precisely(number):
    return mpmath.mpf(int(number.p)) / int(number.q)


@both_arithmetics
@pytest.mark.parametrize("order", [1, 4])
@pytest.mark.parametrize(("its_term", "truth", "centres"), FUNCTIONS, ids=[f[0].text for f in FUNCTIONS])
def test_a_model_of_a_function_holds_it_and_is_close_on_a_small_box(its_term, truth, centres, order, exact):
    boxes = list(product(centres, [0.5, 1e-3, 0]))
    model, undefined, rough = apply(its_term, variable(*zip(*boxes, strict=True), order, exact))
    assert not undefined.any()
    with mpmath.workdps(60):
        for k, (centre, radius) in enumerate(boxes):
            error = precisely(exactly(model.error[k]))
            for s in PLACES:
                value = truth(precisely(rational(str(centre)) + rational(str(radius)) * s))
                assert abs(value - precisely(polynomial_at(model, k, [s]))) <= error
            if radius < 0.5 and centre != 0:
                assert error <= 1e-4 * max(1, abs(value))
    assert rough.any() or its_term.function not in ("abs", "sign")


@pytest.mark.parametrize(
    ("name", "centre"),
    [("log", 0.1), ("sqrt", 0.05), ("reciprocal", -0.1), ("asin", 0.95), ("acos", -0.95), ("exp", 1000)],
)
def test_a_function_is_undefined_on_a_box_that_reaches_past_its_domain_or_overflows(name, centre):
    assert apply(term(name), variable([centre], [0.1], 3))[1].all()


def test_a_root_that_is_known_to_be_real_is_enclosed_down_to_zero():
    model, undefined, _ = apply(term("sqrt"), variable([2], [2], 3), never_negative=True)
    (low,), (high,) = model.range()
    assert not undefined.any() and -1e-9 < low <= 0 and 2 <= high < 2 + 1e-9
    assert apply(term("power", (-1, 2)), variable([2], [2], 3), never_negative=True)[1].all()


def draw(law, *parameters):
    return Draw("Z", law, tuple(ring(1).constant(rational(str(value))) for value in parameters))


@both_arithmetics
@pytest.mark.parametrize(
    ("its_draw", "standard", "edges"),
    [
        (draw("normal", 1, 2), stats.norm(), even(-5, 4, 4)),
        (draw("lognormal", 1, 2), stats.norm(), even(0, 1, 2)),
        (draw("uniform", 1, 2), stats.uniform(), even(0, 1, 3)),
        (draw("exponential", 2), stats.expon(), even(0, 9, 4)),
        (draw("gamma", 2.5, 3), stats.gamma(2.5), even(0, 9, 4)),
    ],
)
def test_the_moments_of_each_bin_are_those_of_quadrature(its_draw, standard, edges, exact):
    moments = laws.moments(its_draw, edges, 4, exact)
    nodes, weights = np.polynomial.legendre.leggauss(200)
    for column, (a, b) in enumerate(pairwise(map(float, edges))):
        masses = weights * standard.pdf((a + b + (b - a) * nodes) / 2) * (b - a) / 2
        truths = [masses @ nodes**k for k in range(5)]
        assert np.array(moments.coefficients[:, column], float) == pytest.approx(truths, abs=1e-10)
    assert max(map(float, moments.error.ravel())) < 1e-15


@pytest.mark.parametrize("its_draw", [draw("uniform", 1, 2), draw("exponential", 2), draw("gamma", 2, 3)])
def test_bins_may_not_reach_outside_the_law(its_draw):
    with pytest.raises(Rejected, match="outside its law"):
        laws.moments(its_draw, even(-1, 1, 2), 2, False)


@pytest.mark.parametrize("k", [-0.5, 0.25])
@pytest.mark.parametrize(
    ("law", "parameters", "truth"),
    [
        ("normal", (1, 2), stats.norm(1, 2)),
        ("uniform", (1, 3), stats.uniform(1, 2)),
        ("exponential", (2,), stats.expon(0, 2)),
        ("gamma", (2.5, 2), stats.gamma(2.5, 0, 2)),
    ],
)
def test_exponential_moments_are_those_of_quadrature(law, parameters, truth, k):
    ball = laws.exponential_moment(draw(law, *parameters), list(map(arb, parameters)), arb(k))
    x = np.linspace(*np.clip(truth.support(), -200, 200), 100_001)
    assert float(ball) == pytest.approx(integrate.simpson(np.exp(k * x) * truth.pdf(x), x=x), rel=1e-6)


@pytest.mark.parametrize(
    ("law", "parameters"), [("lognormal", (0, 1)), ("exponential", (1,)), ("gamma", (2, 3))]
)
def test_an_exponential_moment_that_is_infinite_has_no_finite_ball(law, parameters):
    assert not laws.exponential_moment(draw(law, *parameters), list(map(arb, parameters)), arb(1)).is_finite()
