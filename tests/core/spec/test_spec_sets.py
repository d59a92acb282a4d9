from fractions import Fraction
from itertools import product

import pytest
import sympy
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st
from spec_support import line, plane, refusal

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
    "condition", ["{x: [1, 2]}", "1 < x < 2", "x ∈ [1, 2]", "x in [1,2]", "x ≥ 1 AND x ≤ 2"]
)
def test_spellings_of_an_interval(condition):
    assert line(unsafe=condition).sets == line(unsafe="[x >= 1, x <= 2]").sets


SIDES = st.recursive(
    st.sampled_from(["x", "y", "1", "2", "x", "y"]),
    lambda inner: (
        st.builds("abs({})".format, inner)
        | st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner)
    ),
    max_leaves=4,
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


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(CONDITIONS)
def test_a_region_holds_the_points_where_python_finds_its_condition_true(condition):
    reader = RegionReader(Scope(["x", "y"]))
    region, code = reader.in_ring(reader.read(Scalar(condition)), 3), compile(condition, "condition", "eval")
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
        ("x >= t", "clock"),
        ("x >= d", "parameter with a range"),
        ("sin(x) >= 0.5", "solve for the variable"),
        ("sqrt(x^2 + 1) >= 2", "square both sides"),
        ("1/x >= 2", "multiply by the denominator"),
        ("pi*x >= 2", "`pi`"),
        ("(x - pi)^2 <= 1", "abs(x - pi)"),
        ("x", "not a condition"),
        ("[1, 2]", "{x: [-1, 1]}"),
        ("[[1, 2]]", "{x: [-1, 1]}"),
        ("1 <= x >= 2", "one way"),
        ("x => 1", ">="),
        ("x != 1", "closed"),
        ("x <= -1 || x >= 1", "`or`"),
        ("x >= 1, x <= 2", "`and`"),
        ("[]", "empty"),
        ("\n  x <= 3\n  -x <= -2", "read as one condition"),
        ("|\n  x <= 3\n  x <= 4", "read as one condition"),
    ],
)
def test_refusals(condition, way_out):
    assert way_out in refusal(line, unsafe=condition, disturbances="{d: [0, 1]}").message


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
