from itertools import product

import pytest
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st
from spec_support import line, plane, refusal, regions

from sdeverify.advice.points import Finder
from sdeverify.advice.reading import load
from sdeverify.core.model.polynomial import ring
from sdeverify.core.model.sets import Constraint, contains

NAMES = [f"x{i}" for i in range(20)]
SQUARES = " + ".join(f"{name}^2" for name in NAMES)
TOTAL = " + ".join(NAMES)


def twenty_states(**keys):
    return load({"variables": NAMES, "drift": NAMES, "initial": f"{SQUARES} <= 1"} | keys)


@pytest.mark.parametrize("key", ["initial", "unsafe"])
@pytest.mark.parametrize(
    "condition",
    [
        "2 <= x <= 1",
        "[x <= -1, x >= 1]",
        "{x: [1, -1]}",
        "abs(x) <= -1",
        "1 >= 2",
        "x^2 + y^2 <= -1",
        "(x - y)^2 + 1e-9 <= 0",
        "x^4 + y^4 + 1 == 0",
        "4 <= x^2 + y^2 <= 1",
        "[x + y >= 1, x - y >= 1, 3*x + y <= 2.999]",
        "[x + y == 1, 2*x + 2*y == 3]",
        "[x^2 + y^2 <= 1, x + y >= 1.42]",
        "[x^2 + y^2 <= 1, (x - 1.5)^2 + (y - 1.5)^2 <= 1]",
        "[x^2 + x*y + y^2 <= 1, x >= 1.2]",
        "[x*y >= 1, abs(x) + abs(y) <= 1.9]",
        "pi <= x <= 3",
    ],
)
def test_an_empty_set_is_an_error(key, condition):
    error = refusal(plane, **{key: condition})
    assert f"the {key} set is empty" in error.message
    assert error.line == {"initial": 3, "unsafe": 4}[key]


@pytest.mark.parametrize(
    "condition",
    [
        "x^2 + y^2 == 3",
        "x^2 == 2",
        "[y == x^3 + 0.123, x >= 1.7]",
        "[x^2 + y^2 <= 1, x + y >= 1.41]",
        "(x - 1e6)^2 + (y + 1e-6)^2 <= 1e-18",
        "(x - 1/3)^2 + (y - 1/7)^2 <= 0",
        "x*y >= 1000",
        "[x + y == 1, x - 2*y == 0.3]",
        "24.99 <= x^2 + y^2 <= 25",
        "(x^2 + y^2 - 1)^3 <= x^2*y^3 - 0.5",
    ],
)
def test_an_awkward_set_is_seen_not_to_be_empty(condition):
    assert plane(unsafe=condition, initial="{x: -0.5, y: 77}").notes == ()


def test_a_set_that_cannot_be_decided_gets_a_note():
    [note] = plane(unsafe="[x^2 == 2, y^2 == 3, x*y >= 0]").notes
    assert "unsafe set" in note and "may be empty" in note


def test_sets_that_miss_the_domain():
    assert "unsafe set lies wholly outside" in refusal(line, domain="abs(x) <= 1").message
    assert "initial set lies wholly outside" in refusal(line, domain="x >= 1").message
    assert "domain is empty" in refusal(line, domain="1 <= x <= 0").message
    assert line(domain="abs(x) <= 2").notes == ()


def test_an_initial_set_that_partly_leaves_the_domain_gets_a_note():
    [note] = line(initial="abs(x) <= 1", domain="x >= 0").notes
    assert "leaves the domain, as at x = -" in note
    assert "leaves" in line(initial="abs(x) <= 1", domain="x <= 0 or x >= 0.001").notes[0]
    assert line(initial="abs(x) <= 1", domain="x <= 0 or x >= 0").notes == ()
    assert line(initial="0 <= x <= pi/2", domain="x <= pi/2", unsafe="x <= -1").notes == ()


@pytest.mark.parametrize(
    ("initial", "unsafe"),
    [
        ("{x: [0, 2], y: 0}", "x >= 2"),
        ("(x - 1)^2 + y^2 <= 1", "x >= 2"),
        ("x^2 + y^2 <= 1", "3*x + 4*y >= 5"),
        ("x^2 + y^2 <= 1", "(x - 1.4)^2 + (y - 1.4)^2 <= 1"),
        ("{x: [0, pi], y: 0}", "x >= 3.14159"),
    ],
)
def test_an_unsafe_start_is_an_exact_point(initial, unsafe):
    problem = plane(initial=initial, unsafe=unsafe)
    assert all(contains(region, problem.unsafe_start) for region in regions(problem.inner_sets))
    assert "meets the unsafe set at x = " in problem.notes[0]


def test_sets_that_meet_only_outside_the_domain_or_by_rounding_give_no_unsafe_start():
    assert (
        line(initial="-1 <= x <= 0", unsafe="abs(x + 0.9) <= 0.1 or x >= 2", domain="x >= 0").unsafe_start
        is None
    )
    assert line(initial="x <= pi", unsafe="x >= pi + 1e-30").unsafe_start is None


def test_twenty_states():
    assert twenty_states(unsafe=f"{TOTAL} >= 4.6").notes == ()
    assert sum(twenty_states(unsafe=f"{TOTAL} >= 4.4").unsafe_start) >= fmpq(22, 5)
    assert "outside" in refusal(twenty_states, unsafe=f"{TOTAL} >= 9.2", domain=f"{SQUARES} <= 4").message


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"diffusion": "[[sqrt(x - 1)], [0]]"}, "is below 0 at x = 0, where a path may start"),
        ({"diffusion": "[[sqrt(x)], [0]]"}, "paths cross over at x = 0; end them there, by adding `x >= 0`"),
        ({"drift": "[(x - 1)^0.3, 0]"}, "the base of the power"),
        ({"drift": "[asin(x + 2), 0]"}, "asin"),
        ({"drift": "[1/x, 0]", "initial": "{x: [-1, 1], y: 0}"}, "is zero at x = 0"),
        ({"diffusion": "[[sqrt(3 - t)], [0]]", "horizon": "4"}, "at t = "),
        ({"diffusion": "[[sqrt(1 + d)], [0]]", "disturbances": "{d: [-2, 2]}"}, "at d = "),
        ({"diffusion": "[[sqrt(k)], [0]]", "parameters": "{k: [-1, 1]}"}, "at k = "),
        ({"drift": "[1/(x^2 + y^2), 0]"}, "is zero at x = 0, y = 0"),
        ({"drift": "[log(x), 0]", "domain": "x >= 0"}, "is zero at x = 0"),
        ({"jumps": "[{rate: x, size: [1, 0]}]"}, "negative at x = -"),
        ({"jumps": "[{rate: -1, size: [1, 0]}]"}, "negative"),
        ({"covariance": "[[1, 1.000001], [1.000001, 1]]"}, "semidefinite"),
        ({"covariance": "[[0, 1], [1, 5]]"}, "semidefinite"),
        ({"covariance": "[[1, x], [x, 1]]", "domain": "-1 <= x <= 2"}, "semidefinite at x = "),
        ({"covariance": "[[(x + 5.3)^2 - 1e-6, 0], [0, 1]]"}, "semidefinite at x = -5."),
        ({"covariance": "[[1, 2*sin(x)], [2*sin(x), 1]]"}, "semidefinite"),
        ({"covariance": "[[1, sqrt(2)], [sqrt(2), 1]]"}, "semidefinite"),
    ],
)
def test_slips_in_the_coefficients(keys, cause):
    assert cause in refusal(plane, **keys).message


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"drift": "[y, sqrt(x)]"}, "`x`, is below 0 at x = -"),
        ({"drift": "[y, sqrt((x + 5.3)^2 - 1e-6)]"}, "square root"),
        ({"drift": "[sqrt(sin(x)), 0]"}, "square root"),
        ({"drift": "[x/(1 + x), 0]"}, "`x + 1`, is zero at x = -1"),
        ({"drift": "[1/(x^2 - 2), 0]"}, "changes sign"),
        ({"drift": "[tan(x), 0]", "domain": "abs(x) <= 3"}, "changes sign"),
        ({"diffusion": "[[2*sqrt(x)], [0]]", "domain": "x >= 0", "calculus": "stratonovich"}, "Ito form"),
        ({"diffusion": "[[1 + abs(x)], [0]]", "calculus": "stratonovich"}, "not smooth"),
        ({"jumps": "{rate: 1, size: [1, 0]}", "domain": "x <= 2.5"}, "outside the domain"),
        (
            {
                "jumps": "{rate: 1, size: [J, 0], draw: {J: {law: normal, mean: 0, sd: 1}}}",
                "domain": "x <= 9",
            },
            "outside the domain",
        ),
        ({"jumps": "{rate: 1, size: [exp(x), 0]}", "domain": "abs(x) <= 2"}, "outside the domain"),
        ({"jumps": "{rate: 1, size: [1, 0], draw: {J: {law: exponential, mean: 1}}}"}, "does not depend"),
        ({"diffusion": "[[1], [0]]", "domain": "x >= 0"}, "`x >= 0` of the domain"),
    ],
)
def test_a_doubt_is_a_note(keys, cause):
    [note] = plane(**keys).notes
    assert cause in note


def test_a_goal_may_not_meet_the_unsafe_set():
    error = refusal(line, goal="1 <= x <= 2")
    assert "meets the unsafe set at x = 2" in error.message and error.line == 5
    assert line(goal="x <= -1 or x >= 5", domain="x <= 3").notes == ()
    assert "goal set lies wholly outside" in refusal(line, goal="x <= -1", domain="x >= 0").message
    assert "counts as failed" in line(goal="x == 1", initial="abs(x) <= 0.5", domain="x >= 0").notes[0]


def test_slips_in_sets_that_move_or_are_not_polynomial():
    assert "goal meets" in refusal(line, goal="sin(x) >= 0.5").message
    assert "goal meets" in refusal(line, goal="x <= sqrt(2)", unsafe="x >= sqrt(2)").message
    assert "meets the unsafe set at x = 1:" in line(initial="x == 1", unsafe="cos(x) <= 0.9").notes[0]
    assert "meets the unsafe" in line(initial="x == sqrt(2)", unsafe="x >= sqrt(2)").notes[0]
    assert "leaves the domain" in line(initial="x == 1", domain="x <= 0.5 + 3*t").notes[0]
    assert line(initial="x == sqrt(2)", domain="x >= sqrt(2)", unsafe="x >= 3 - t").notes == ()


def test_a_covariance_can_fail_with_every_minor_of_order_two_fine():
    matrix = "[[1, -0.6, -0.6], [-0.6, 1, -0.6], [-0.6, -0.6, 1]]"
    assert (
        "semidefinite" in refusal(line, variables="[x, y, z]", drift="[0, 0, 0]", covariance=matrix).message
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"diffusion": "[[sqrt(x*(2 - x))], [0]]", "domain": "0 <= x <= 2"},
        {"diffusion": "[[sqrt(3 - t)], [0]]", "horizon": "3"},
        {"drift": "[sqrt(pi - x), 0]", "domain": "x <= pi"},
        {"drift": "[sqrt(1 - cos(x)), 0]"},
        {"drift": "[x/(1 + x), 0]", "domain": "x >= 0"},
        {"drift": "[1/(x - 1), 0]", "domain": "x <= 0 or x >= 2"},
        {"drift": "[1 - x, 0]", "diffusion": "[[sqrt(x)], [0]]"},
        {"drift": "[sqrt(2 - x), 0]"},
        {"drift": "[x/sqrt(x^2 + y^2), 0]", "diffusion": "eye(2)"},
        {"drift": "[-x*y/(x + y), x*y/(x + y)]", "initial": "{x: 1, y: 1}"},
        {"jumps": "{rate: 1, size: [1, 0]}", "domain": "x <= 3"},
        {"diffusion": "[[sqrt(1 + x^2)], [0]]", "calculus": "stratonovich"},
        {"diffusion": "[[x], [1]]", "domain": "x >= 0"},
        {"covariance": "[[x^2, x*y], [x*y, y^2]]"},
        {"covariance": "[[1, sqrt(2)], [sqrt(2), 2]]"},
        {"covariance": "[[sin(x)^2, sin(x)], [sin(x), 1]]"},
    ],
)
def test_a_model_on_the_edge_is_no_slip(keys):
    assert plane(**keys).notes == ()


A, B = ring(2).gens()
MONOMIALS = [A**0, A, B, A**2, A * B, B**2, A**3, B**4, A**2 * B]
GRID = [(fmpq(a, 2), fmpq(b, 2)) for a, b in product(range(-6, 7), repeat=2)]
POLYS = st.lists(st.tuples(st.integers(-3, 3), st.sampled_from(MONOMIALS)), min_size=1, max_size=4).map(
    lambda parts: sum(value * monomial for value, monomial in parts)
)
RELATIONS = st.sampled_from([">=", ">=", ">", "=="])
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=120)


@SEEDED
@given(st.lists(st.builds(Constraint, POLYS, RELATIONS), min_size=1, max_size=4).map(tuple))
def test_the_finder_is_never_wrong(piece):
    finding = Finder(2).find([piece])
    if finding.point is not None:
        assert contains((piece,), finding.point)
    if finding.empty:
        assert not any(contains((piece,), point) for point in GRID)


@SEEDED
@given(st.lists(st.tuples(POLYS, st.sampled_from([">=", "=="])), min_size=1, max_size=5), st.data())
def test_a_set_built_around_a_point_is_never_called_empty(parts, data):
    point = [fmpq(data.draw(st.integers(-40, 40)), 7) for _ in range(2)]
    piece = tuple(Constraint(poly - poly(*point), relation) for poly, relation in parts)
    assert not Finder(2).find([piece]).empty
