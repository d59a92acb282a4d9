"""Which structure is found, without searching what is left."""

import numpy as np
import pytest
from flint import fmpq

import sdeverify
from sdeverify.core.model.polynomial import rational
from sdeverify.core.model.sets import contains
from sdeverify.engines.interface import Fit
from sdeverify.engines.simplify.engine import assess
from sdeverify.engines.simplify.facts import sharpened
from sdeverify.engines.simplify.plans import Planner
from sdeverify.engines.simplify.starts import start_near


def spec(drift, noise, unsafe, initial=0, **more):
    """`drift` maps names to drifts, and `noise` gives each state its own, unless it is a matrix."""
    size = len(drift)
    rows = (
        noise
        if isinstance(noise[0], list)
        else [[noise[i] if i == j else 0 for j in range(size)] for i in range(size)]
    )
    start = dict.fromkeys(drift, initial) if isinstance(initial, int) else initial
    model = {"variables": list(drift), "drift": drift, "diffusion": rows, "initial": start, "unsafe": unsafe}
    return sdeverify.load(model | {"horizon": 1} | more)


def chain(size, unsafe, force="-{x}"):
    x = [f"x{i}" for i in range(size)]
    drift = {
        x[i]: f"{force.format(x=x[i])} + {x[i - 1]} - 2*{x[i]} + {x[(i + 1) % size]}" for i in range(size)
    }
    return spec(drift, [1] * size, unsafe.format(total=" + ".join(x)))


SPRINGS = {"x": "u", "u": "-x - x^3 - u", "y": "v", "v": "-y - 2*y^3 - v"}
EPIDEMIC = {"S": "1 - S*I/(S + I + R) - S/100", "I": "S*I/(S + I + R) - I/2 - I/100", "R": "I/2 - R/100"}
CASES = {
    "mean of a ring": (lambda: chain(12, "{total} >= 9"), [("x0 + x1 + ... + x11",)]),
    "limit cycle": (
        lambda: spec(
            {"x": "x - y - x*(x^2 + y^2)", "y": "x + y - y*(x^2 + y^2)"}, [1, 1], "sqrt(x^2 + y^2) >= 2"
        ),
        [("x^2 + y^2",)],
    ),
    "difference with a stiff coupling": (
        lambda: spec({"x": "(y - x)^3", "y": "(x - y)^3"}, [1, 2], "x - y >= 2"),
        [("x - y",)],
    ),
    "phase difference": (
        lambda: spec({"a": "1 + sin(b - a)", "b": "sin(a - b)"}, [1, 1], "abs(a - b) >= pi"),
        [("a - b",)],
    ),
    "product of prices": (
        lambda: spec({"p": "p", "q": "-q"}, ["p", "q/2"], "p*q^2 >= 9", 1, domain=["p >= 0", "q >= 0"]),
        [("p*q^2",)],
    ),
    "ratio of prices": (lambda: spec({"p": "p", "q": "-q"}, ["p", "q/2"], "p >= 9*q", 1), [("p/q",)]),
    "observer": (
        lambda: spec({"x": "-x", "z": "x^3 - z"}, [1, 1], "x >= 2", domain="abs(z) <= 50"),
        [("x",)],
    ),
    "slanting side": (lambda: spec({"x": "v", "v": "-x^3"}, [0, 1], "x + 2*v >= pi"), [("x", "1/2*x + v")]),
    "basket of prices": (
        lambda: spec({"p": "p", "q": "-q"}, ["p", "q/2"], "p + q >= 9", 1, domain=["p >= 0", "q >= 0"]),
        [("p + q", "q")],
    ),
    "moving side": (lambda: spec({"x": "v", "v": "-x^3"}, [0, 1], "x >= 2 - t"), [("x + t", "v")]),
    "slanting side next to a kink": (
        lambda: spec({"x": "-y", "y": "x - abs(y)"}, [1, 1], "x + y >= 2"),
        [("x + y", "y")],
    ),
    "clock": (lambda: spec({"x": "sin(s) - x", "s": 1}, [1, 0], "x >= 2"), [("x",)]),
    "ranged parameter": (lambda: spec({"x": "-k*x"}, [1], "x >= 2", parameters={"k": [1, 2]}), [("x",)]),
    "births that balance deaths": (
        lambda: spec(
            EPIDEMIC, [["-I"], ["I"], [0]], "I >= 50", {"S": 90, "I": 10, "R": 0}, domain="S + I + R >= 1"
        ),
        [("S", "I")],
    ),
    "total that varies": (
        lambda: spec({"a": "b^2 - a", "b": "a - b^2"}, [[1], [-1]], "a >= 3", {"a": [0, 1], "b": [1, 2]}),
        [("a",)],
    ),
    "two stiff springs": (
        lambda: spec(SPRINGS, [0, 1, 0, 1], "abs(x) >= 2 or y >= 1"),
        [("x", "u"), ("y", "v")],
    ),
    "independent modes": (
        lambda: spec({"x": "y - 2*x", "y": "x - 2*y"}, [1, 1], "x + y >= 2 or abs(x - y) >= 1"),
        [("x + y",), ("-1/2*(x + y) + y",)],
    ),
    "correlated union": (
        lambda: spec(SPRINGS, [[0], [1], [0], [1]], "abs(x) >= 2 or y >= 1"),
        [("x", "u"), ("y", "v")],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_structure_is_found_for_both_bounds(case):
    build, expected = CASES[case]
    problem, planner = build(), Planner(allows_loss=True, sharpen=sharpened)
    assert assess(problem).fit == Fit.BEST
    for plan in (planner.plan("upper", problem), planner.from_witness(problem, start_near(problem))):
        assert [leaf.problem.variables for leaf in plan.leaves()] == expected


def test_no_shear_makes_the_noise_of_one_state_slant():
    problem = spec({"x": "y", "y": "-x - y - x^3"}, [0, 1], "x + y >= 1 and x - 2*y >= 0")
    (leaf,) = Planner(True).plan("upper", problem).leaves()
    assert leaf.problem.variables[0] == "x" != leaf.problem.variables[1] != "y"


def test_a_set_that_needs_both_blocks_is_a_product():
    plan = Planner(allows_loss=True).plan("upper", spec(SPRINGS, [0, 1, 0, 1], "x >= 2 and y >= 1"))
    assert plan.derivation.rule == "product"


def test_a_plan_without_loss_keeps_a_domain_that_matters():
    problem = spec({"x": 0, "y": 0}, [1, 1], "x >= 2", domain="y <= 1")
    assert Planner(allows_loss=True).plan("upper", problem).is_lossy
    assert Planner(allows_loss=False).plan("upper", problem).step is None


@pytest.mark.parametrize("force", ["-{x}^3", "-sin({x})"])
def test_a_coupled_system_has_no_structure(force):
    assert assess(chain(64, "x0 >= 3", force)).fit == Fit.NONE


@pytest.mark.parametrize(
    ("initial", "inside", "outside"),
    [
        ("x^2 + y^2 + z^2 <= 1", [(1.22, 1.22), (0.7, -0.7)], [(1.23, 1.23), (0.71, -0.71)]),
        ({"x": [0, 1], "y": [0, 1], "z": [0, 1]}, [(2, 1), (0, 0), (1, 0)], [(2, 0.99), (0, 1.01)]),
        ("abs(x) + abs(y) + abs(z) <= 1", [(1, 1), (-1, 0)], [(1.01, 0.5), (0.6, -0.6)]),
    ],
)
def test_the_image_of_the_initial_set_is_tight(initial, inside, outside):
    problem = spec({"x": "-x", "y": "-y", "z": "-z"}, [1, 1, 1], "x + z >= 5 and y + z >= 5", initial)
    (leaf,) = Planner(allows_loss=True, sharpen=sharpened).plan("upper", problem).leaves()
    assert leaf.problem.variables == ("x + z", "y + z")
    held = [contains(leaf.problem.sets.initial, tuple(map(rational, point))) for point in inside + outside]
    assert held == [True] * len(inside) + [False] * len(outside)


@pytest.mark.parametrize(
    ("initial", "function", "value", "expected"),
    [
        ("(x - 4)^2 + y^2 <= 0.25", lambda p: p @ p, 12.25, ("7/2", 0)),
        ("x^2 + y^2 <= 0.125", sum, 0.5, ("1/4", "1/4")),
        (["x + y == 1/3", "0 <= x <= 1/7"], lambda p: p[0], 1 / 7, ("1/7", "4/21")),
        (["y == 1/3", "1 <= x - y <= 2"], lambda p: p[0], 0, ("4/3", "1/3")),
    ],
)
def test_a_witness_is_mapped_back_exactly(initial, function, value, expected):
    problem = spec({"x": 0, "y": 0}, [1, 1], "x >= 9", initial)
    assert start_near(problem, lambda p: np.array([function(p) - value])) == tuple(map(fmpq, expected))


def test_an_irrational_witness_gives_way_to_a_close_one_in_the_set():
    problem = spec({"x": 0, "y": 0}, [1, 1], "x >= 9", "x^2 + y^2 <= 1")
    point = start_near(problem, lambda p: np.array([sum(p) - 2**0.5]))
    assert contains(problem.sets.initial, point)
    assert float(sum(point)) == pytest.approx(2**0.5, rel=1e-5)
