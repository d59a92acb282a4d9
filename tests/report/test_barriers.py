"""The barrier of each kind of certificate, in the user's own variables."""

import json

import numpy as np
import pytest
import sympy

import sdeverify
from sdeverify.report.barrier import barrier_function

PLANAR = {"variables": ["x", "y"], "initial": "x == 1 and y == 1"}
# Each with its evidence, a start, an unsafe state, and a state between them.
CASES = {
    "a radius": (
        {
            **PLANAR,
            "drift": ["-x", "-y"],
            "diffusion": [[1, 0], [0, 1]],
            "domain": "1 <= x^2 + y^2 <= 4",
            "unsafe": "x^2 + y^2 >= 4",
            "threshold": 0.3,
        },
        "simplified",
        [(1, 1), (0, -2), (1.13, -1.21)],
    ),
    "a ratio": (
        {
            **PLANAR,
            "drift": ["-x", 0],
            "diffusion": [["x/2", 0], [0, "y/2"]],
            "domain": "x >= 0 and y >= 0",
            "unsafe": "x >= 2*y and y >= 0",
            "threshold": 0.1,
        },
        "simplified",
        [(1, 1), (6, 3), (3.1, 2.3)],
    ),
    "independent parts": (
        {
            **PLANAR,
            "drift": [-1, -2],
            "diffusion": [[1, 0], [0, 1]],
            "unsafe": "x >= 3 or y >= 2",
            "threshold": 0.1,
        },
        "simplified",
        [(1, 1), (0, 2), (2.13, 1.21)],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_barrier_meets_the_theorem_and_its_two_forms_agree(case):
    spec, evidence, states = CASES[case]
    problem = sdeverify.load(spec)
    verdict = sdeverify.check(problem, effort="quick")
    assert (verdict.verdict, json.loads(verdict.proof)["upper"]["evidence"]) == ("safe", evidence)
    barrier, xs, t = sdeverify.barrier(problem, verdict), sympy.symbols(spec["variables"]), sympy.Symbol("t")
    times = np.array([0, 0.25, 0.37])
    start, unsafe, between = (
        {t: sympy.nsimplify(time), **dict(zip(xs, map(sympy.nsimplify, state), strict=True))}
        for time, state in zip(times, states, strict=True)
    )
    values = [float(barrier.subs(point)) for point in (start, unsafe, between)]
    assert 0 < values[0] <= verdict.upper_bound and values[1] >= 1 > values[2]
    assert barrier_function(problem, verdict.proof)(times, np.array(states, float)) == pytest.approx(values)
    assert sympy.lambdify([*xs, t], barrier)(*states[2], times[2]) == pytest.approx(values[2])

    drift, noise = sympy.Matrix(spec["drift"]), sympy.Matrix(spec["diffusion"])
    flow = barrier.diff(t) + sum(b * barrier.diff(x) for b, x in zip(drift, xs, strict=True))
    spread = sum((noise * noise.T)[i, i] * barrier.diff(x, 2) / 2 for i, x in enumerate(xs))
    assert float((flow + spread).subs(between)) <= 0 < float(spread.subs(between))


@pytest.mark.slow
def test_the_drawn_barrier_of_a_spline_includes_what_the_checker_adds_to_it():
    spec = {"variables": ["x"], "drift": -1, "diffusion": 1, "domain": "x >= -1", "unsafe": "x >= 1"}
    problem = sdeverify.load(spec | {"initial": "x == 0", "horizon": 1})
    text = sdeverify.check(problem, template="spline", width=0.5).proof
    riskier = sdeverify.load(spec | {"initial": "x == 0", "horizon": 1, "drift": -0.99})
    document = json.loads(text)
    document["upper"]["bound"], document["lower"] = "1", None
    bound = sdeverify.verify(riskier, json.dumps(document)).upper_bound
    assert barrier_function(riskier, text)(0.0, np.zeros((1, 1))) == pytest.approx([bound], rel=1e-5)
