import pytest
import sympy
from flint import fmpq
from spec_support import SHIPPED, line, plane, refusal, regions, symbolic

from sdeverify.advice.reading import load

x, y, t, k, d = sympy.symbols("x y t k d")
QUADRANT = {"domain": "{x: [0.5, 3], y: [0.5, 3]}", "initial": "{x: 1, y: 1}"}


def matrix(text):
    return sympy.Matrix(sympy.sympify(text, rational=True))


def covariance(problem):
    return sympy.Matrix([[symbolic(problem, entry) for entry in row] for row in problem.system.covariance])


def agree(first, second):
    points = [{x: sympy.Rational(a, 7), y: sympy.Rational(b, 5), t: 2} for a, b in ((5, 4), (17, 11))]
    return all(abs(entry.subs(point).evalf(30)) < 1e-20 for entry in first - second for point in points)


def channels_add_up(system):
    return all(
        entry == sum(each.weight * each.direction[i] * each.direction[j] for each in system.channels)
        for i, row in enumerate(system.covariance)
        for j, entry in enumerate(row)
    )


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_shipped_specs_read_with_no_note(path):
    problem = load(path)
    assert (problem.notes, problem.unsafe_start) == ((), None)
    assert problem.system.channels is None or channels_add_up(problem.system)
    constraints = [each for region in regions(problem.sets) for piece in region for each in piece]
    for poly in problem.system.coefficients() + [each.poly for each in constraints]:
        assert poly.context() is problem.system.ring


@pytest.mark.parametrize(
    "sigma",
    [
        "[[sqrt(2)/2*x], [sqrt(8)]]",
        "[[0.2, 0], [0.5*0.3, sqrt(1 - 0.5^2)*0.3]]",
        "[[-sqrt(0.3*x*y/1000), 0], [sqrt(0.3*x*y/1000), -sqrt(0.2*y)]]",
        "[[sqrt(y)*x, 0], [0.3*sqrt(y), sqrt(1 - 0.3^2)*sqrt(y)]]",
        "[[sqrt(2*x)], [sqrt(2)*sqrt(x)*y]]",
        "[[sqrt(x)], [x^1.5]]",
        "[[sqrt(6)*t], [sqrt(2)*sqrt(3)]]",
        "[[sqrt(x^2), 0], [0, 0]]",
        "[[abs(x - 1), 0], [y*abs(1 - x), y^0.25*y^0.25]]",
    ],
)
def test_roots_cancel_in_the_covariance(sigma):
    problem = plane(diffusion=sigma, **QUADRANT)
    assert problem.system.terms == ()
    assert agree(covariance(problem), matrix(sigma) * matrix(sigma).T)
    assert channels_add_up(problem.system)


def test_roots_that_cancel_only_across_columns_leave_no_channels():
    system = plane(diffusion="[[sqrt(2), sqrt(2)], [1, -1]]").system
    assert (system.terms, system.channels, system.covariance) == ((), None, ((4, 0), (0, 2)))


def test_a_root_that_does_not_cancel_is_a_term():
    problem = plane(diffusion="[[sqrt(2)], [sqrt(3)]]")
    assert [term.text for term in problem.system.terms] == ["sqrt(6)"]
    assert covariance(problem)[0, 1] == sympy.sqrt(6)


def test_the_root_of_a_square_keeps_its_sign():
    problem = line(drift="sqrt(x^2)")
    assert symbolic(problem, problem.system.drift[0]).subs(x, -3) == 3


def test_terms_are_shared_and_unused_ones_dropped():
    problem = line(
        parameters="{unused: exp(1)}", drift="sin(x) - sin(-x) + 1/(1 + x^2) + 1/(2 + 2*x^2) + 0*cos(x)"
    )
    assert [term.text for term in problem.system.terms] == ["sin(x)", "1/(x^2 + 1)"]
    assert symbolic(problem, problem.system.drift[0]) == 2 * sympy.sin(x) + sympy.Rational(3, 2) / (1 + x**2)


def test_the_ring_is_states_then_time_then_disturbances_then_terms():
    problem = line(
        parameters="{k: [6, 8], twice: 2*k, s: sqrt(2)/2, tenth: 0.1}",
        disturbances="{d: [-tenth, 0.2]}",
        drift="twice*x + 3*t + 5*d + cos(x)",
        diffusion="s",
    )
    state, ranged, time, disturbance, term = problem.system.ring.gens()
    assert problem.system.drift == (2 * ranged * state + 3 * time + 5 * disturbance + term, 0)
    assert problem.system.covariance == ((fmpq(1, 2), 0), (0, 0))
    assert (problem.variables, problem.ranged_parameters) == (("x", "k"), ("k",))
    assert problem.parameters == {"k": "[6, 8]", "twice": "2*k", "s": "sqrt(2)/2", "tenth": "1/10"}
    assert [(each.low, each.high) for each in problem.system.disturbances] == [(fmpq(-1, 10), fmpq(1, 5))]
    for region in (problem.sets.domain, problem.sets.initial):
        assert [each.poly for each in region[0][-2:]] == [ranged - 6, 8 - ranged]


def test_a_variable_called_t_is_not_time():
    system = line(variables="[x, t]", drift="[t, 1]").system
    assert system.ring.nvars() == 3
    assert system.drift[0] == system.ring.gen(1)


@pytest.mark.parametrize(
    "sigma",
    [
        "[[x*y, t], [x^2, y]]",
        "[[sqrt(x*y)], [x*sqrt(x*y)]]",
        "[[sqrt(x)], [sqrt(y)]]",
        "[[sin(x*y), exp(-x)], [cos(y), tanh(x)]]",
        "[[log(x + y)], [x/(1 + y^2)]]",
        "[[x^0.3*y], [2*x^0.3]]",
        "[[asin(x/4), acos(y/4)], [atan(x*y), erf(x)]]",
        "[[2^x], [x^y]]",
        "[[sqrt(2 + sin(x))], [1/sqrt(x + y)]]",
    ],
)
def test_stratonovich_agrees_with_sympy(sigma):
    problem = plane(diffusion=sigma, calculus="stratonovich", **QUADRANT)
    expected = sympy.Matrix([y, -x])
    for index in range(matrix(sigma).cols):
        column = matrix(sigma)[:, index]
        expected += column.jacobian([x, y]) * column / 2
    assert agree(sympy.Matrix([symbolic(problem, entry) for entry in problem.system.drift]), expected)
    assert agree(covariance(problem), matrix(sigma) * matrix(sigma).T)


def test_stratonovich_root_noise_stays_polynomial_up_to_its_boundary():
    system = line(drift="0", diffusion="2*sqrt(x)", domain="x >= 0", calculus="Stratonovich").system
    assert (system.drift, system.terms) == ((1,), ())


def test_stratonovich_noise_with_a_kink():
    problem = line(drift="0", diffusion="1 + abs(x)", calculus="stratonovich")
    assert [symbolic(problem, problem.system.drift[0]).subs(x, at) for at in (-3, 1)] == [-2, 1]


def test_a_real_power_in_the_noise_is_one_term():
    problem = line(diffusion="1.75*x^0.23", domain="x >= 0", initial="x == 1")
    [term] = problem.system.terms
    assert (term.function, term.exponent) == ("power", fmpq(23, 50))
    assert channels_add_up(problem.system)


def test_the_square_of_a_sign_is_not_one():
    problem = line(diffusion="sign(x)")
    assert covariance(problem)[0, 0].subs(x, 0) == 0


def test_spellings_of_the_noise_agree():
    expected = plane(diffusion="[[0], [2]]").system
    for diffusion in ("{y: 2}", "{y: [2], x: 0}", "[[0, 0], [2, 0]]", "[0, [2]]"):
        assert plane(drift="{y: -x, x: y}", diffusion=diffusion).system == expected
    given = plane(covariance="[[0, 0], [0, 4]]").system
    assert (given.covariance, given.channels) == (expected.covariance, None)
    assert plane(diffusion="[[1,0],[0,1]]").system.covariance == ((1, 0), (0, 1))
    assert plane().system.is_deterministic


def test_jumps():
    system = plane(
        jumps="[{rate: 1 + x^2, size: [1, -y]}, {rate: 2, size: {y: 0.5}}, {rate: 0, size: [1, 1]}]"
    ).system
    a, b, _ = system.ring.gens()
    assert [(jump.rate, jump.size) for jump in system.jumps] == [(1 + a**2, (1, -b)), (2, (0, fmpq(1, 2)))]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"diffusion": "[a, b]"}, "`[[a], [b]]` for one shared noise, or `[[a, 0], [0, b]]`"),
        ({"diffusion": "{x: 1, y: 2}"}, "ambiguous"),
        ({"diffusion": "1"}, "ambiguous"),
        ({"diffusion": "[[x y], [1 -x]]"}, "put a comma"),
        ({"diffusion": "[[0, 1]]"}, "1 row for 2 variables"),
        ({"diffusion": "[[0, 1], [1]]"}, "differ in length"),
        ({"diffusion": ""}, "no value"),
        ({"drift": "[y]"}, "1 entry for 2 variables"),
        ({"drift": "{x: y}"}, "no entry for `y`"),
        ({"drift": "{x: y, Y: 1}"}, "did you mean `y`"),
        ({"covariance": "[[1, 0]]"}, "2 by 2"),
        ({"covariance": "[[1, 0], [0.5, 1]]"}, "symmetric"),
        ({"covariance": "[[1, 0], [0, 1]]", "diffusion": "[[1], [1]]"}, "not both"),
        ({"covariance": "[[1, 0], [0, 1]]", "calculus": "stratonovich"}, "needs `diffusion`"),
        ({"disturbances": "{d: [0, 1]}", "diffusion": "[[d*x], [0]]", "calculus": "stratonovich"}, "`d`"),
        ({"disturbances": "{d: [1, 0]}"}, "lower end first"),
        ({"disturbances": "{d: 1}"}, "[low, high]"),
        ({"disturbances": "{d: [0, pi]}"}, "3.14159"),
        ({"parameters": "{k: [8, 6]}"}, "lower end first"),
        ({"parameters": "{a: sin(x)}"}, "depends on `x`"),
        ({"parameters": "{x: 1}"}, "already a variable"),
        ({"variables": "x, y"}, "[x, y]"),
        ({"jumps": "[{rate: 1}]"}, "both"),
        ({"diffusion": "[[sign(x)], [0]]", "calculus": "stratonovich"}, "must be continuous"),
    ],
)
def test_refusals(keys, cause):
    assert cause in refusal(plane, **keys).message
