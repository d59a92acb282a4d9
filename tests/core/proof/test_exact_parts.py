"""The checker's small pieces of mathematics, each against an independent computation."""

import math
import random
from fractions import Fraction

import pytest
import sympy
import yaml
from flint import fmpq
from scipy import stats

import sdeverify
from sdeverify.core.judge import round_down, round_up
from sdeverify.core.model.boxes import shrink
from sdeverify.core.model.polynomial import rational, ring, terms, value_at
from sdeverify.core.model.sets import Constraint, contains
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.shared.enclosure import Enclosure, check_enclosures
from sdeverify.core.proof.shared.question import escape_question, failure_question
from sdeverify.core.proof.shared.squares import Multiplier
from sdeverify.core.proof.sos.certificate import Positivity
from sdeverify.core.proof.sos.draws import mean_growth, mean_rise
from sdeverify.core.proof.sos.explosion import cannot_explode
from sdeverify.core.proof.sos.levels import jump_curvature
from sdeverify.core.proof.sos.positivity import Obligation, chebyshev_range, check_positivity
from sdeverify.core.proof.sos.recurrence import is_controllable


def problem(drift, diffusion, **rest):
    names = ["x", "y"][: len(drift)]
    spec = {"variables": names, "drift": drift, "diffusion": diffusion, "unsafe": "x >= 1"}
    return sdeverify.load(spec | {"initial": dict.fromkeys(names, 0)} | rest)


def random_poly(rng, size, degree, count):
    powers = [tuple(rng.randint(0, degree) for _ in range(size)) for _ in range(count)]
    return ring(size).from_dict({p: fmpq(rng.randint(-9, 9), rng.randint(1, 5)) for p in powers})


def test_the_generator_agrees_with_sympy():
    system = problem(["y*t", "-x - y^3"], [["x", "1"], ["y^2", "0"]]).system
    x, y, t = symbols = sympy.symbols("x y t")
    poly = random_poly(random.Random(0), 3, 3, 8)

    def lifted(p):
        return sum(sympy.Rational(str(c)) * x**i * y**j * t**k for (i, j, k), c in terms(p))

    f, sigma = lifted(poly), sympy.Matrix([[x, 1], [y**2, 0]])
    first = f.diff(t) + y * t * f.diff(x) + (-x - y**3) * f.diff(y)
    expected = first + (sigma * sigma.T * sympy.hessian(f, symbols[:2])).trace() / 2
    assert sympy.expand(lifted(system.diffusion_generator(poly)) - expected) == 0


def test_the_chebyshev_range_holds_every_value():
    rng = random.Random(1)
    for _ in range(50):
        poly = random_poly(rng, 2, 6, 6)
        centre, radius = chebyshev_range(dict(terms(poly)))
        for _ in range(20):
            point = [fmpq(rng.randint(-8, 8), 8) for _ in range(2)]
            assert abs(value_at(poly, point) - centre) <= radius
    u = ring(1).gens()[0]
    assert chebyshev_range(dict(terms(8 * u**4 - 8 * u**2 + 1))) == (0, 1)


def test_shrinking_never_loses_a_point():
    rng, (x, y) = random.Random(2), ring(2).gens()
    grid = [(fmpq(i, 2), fmpq(j, 2)) for i in range(-8, 9) for j in range(-8, 9)]
    emptied = 0
    for _ in range(400):
        polys = [
            sum(rng.choice([-2, -1, 0, 0, 1, 2]) * m for m in (x, y, x * x, y * y, x**0)) for _ in range(3)
        ]
        piece = tuple(Constraint(poly, rng.choice([">=", ">=", ">", "=="])) for poly in polys)
        box = shrink(((None, None),) * 2, piece)
        emptied += box is None
        for point in (point for point in grid if contains((piece,), point)):
            for value, (low, high) in zip(point, box, strict=True):
                assert (low is None or low <= value) and (high is None or value <= high)
    assert 20 < emptied < 380


class TestPositivity:
    x = ring(1).gens()[0]
    unit = ((fmpq(-1), fmpq(1)),)

    def check(self, poly, box, multipliers=(), scale=1, **extra):
        size = 1 + len(extra.get("linear", ()))
        proof = Positivity(box, (fmpq(0),) * size, (fmpq(scale),) * size, tuple(multipliers))
        check_positivity(Obligation("test", "floor", poly, (), box, **extra), proof)

    def test_a_margin_covers_a_residual_on_a_box_only(self):
        self.check(1 - self.x, self.unit)
        for box in (((fmpq(-1), fmpq(2)),), ((fmpq(-1), None),)):
            with pytest.raises(Rejected):
                self.check(1 - self.x, box)

    def test_the_least_violation_is_caught(self):
        square = Multiplier((), fmpq(1), ((0,), (1,)), ((-1, 2),))
        self.check((2 * self.x - 1) ** 2, ((None, None),), [square])
        with pytest.raises(Rejected):
            self.check((2 * self.x - 1) ** 2 - fmpq(1, 10**99), ((None, None),), [square])

    def test_indefinite_weights_are_caught(self):
        weights = ((fmpq(1), fmpq(2)), (fmpq(2), fmpq(1)))
        cheat = Multiplier((), fmpq(1), ((0,), (1,)), ((1,), (0, 1)), weights)
        with pytest.raises(Rejected, match="dominant"):
            self.check(1 + 4 * self.x + self.x**2, self.unit, [cheat])

    def test_z_is_never_taken_to_be_bounded(self):
        one = self.x**0
        self.check(one, self.unit, linear=(self.x,), quadratic=((one,),))
        with pytest.raises(Rejected):
            self.check(100 * one, self.unit, linear=(self.x,), quadratic=((0 * one,),))


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("sin(3*x)", lambda x: math.sin(3 * x)),
        ("cos(x^2)", lambda x: math.cos(x * x)),
        ("exp(-x)", lambda x: math.exp(-x)),
        ("tanh(4*x - 3)", lambda x: math.tanh(4 * x - 3)),
        ("1/(1 + x^4)", lambda x: 1 / (1 + x**4)),
        ("log(1 + x)", lambda x: math.log(1 + x)),
        ("sqrt(x)", math.sqrt),
        ("abs(x - 1)", lambda x: abs(x - 1)),
        ("sign(x - 1)", lambda x: math.copysign(1, x - 1) if x != 1 else -1),
        ("x^0.7", lambda x: x**0.7),
        ("(1 + x)^-0.3", lambda x: (1 + x) ** -0.3),
        ("asin(x - 1)", lambda x: math.asin(x - 1)),
        ("acos(x/2)", lambda x: math.acos(x / 2)),
        ("atan(3*x)", lambda x: math.atan(3 * x)),
        ("erf(2*x - 1)", lambda x: math.erf(2 * x - 1)),
        ("exp(sin(x))", lambda x: math.exp(math.sin(x))),
    ],
)
def test_an_enclosure_passes_just_when_it_is_true(text, function):
    system = problem([text], [["1"]], domain="0 <= x <= 2").system
    line = system.ring.gens()[0] / 4 + fmpq(1, 5)
    error = max(abs(function(k / 1000) - k / 4000 - 0.2) for k in range(2001))
    inner = [Enclosure(0 * line, fmpq(1))] * (len(system.terms) - 1)
    box = ((fmpq(0), fmpq(2)), (fmpq(0), None))
    check_enclosures(system, [*inner, Enclosure(line, rational(1.02 * error))], box)
    with pytest.raises(Rejected):
        check_enclosures(system, [*inner, Enclosure(line, rational(0.999 * error))], box)


LAWS = {
    "law: exponential, mean: 0.5": stats.expon(scale=0.5),
    "law: gamma, shape: 2.5, scale: 0.25": stats.gamma(2.5, scale=0.25),
    "law: normal, mean: -1, sd: 0.5": stats.norm(-1, 0.5),
    "law: uniform, low: -1, high: 2": stats.uniform(-1, 3),
}


@pytest.mark.parametrize("law", LAWS)
def test_means_over_a_draw_agree_with_quadrature(law):
    jump = {"rate": 1, "draw": {"J": yaml.safe_load(f"{{{law}}}")}, "size": ["J", "x*J - 1"]}
    system = problem(["0", "0"], [["1"], ["1"]], jumps=[jump]).system
    x, y, _, draw = system.ring.gens()
    rise = value_at(mean_rise(system, system.jumps[0], x**3 * y + y**2), [fmpq(2), fmpq(3)])
    assert float(rise) == pytest.approx(
        LAWS[law].expect(lambda j: (2 + j) ** 3 * (2 + 2 * j) + (2 + 2 * j) ** 2) - 33
    )
    growth = LAWS[law].expect(lambda j: math.exp(min(j / 2 - 1, 500)))
    assert float(mean_growth(system, draw / 2 - 1)) == pytest.approx(growth)


def test_a_denominator_that_can_vanish_is_rejected():
    system = problem(["1/(x + 1)"], [["1"]], domain="x >= 0").system
    with pytest.raises(Rejected):
        check_enclosures(
            system, [Enclosure(system.ring.constant(0), fmpq(10**30))], ((fmpq(-2), fmpq(1)),) * 2
        )


@pytest.mark.parametrize("rise", [0.1, 1, 2, 5])
def test_the_jump_curvature_bounds_the_exponential(rise):
    curvature = float(jump_curvature(rational(rise)))
    assert all(
        math.expm1(d) <= d + curvature * d * d / 2 + 1e-12 for d in (rise - k / 50 for k in range(1000))
    )


def test_a_noiseless_side_is_entered_only_with_the_flow():
    question = failure_question(problem(["y", "-x"], [["0"], ["1"]]))
    assert contains(question.entry, [fmpq(1), fmpq(3)])
    assert not contains(question.entry, [fmpq(1), fmpq(-3)])
    noisy = failure_question(problem(["y", "-x"], [["1"], ["1"]]))
    assert contains(noisy.entry, [fmpq(1), fmpq(-3)])


@pytest.mark.parametrize(
    ("drift", "finite"), [("-x", True), ("x - x^3 + x^2", True), ("-x^2", False), ("x^3", False)]
)
def test_explosion_is_ruled_out_only_where_it_cannot_happen(drift, finite):
    question = escape_question(problem([drift], [["1"]]), (fmpq(0),), ())
    assert cannot_explode(question, ()) is finite
    assert cannot_explode(question, ((fmpq(-5), fmpq(5)),))


@pytest.mark.parametrize(
    ("drift", "diffusion", "expected"),
    [
        (["y", "-x - y - x^3"], [["0"], ["1"]], True),
        (["-x", "-y"], [["1"], ["1"]], False),
        (["-x", "-2*y"], [["1"], ["1"]], True),
        (["y - y^2 - x", "-y"], [["0"], ["1"]], False),
        (["-x", "-y"], [["x", "0"], ["0", "1"]], False),
    ],
)
def test_controllability(drift, diffusion, expected):
    assert is_controllable(problem(drift, diffusion).system) is expected


def test_printed_bounds_are_rounded_outwards():
    rng = random.Random(3)
    for _ in range(500):
        value = Fraction(rng.randint(1, 999), rng.choice([1000, 1024, 7919]) * 10 ** rng.randint(0, 40))
        for read in (Fraction, lambda number: Fraction(repr(number))):
            assert read(round_down(value)) <= value <= read(round_up(value))
        assert round_up(value) <= round_down(value) * (1 + 1e-7)
