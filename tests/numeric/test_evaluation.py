"""Polynomials, terms and gradients in floating point, against exact arithmetic and plain formulas."""

import math
import random

import numpy as np
import pytest
from flint import fmpq

from sdeverify import load
from sdeverify.core.model.polynomial import ring
from sdeverify.numeric import evaluation
from sdeverify.numeric.evaluation import Membership, Polys, Table
from sdeverify.numeric.slopes import Slopes

FORMULAS = {
    "sin(x*y) + cos(t)": lambda x, y, t: math.sin(x * y) + math.cos(t),
    "exp(x*y)*tanh(x - t)": lambda x, y, t: math.exp(x * y) * math.tanh(x - t),
    "log(1 + x^2)/(2 + y^2) + pi*x": lambda x, y, t: math.log(1 + x * x) / (2 + y * y) + math.pi * x,
    "x + sqrt(1 + y^2) + (2 + sin(x))^0.23": lambda x, y, t: x + math.hypot(1, y) + (2 + math.sin(x)) ** 0.23,
    "sin(abs(x - y)) + y*sign(x)": lambda x, y, t: math.sin(abs(x - y)) + y * math.copysign(1, x),
    "asin(sin(x)/2) + x*acos(cos(y)/2)": lambda x, y, t: (
        math.asin(math.sin(x) / 2) + x * math.acos(math.cos(y) / 2)
    ),
    "atan(x*t) + erf(y)": lambda x, y, t: math.atan(x * t) + math.erf(y),
}
POINTS = np.random.default_rng(0).uniform(-1, 1, (3, 12))


def planar(**keys):
    return load(
        {"variables": ["x", "y"], "drift": [0, 0], "initial": {"x": 0.1, "y": 0}, "unsafe": "x >= 9", **keys}
    )


@pytest.mark.parametrize("count", [3, 150], ids=["dense", "sparse"])
def test_polynomials_agree_with_exact_values_in_blocks_too(count, monkeypatch):
    rng = random.Random(count)
    polys = [
        ring(5).from_dict(
            {tuple(rng.randrange(4) for _ in range(5)): fmpq(rng.randint(-9, 9), 7) for _ in range(6)}
        )
        for _ in range(count)
    ]
    points = [[fmpq(rng.randint(-20, 20), 8) for _ in range(5)] for _ in range(7)]
    exact = np.array([[float(poly(*point)) for point in points] for poly in polys])
    floats = np.array([list(map(float, point)) for point in points]).T
    assert Polys(polys)(floats) == pytest.approx(exact, rel=1e-9, abs=1e-9)
    monkeypatch.setattr(evaluation, "LARGEST_BLOCK", 50)
    assert Polys(polys)(floats) == pytest.approx(exact, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(("text", "formula"), FORMULAS.items(), ids=list(FORMULAS))
def test_every_function_has_its_value_and_its_slope(text, formula):
    problem = planar(drift=[text, 0], unsafe=f"{text} >= 0.9")
    values = np.vectorize(formula)(*POINTS)
    assert Table(problem.system, problem.system.drift)(POINTS[:2], POINTS[2])[0] == pytest.approx(values)
    unsafe = problem.geometry.sets.unsafe
    assert Membership(unsafe, problem.geometry)(POINTS[:2], POINTS[2]).tolist() == (values >= 0.9).tolist()

    polys = [constraint.poly for piece in unsafe for constraint in piece]
    found, table = Slopes(problem.geometry, polys)(POINTS[:2], POINTS[2]), Table(problem.geometry, polys)
    for axis, nudge in enumerate(1e-6 * np.eye(3)[:, :, None]):
        ahead, behind = (table(points[:2], points[2]) for points in (POINTS + nudge, POINTS - nudge))
        assert found[:, axis + 1] == pytest.approx((ahead - behind) / 2e-6, abs=1e-6)
