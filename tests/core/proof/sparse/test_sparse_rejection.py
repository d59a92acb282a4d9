"""No change to a certificate, and no spec that it is shown with, gets a false bound past the checker."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from flint import ctx, fmpq
from gaussian_support import verify

from sdeverify import load
from sdeverify.core.model.polynomial import ring, value_at
from sdeverify.core.model.sets import Constraint
from sdeverify.core.proof.errors import MalformedCertificate, Rejected
from sdeverify.core.proof.sparse.certificate import Squares
from sdeverify.core.proof.sparse.conditions import slope_weights
from sdeverify.core.proof.sparse.places import Place, least, place_in_ball, span
from sdeverify.report.barrier import barrier_expression, barrier_function

SAVED = Path(__file__).with_name("saved-sparse.json")
# With a term, a disturbance, time, a box of starts, and a state that wanders without bound.
SWING = {
    "variables": ["x", "v", "way"],
    "drift": ["v", "-sin(x) - v + d + t/100", "1 + v"],
    "diffusion": {"v": ["0.2 + x/20"]},
    "disturbances": {"d": [-0.01, 0.01]},
    "initial": {"x": [-0.05, 0.05], "v": 0, "way": 0},
    "unsafe": "x >= 0.6",
    "horizon": 4,
}


def unclaimed():
    """The saved certificate, claiming nothing, so that the checker's own bound shows."""
    certificate = json.loads(SAVED.read_text())
    certificate["upper"]["bound"] = "1"
    return certificate


def test_the_saved_certificate_holds_at_any_precision_of_the_caller():
    before, ctx.prec = ctx.prec, 8
    try:
        verdict = verify(SWING, SAVED.read_text())
        assert ctx.prec == 8
    finally:
        ctx.prec = before
    assert (verdict.verdict, verdict.method) == ("bounded", "finite")
    assert verdict.upper_bound < 0.13
    assert "ellipsoid" in verdict.notes[0]


@pytest.mark.parametrize(
    "change",
    [
        {"unsafe": "x >= 0.59"},
        {"unsafe": "x >= 0.6 or x <= -0.3"},
        {"unsafe": "x >= 0.6 or v >= 5 or way >= 4"},
        {"unsafe": "x >= 0.6 or (abs(x) <= 0.01 and abs(v) <= 0.01)"},
        {"unsafe": "x >= 0.6 - t/100"},
        {"horizon": 4.01},
        {"horizon": "inf"},
        {"initial": {"x": [-0.05, 0.07], "v": 0, "way": 0}},
        {"initial": ["abs(x) <= 0.05", "v >= 0", "way == 0"]},
        {"initial": {"x": [-50, 0.05], "v": 0, "way": 0}},
        {"disturbances": {"d": [-0.01, 0.02]}},
        {"diffusion": {"v": ["0.201 + x/20"]}},
        {"diffusion": {"v": ["0.2 + x/20", 0], "x": [0, 0.01]}},
        {"drift": ["v", "-tanh(x) - v + d + t/100", "1 + v"]},
        {"drift": ["v", "-sin(x) - v + d + t/90", "1 + v"]},
        {"drift": ["v", "-sin(x) - v + d + t/100 + 1e-9*way", "1 + v"]},
        {"jumps": [{"rate": 1e-3, "size": [1, 0, 0]}]},
        {"goal": "x <= -100"},
    ],
)
def test_a_riskier_spec_is_rejected(change):
    assert verify(SWING | change, SAVED.read_text()).verdict == "rejected"


def scaled(holder, key, factor):
    holder[key] = str(Fraction(holder[key]) * Fraction(factor))


def running(proof, part="barrier"):
    return proof[part][0]["squares"]["running 0, control 0"]


def first(proof):
    return proof["barrier"][0]


CORRUPTIONS = {
    "ends before the horizon": lambda proof: scaled(proof["guard"][-1], "end", "0.99"),
    "do not follow": lambda proof: first(proof).update(end="0"),
    "jumps between": lambda proof: first(proof)["controls"].reverse(),
    "leak rate": lambda proof: scaled(first(proof), "leak_rate", -1),
    "negative scale": lambda proof: scaled(running(proof)[0], "scale", -1),
    "unknown constraint": lambda proof: running(proof)[0].update(constraints=[-1]),
    "unknown variable": lambda proof: running(proof)[0].update(ball=[-1]),
    "ball that does not hold": lambda proof: running(proof)[0].update(ball=[0, 3]),
    "does not confine": lambda proof: proof["ellipsoid"].update(confined=1),
    "ill-sized": lambda proof: proof["ellipsoid"].update(confined=4),
    "flat": lambda proof: proof["ellipsoid"]["matrix"].__setitem__(0, ["0", "0", "0"]),
    "start is outside": lambda proof: proof["ellipsoid"]["centre"].__setitem__(1, "100"),
    "one approximation": lambda proof: first(proof).update(approximations=[]),
    "leaves its range": lambda proof: scaled(first(proof)["approximations"][0], "low", "0.5"),
    "sin": lambda proof: scaled(first(proof)["approximations"][0], "error", "0.5"),
}


@pytest.mark.parametrize("reason", CORRUPTIONS)
def test_a_corrupted_certificate_is_rejected_for_its_fault(reason):
    certificate = unclaimed()
    CORRUPTIONS[reason](certificate["upper"])
    verdict = verify(SWING, certificate)
    assert verdict.verdict == "rejected"
    assert reason in verdict.notes[0]


@pytest.mark.parametrize(
    "damage",
    [
        lambda proof: running(proof).pop(0),
        lambda proof: running(proof, "guard").pop(0),
        lambda proof: proof.update(guard=proof["barrier"]),
        lambda proof: proof.update(barrier=proof["guard"]),
        lambda proof: scaled(proof["barrier"][-1], "leak_rate", "0.01"),
        lambda proof: scaled(proof["guard"][-1], "end", 1000),
    ],
)
def test_a_poorer_proof_proves_less(damage):
    certificate = json.loads(SAVED.read_text())
    damage(certificate["upper"])
    assert verify(SWING, certificate).verdict == "rejected"


def test_there_is_no_lower_bound_of_this_kind():
    certificate = unclaimed()
    with pytest.raises(MalformedCertificate, match="no lower bound"):
        verify(SWING, certificate | {"lower": certificate["upper"]})


def test_any_squares_give_a_lower_bound_on_the_place():
    random, (x, y, z, t) = np.random.default_rng(0), ring(4).gens()
    poly = 3 * x - 4 * y + x * z * t - y**2 + t
    piece = (Constraint(1 - x**2 - y**2 - z**2), Constraint(2 * z - x - fmpq(1, 4), "=="), Constraint(y))
    place = place_in_ball("", piece, 3, frozenset())
    grid = [fmpq(k, 8) for k in range(-8, 9)]
    points = [(a, b, (a + fmpq(1, 4)) / 2, c) for a in grid for b in grid[8:] for c in (-1, 1)]
    lowest = min(value_at(poly, point) for point in points if value_at(piece[0].poly, point) >= 0)
    for _ in range(40):
        rows = tuple(map(tuple, random.integers(-3, 4, (2, 3)).tolist()))
        factors = (int(random.integers(len(place.constraints))),), [(), (0, 1), (3,)][random.integers(3)]
        squares = Squares((0, 1), ((0, 0), (1, 0), (0, 1)), rows, fmpq(1, 20), *factors)
        assert least(poly, place, [squares]) <= lowest


def test_slopes_add_in_quadrature_only_within_the_ball():
    x, y, t = ring(3).gens()
    low, high = span(1 + 3 * x + 4 * y + t, 2, frozenset())
    assert low <= -5 < low + fmpq(1, 10**6) and high >= 7
    with pytest.raises(Rejected):
        least(x, Place("", None, (), 2, frozenset([2])), [Squares((0,), ((0,),), ((1,),), fmpq(1), (), (2,))])


def test_the_slope_weights_differentiate_in_time():
    (s,), controls = ring(1).gens(), [fmpq(2), fmpq(-1), fmpq(5), fmpq(3)]
    basis = [(1 - s) ** 3, 3 * s * (1 - s) ** 2, 3 * s**2 * (1 - s), s**3]
    slopes = [sum(w * controls[k] for k, w in slope_weights(i, 4, fmpq(2)).items()) for i in range(4)]
    p, slope = (sum(c * b for c, b in zip(each, basis, strict=True)) for each in (controls, slopes))
    assert 2 * slope == p.derivative(0)


def test_its_barrier_is_below_the_bound_at_the_start_and_falls_on_average():
    problem, text, bound = load(SWING), SAVED.read_text(), verify(SWING, unclaimed()).upper_bound
    function, start = barrier_function(problem, text), np.array([[0.05, 0, 0]])
    assert bound / 3 < function(0.0, start)[0] <= bound
    expression = barrier_expression(problem, text)
    point = {"x": 0.3, "v": 0.1, "way": 0, "t": 1.3}
    assert float(expression.subs(point)) == pytest.approx(function(1.3, np.array([[0.3, 0.1, 0]]))[0])

    step, drift = 1e-5, np.array([0.1, -np.sin(0.3) - 0.1 + 0.013, 1.1])
    kicks = np.outer([1, -1], [0, 0.215 * step**0.5, 0])
    later = function(1.3 + step, [0.3, 0.1, 0] + step * drift + kicks).mean()
    assert later < float(expression.subs(point))
