"""The engine's intervals hold the truth, and are narrow, for each kind of problem that it takes."""

import numpy as np
import pytest
from gaussian_support import DRIFTING, SPRING, line_crossing, search, simulated, verify
from scipy.stats import norm

import sdeverify
from benchmarks.scaling import chain
from sdeverify.engines.catalogue import assessed, engine_named
from sdeverify.engines.gaussian.parts import split
from sdeverify.engines.interface import Fit

LINE = line_crossing(2, 0.5, 3)
RARE = line_crossing(15, 0.5, 3)
WIDE = {"x": [-12, 2]}


def assert_brackets(spec, low, high, width):
    verdict = search(spec)
    assert verdict.lower_bound <= high and low <= verdict.upper_bound <= width * verdict.lower_bound
    return verdict


@pytest.mark.parametrize(
    "change, truth, width",
    [
        ({}, LINE, 1.03),
        ({"unsafe": "x >= 15"}, RARE, 1.2),
        ({"initial": {"x": [-1, 0]}, "domain": WIDE}, LINE, 1.03),
        ({"initial": "x == -1 or x == 0"}, LINE, 1.03),
        ({"unsafe": "2 <= x <= 2.1"}, LINE, 1.03),
        ({"drift": ["0"], "unsafe": "x >= 2 + t/2"}, LINE, 1.03),
        ({"drift": ["cos(t) - 0.5"], "unsafe": "x >= 2 + sin(t)"}, LINE, 1.03),
        ({"drift": ["d"], "disturbances": {"d": [-2, -0.5]}}, LINE, 1.03),
        ({"drift": ["m"], "parameters": {"m": [-2, -0.5]}, "domain": {"x": [-30, 2]}}, LINE, 1.03),
        (
            {"drift": ["-pi/2"], "diffusion": [["pi"]], "unsafe": "x/pi >= 3", "initial": {"x": "pi"}},
            LINE,
            1.03,
        ),
        ({"drift": ["0"], "unsafe": "x^2 >= 16"}, 2 * line_crossing(4, 0, 3), 1.05),
        (
            {"drift": ["0"], "unsafe": "abs(x) >= 5", "initial": {"x": [-1, 1]}},
            line_crossing(np.array([4, 6]), 0, 3).sum(),
            1.05,
        ),
    ],
    ids=str,
)
def test_closed_forms(change, truth, width):
    assert_brackets(DRIFTING | change, truth * (1 - 1e-5), truth * (1 + 1e-5), width)


def spring(t, x, v):
    return v, -x - 0.4 * v


@pytest.mark.parametrize(
    "change, drift, start, fails, stays, width",
    [
        ({}, spring, (0, 0), lambda t, x, v: x >= 1.2, None, 1.3),
        ({"unsafe": "abs(x) >= 1.2"}, spring, (0, 0), lambda t, x, v: abs(x) >= 1.2, None, 1.5),
        ({"domain": "x >= -1.3"}, spring, (0, 0), lambda t, x, v: x >= 1.2, lambda x, v: x >= -1.3, 4),
        ({"initial": {"x": [-1, 0], "v": 0}}, spring, (-1, 0), lambda t, x, v: x >= 1.2, None, 1.3),
        (
            {"drift": ["v", "-x - 0.4*v + sin(t)*exp(-t/2)"], "unsafe": "x >= 2 - t/10"},
            lambda t, x, v: (v, -x - 0.4 * v + np.sin(t) * np.exp(-t / 2)),
            (0, 0),
            lambda t, x, v: x >= 2 - t / 10,
            None,
            1.3,
        ),
    ],
)
def test_smooth_outputs_agree_with_simulation(change, drift, start, fails, stays, width):
    assert_brackets(SPRING | change, *simulated(drift, (0, 0.5), start, 6, fails, stays), width)


@pytest.mark.slow
def test_a_disturbance_is_switched_to_resonate():
    spec = SPRING | {
        "drift": ["v", "-x - 0.4*v + d"],
        "disturbances": {"d": [-0.3, 0.3]},
        "unsafe": "x >= 1.8",
    }
    risks = [
        simulated(lambda t, x, v, d=d: (v, d(t) - x - 0.4 * v), (0, 0.5), (0, 0), 6, lambda t, x, v: x >= 1.8)
        for d in (lambda t: 0.3, lambda t: 0.3 * np.sign(t - 2.5))
    ]
    verdict = search(spec)
    assert risks[0][1] < verdict.lower_bound and risks[1][0] < verdict.upper_bound < 3 * verdict.lower_bound


@pytest.mark.slow
def test_a_nearly_linear_system_agrees_with_simulation():
    spec = {
        "variables": ["x", "v", "f"],
        "drift": ["v", "-sin(x) - v + f - 0.05*v^3", "-f"],
        "diffusion": {"f": [0.2]},
        "initial": {"x": 0, "v": 0, "f": 0},
        "unsafe": "x >= 0.25",
        "horizon": 6,
    }

    def drift(t, x, v, f):
        return v, -np.sin(x) - v + f - 0.05 * v * v * v, -f

    verdict = assert_brackets(
        spec, *simulated(drift, (0, 0, 0.2), (0, 0, 0), 6, lambda t, x, v, f: x >= 0.25), 2
    )
    assert "nearly linear" in verdict.notes[0]


def test_sparse_events_over_a_long_horizon_still_see_a_disturbance():
    spec = DRIFTING | {"drift": ["d - 3*x"], "disturbances": {"d": [-0.1, 0.3]}, "horizon": 200}
    at_one_time = norm.sf(1.9 * 6**0.5)
    assert 50 * at_one_time < search(spec).lower_bound < 200 * 3 * 1.9**2 * 6 * at_one_time


def test_a_uniform_start_is_bracketed_with_no_witness():
    spec = DRIFTING | {"initial": {"x": [-0.1, 0.1]}, "initial_distribution": "uniform"}
    truth = line_crossing(np.linspace(1.9, 2.1, 101), 0.5, 3).mean()
    assert assert_brackets(spec, truth, truth, 1.4).witness is None


def test_a_ball_of_starts_is_no_box():
    spec = DRIFTING | {
        "variables": ["x", "y"],
        "drift": ["-0.3", "-0.4"],
        "diffusion": [[1, 0], [0, 1]],
        "initial": "x^2 + y^2 <= 1",
        "unsafe": "0.6*x + 0.8*y >= 3",
    }
    assert assert_brackets(spec, LINE, LINE, 1.03).witness == pytest.approx({"x": 0.6, "y": 0.8})


def test_an_intersection_is_bounded_by_the_best_sum_of_its_sides():
    plane = {"variables": ["x", "y"], "drift": [0, 0], "diffusion": [[1, 0], [0, 1]], "horizon": 1}
    verdict = search(plane | {"initial": {"x": 0, "y": 0}, "unsafe": ["x >= 3", "y >= 4"]})
    assert line_crossing(3, 0, 1) * line_crossing(4, 0, 1) / 4 < verdict.upper_bound
    assert verdict.upper_bound < 1.1 * line_crossing(5, 0, 1)


@pytest.mark.parametrize("speed, risk", [(1, 0), (3, 1)])
def test_with_no_noise_the_risk_is_none_or_all(speed, risk):
    spec = {key: value for key, value in SPRING.items() if key != "diffusion"}
    verdict = search(spec | {"initial": {"x": 0, "v": [0, speed]}})
    assert verdict.lower_bound == verdict.upper_bound == risk


def test_a_start_that_is_unsafe_gives_one():
    verdict = search(SPRING | {"initial": {"x": [0, 2], "v": 0}})
    assert verdict.lower_bound == verdict.upper_bound == 1


def test_growth_past_floating_point_is_a_reason():
    verdict = search(DRIFTING | {"drift": ["500*x"]})
    assert verdict.verdict == "unknown"
    assert "range of floating point" in verdict.results[0].reason


@pytest.mark.slow
def test_twenty_rough_states_and_the_recheck():
    verdict = assert_brackets(chain(20), 0.00088, 0.001, 2.5)
    again = verify(chain(20), verdict.proof)
    assert (again.lower_bound, again.upper_bound) == (verdict.lower_bound, verdict.upper_bound)
    assert (verdict.method, verdict.results[0].template) == ("finite", "gaussian")
    assert "Gaussian law" in verdict.notes[0]


@pytest.mark.parametrize(
    "change, reason",
    [
        ({"horizon": "inf"}, "horizon"),
        ({"diffusion": {"v": ["x"]}}, "noise"),
        ({"jumps": [{"rate": 1, "size": [0, 1]}]}, "jumps"),
        ({"goal": "x <= -1"}, "goal"),
        ({"unsafe": "x^2 + v^2 >= 4"}, "flat side"),
        ({"drift": ["v", "-x*cos(t)"]}, "not linear"),
    ],
)
def test_what_does_not_fit_is_named(change, reason):
    assessment = assessed(engine_named("gaussian"), sdeverify.load(SPRING | change))
    assert assessment.fit == Fit.NONE
    assert reason in assessment.reason


@pytest.mark.parametrize(
    "drift, count",
    [
        ("pi*x + sin(t)", 0),
        ("pi*(x - 2*v)^3 + v^3", 2),
        ("x*v + tanh(x - v)", 3),
        ("clip(x + v, -1, 1)", 2),
        ("x*sin(v)", None),
        ("x^2*v", None),
        ("sin(x^2)", None),
        ("t*x^2", None),
    ],
)
def test_a_drift_splits_into_functions_of_single_forms(drift, count):
    parts = split(sdeverify.load(SPRING | {"drift": ["v", drift]}).system)
    assert (None if parts is None else len(parts)) == count
