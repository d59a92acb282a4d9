from fractions import Fraction
from itertools import product

import pytest
import sympy
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st
from spec_support import line, plane, refusal, written_out

from sdeverify.core.model.sets import contains
from sdeverify.core.spec.nodes import Scalar
from sdeverify.core.spec.regions import RegionReader
from sdeverify.core.spec.scope import Scope


@pytest.mark.parametrize(
    ("condition", "sizes"),
    [
        ("abs(x) <= 1", [2]),
        ("abs(x) >= 2", [1, 1]),
        ("abs(x) == 2", [1, 1]),
        ("1 <= abs(x) <= 2", [3, 3]),
        ("abs(x) + abs(y) <= 1", [4]),
        ("[x >= 1, 2*x >= 2, 0 <= 1, x < inf]", [1]),
        ("x >= 1 or x >= 1 or 1 < 0", [1]),
        ("(x >= 3 or pi >= 3 or pi == 3) and y >= 1", [2, 1]),
        ("(x >= 1 or y >= 1) and (x <= 5)", [2, 2]),
        ("{x: [1, .inf], y: 0}", [2]),
        ("[{x: [-∞, 1]}, y > 0]", [2]),
    ],
)
def test_pieces_and_constraints(condition, sizes):
    problem = plane(unsafe=condition)
    assert [len(piece) for piece in problem.sets.unsafe] == sizes
    assert problem.inner_sets is problem.sets


@pytest.mark.parametrize(
    "condition",
    [
        "{x: [1, 2]}",
        "1 < x < 2",
        "x ∈ [1, 2]",
        "x in [1,2]",
        "[x in (1, 2]]",
        "x in [1, 2)",
        "x ≥ 1 AND x ≤ 2",
    ],
)
def test_spellings_of_an_interval(condition):
    assert line(unsafe=condition).sets == line(unsafe="[x >= 1, x <= 2]").sets


SIDES = st.recursive(
    st.sampled_from(["x", "y", "1", "2", "x", "y"]),
    lambda inner: (
        st.builds("abs({})".format, inner)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner)
        | st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner)
    ),
    max_leaves=3,
)
COMPARISONS = st.builds("{} {} {}".format, SIDES, st.sampled_from(["<=", ">=", "=="]), SIDES)
CONDITIONS = st.recursive(
    COMPARISONS | st.builds("{} <= {} <= {}".format, SIDES, SIDES, SIDES),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from(["and", "or"]), inner)
        | st.builds("({})".format, inner)
    ),
    max_leaves=3,
)


@settings(derandomize=True, deadline=None, database=None, max_examples=100)
@given(CONDITIONS)
def test_a_region_holds_the_points_where_python_finds_its_condition_true(condition):
    region = RegionReader(Scope(["x", "y"])).read(Scalar(condition))
    code = compile(condition, "condition", "eval")
    for a, b in product([-4, -2, -1, 0, 2, 3, 4], repeat=2):
        expected = eval(code, {"x": Fraction(a, 2), "y": Fraction(b, 2)})
        assert contains(region, [fmpq(a, 2), fmpq(b, 2)]) == expected


@pytest.mark.parametrize("constant", ["pi/2", "sqrt(2)", "exp(-30)", "10^9*log(3)", "1/(1 + sqrt(2))"])
def test_an_irrational_bound_is_rounded_both_ways(constant):
    problem = line(unsafe=f"abs(x) <= {constant}")
    truth = sympy.sympify(constant)
    outer, inner = (
        sympy.Rational(str(sets.unsafe[0][0].poly(0, 0))) for sets in (problem.sets, problem.inner_sets)
    )
    assert inner < truth < outer
    assert outer - inner < truth * 3e-15


def test_a_constant_that_is_zero_in_disguise_is_still_enclosed():
    problem = line(initial="x == -1", unsafe="x >= sin(pi)^2")
    assert contains(problem.sets.unsafe, [fmpq(0)])
    assert not contains(problem.sets.unsafe, [fmpq(-1, 10**15)])


def test_an_irrational_point_is_a_thin_interval_outside_and_nothing_inside():
    problem = line(initial="x == pi/4")
    assert contains(problem.sets.initial, [fmpq(785398163397448309615660846, 10**27)])
    assert not contains(problem.sets.initial, [fmpq(785398163397450, 10**15)])
    assert (problem.inner_sets.initial, problem.notes) == ((), ())


@pytest.mark.parametrize(
    ("condition", "way_out"),
    [
        ("x >= d", "parameter with a range"),
        ("x", "not a condition"),
        ("[1, 2]", "{x: [-1, 1]}"),
        ("[[1, 2]]", "{x: [-1, 1]}"),
        ("1 <= x >= 2", "one way"),
        ("x => 1", ">="),
        ("x != 1", "closed"),
        ("x <= -1 || x >= 1", "`or`"),
        ("x >= 1, x <= 2", "`and`"),
        ("[]", "empty"),
        ("x >= exp(d)", "parameter with a range"),
        ("sin(x) >= 2", "empty"),
        ("{x: [0.5, inf)}", "`[0.5, inf]`"),
        ("abs(x) >= 1 || x <= 0", "`or`"),
        ("\n  x <= 3\n  -x <= -2", "read as one condition"),
        ("|\n  x <= 3\n  x <= 4", "read as one condition"),
    ],
)
def test_refusals(condition, way_out):
    assert way_out in refusal(line, unsafe=condition, disturbances="{d: [0, 1]}").message


def holds_exactly(problem, region, point):
    names, values = [*problem.variables, "t"], {sympy.Symbol(k): v for k, v in point.items()}

    def holds(constraint):
        value = written_out(constraint.poly, names, problem.geometry.terms).subs(values)
        return value == 0 if constraint.relation == "==" else bool(value >= 0)

    return any(all(map(holds, piece)) for piece in region)


@pytest.mark.parametrize("domain", [None, "{x: [-3, 3], y: [-3, 3]}"])
@pytest.mark.parametrize(
    "condition",
    [
        "x >= 1 + 0.6*sin(t)",
        "abs(x) <= 2*exp(-t)",
        "x >= t",
        "x*cos(t) + y >= 1",
        "-pi*x >= 2",
        "x*(2 + sin(t)) <= -1",
        "(x - sqrt(2))^2 + (y - pi/3)^2 <= 1",
        "x + sqrt(2)*y >= 1",
        "sin(x) + y*tanh(x) >= 1",
        "y >= 1/(1 + x^2) + atan(t)",
        "sqrt(x^2 + (y - 1)^2) <= 1.5",
        "sqrt((x - y)^2 + 1) >= 2",
        "exp(x*y) <= 3 and log(4 + x) >= 1",
        "(x + 3)^0.3 >= 1.3",
        "max(x, y) >= sqrt(1 + t)",
    ],
)
def test_the_exact_set_is_the_written_one_and_lies_between_the_polynomial_ones(condition, domain):
    problem, written = plane(unsafe=condition, domain=domain), condition.replace("^", "**").split(" and ")
    truth = sympy.lambdify(sympy.symbols("x y t"), sympy.And(*map(sympy.sympify, written)), "math")
    for number, (a, b, t) in enumerate(product([-29, -9, 1, 6, 14, 27], [-21, -3, 12, 28], [0, 2, 5])):
        point, is_in = [fmpq(a, 10), fmpq(b, 10)], truth(a / 10, b / 10, t)
        assert contains(problem.inner_sets.unsafe, point) <= is_in <= contains(problem.sets.unsafe, point)
        if number % 7 == 0:
            exact = {"x": sympy.Rational(a, 10), "y": sympy.Rational(b, 10), "t": t}
            assert holds_exactly(problem, problem.geometry.sets.unsafe, exact) == is_in


@pytest.mark.parametrize(
    ("condition", "polynomial"),
    [
        ("norm([x, y - 1]) <= 0.5", "x^2 + (y - 1)^2 <= 0.25"),
        ("sqrt(x) <= 2", "x <= 4 and x >= 0"),
        ("exp(x) >= exp(3)", "x >= 3"),
        ("log(x) >= 0", "x >= 1"),
        ("x^(1/3) == 2", "x == 8"),
        ("x >= 1 and exp(y) >= -1", "x >= 1"),
    ],
)
def test_a_condition_on_one_rising_function_is_polynomial(condition, polynomial):
    assert plane(unsafe=condition).geometry == plane(unsafe=polynomial).geometry


def test_a_moving_set_keeps_what_it_can():
    problem = line(unsafe="x >= 2 + 0.1*sin(t)")
    assert problem.sets.unsafe == line(unsafe="x >= 1.9").sets.unsafe
    assert problem.inner_sets.unsafe == line(unsafe="x >= 2.1").sets.unsafe


@pytest.mark.parametrize("face", ["pi", "2*exp(-t)", "sqrt(2)*(1 + t)"])
def test_a_shared_face_is_one_polynomial(face):
    sets = line(domain=f"abs(x) <= {face}", unsafe=f"3*x >= 3*{face}").geometry.sets
    [[side]] = sets.unsafe
    assert -side.poly / 3 in [each.poly for each in sets.domain[0]]


def test_the_initial_set_is_taken_at_time_zero():
    problem = line(definitions="{path: cos(t) + t}", initial="abs(x - path) <= 0.5")
    assert problem.geometry == line(initial="abs(x - 1) <= 0.5").geometry


def test_a_goal_makes_the_unsafe_set_optional():
    problem = line(unsafe=None, goal="x >= sqrt(2)")
    assert problem.has_goal and problem.sets.unsafe == problem.geometry.sets.unsafe == ()
    assert contains(problem.inner_sets.goal, [fmpq(1415, 1000)])
    assert not contains(problem.sets.goal, [fmpq(1414, 1000)])
    assert not line().has_goal
    assert "no value" in refusal(line, goal="").message


def test_a_condition_may_run_over_lines():
    for condition in ("x <= -2\n  or x >= 2", ">-\n  x <= -2 or\n  x >= 2", "x <=\n  -2 or x\n  >= 2"):
        assert line(unsafe=condition).sets == line(unsafe="x <= -2 or x >= 2").sets


def test_a_uniform_start_takes_a_box_with_points_on_some_axes():
    assert plane(initial="[abs(x) <= 1, y == 0]", initial_distribution="uniform").uniform_start
    assert not plane().uniform_start


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"initial": "x^2 + y^2 <= 1"}, "one box"),
        ({"initial": "[x == 0 or x == 1, y == 0]"}, "one box"),
        ({"initial": "{x: [0, 1]}"}, "`y`"),
        ({"initial": "{x: [0, pi/4], y: 0}"}, "rational"),
        ({"parameters": "{k: [1, 2]}"}, "average over `k`"),
        ({"initial_distribution": "gaussian"}, "uniform"),
    ],
)
def test_a_uniform_start_refuses_anything_else(keys, cause):
    assert cause in refusal(plane, **{"initial_distribution": "uniform"} | keys).message
