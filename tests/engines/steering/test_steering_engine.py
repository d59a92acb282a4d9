"""The steering engine alone, against closed forms, splines and simulation."""

from math import erfc, exp, sqrt

import pytest
from steering_support import PENDULUMS, steered

import sdeverify
from sdeverify.engines.catalogue import assessed, engine_named
from sdeverify.engines.interface import Fit


def padded(drift, unsafe, **more):
    """One state that matters, and two that do not act on it."""
    return {
        "variables": ["x", "y", "z"],
        "drift": [drift, "x - y", "y - z"],
        "diffusion": [[1, 0], [0, 1], [0, 0]],
        "initial": {"x": 0, "y": 0, "z": 0},
        "unsafe": unsafe,
        "horizon": 1,
    } | more


@pytest.mark.parametrize("level", [1, 3, 8])
def test_brownian_motion_is_bounded_within_a_factor_of_ten(level):
    truth = erfc(level / sqrt(2))
    assert truth / 10 <= steered(padded(0, f"x >= {level}")).lower_bound <= truth


@pytest.mark.parametrize("drift", ["x - x^3", "-2*tanh(x)", "2/(1 + x^2/9) - 3*x", "sin(3*t) - abs(x)"])
def test_a_nonlinear_drift_is_bounded_below_the_spline(drift):
    line = {"variables": ["x"], "drift": drift, "diffusion": 1, "initial": "x == 0", "unsafe": "x >= 1.6"}
    truth = sdeverify.check(sdeverify.load(line | {"horizon": 1, "search": {"width": 0.3}}))
    assert truth.lower_bound / 40 <= steered(padded(drift, "x >= 1.6")).lower_bound <= truth.upper_bound


def test_both_sides_of_a_band_count():
    one, both = (steered(padded(0, unsafe)).lower_bound for unsafe in ("x >= 3", "abs(x) >= 3"))
    assert 1.8 * one <= both <= 2 * erfc(3 / sqrt(2))


def test_a_round_side_is_cut_by_tangents():
    spec = padded(0, "x^2 + y^2 >= 16") | {"drift": [0, 0, "x - z"]}
    # The path ends past the circle with the chance exp(-8), and reaches it at most twice as often.
    assert exp(-8) / 10 <= steered(spec).lower_bound <= 2 * exp(-8)


def test_a_domain_that_ends_at_the_unsafe_set_costs_nothing():
    free, ended = (steered(padded(0, "x >= 2", **more)).lower_bound for more in ({}, {"domain": "x <= 2"}))
    assert ended == pytest.approx(free)


def test_a_narrow_domain_lowers_the_bound_below_its_own_risk():
    # By reflection, this is all but exactly the chance to reach 2 before -0.25.
    assert steered(padded(0, "x >= 2", domain="x >= -0.25")).lower_bound <= erfc(2**0.5) - erfc(2.5 / 2**0.5)


def test_the_worst_start_and_disturbance_are_found():
    spec = padded("d", "x >= 3", disturbances={"d": [-1, 0]}, initial={"x": [-1, 0.5], "y": 0, "z": 0})
    verdict, truth = steered(spec), erfc(2.5 / sqrt(2))
    assert verdict.witness["x"] == 0.5
    assert truth / 10 <= verdict.lower_bound <= truth


def test_an_irrational_start_needs_no_witness():
    truth = erfc((4 - 2**0.5) / sqrt(2))
    spec = padded(0, "x >= 4", initial={"x": "sqrt(2)", "y": 0, "z": 0})
    assert truth / 10 <= steered(spec).lower_bound <= truth


def test_coupled_pendulums_are_bounded_below_simulation():
    lower = steered(PENDULUMS).lower_bound
    held = PENDULUMS | {"disturbances": {"d": [0.2, 0.2]}, "initial": {"a": 0.1, "b": 0, "u": 0, "v": 0}}
    low, high = sdeverify.simulate(sdeverify.load(held), paths=20_000).interval
    assert low / 6 <= lower <= high


def test_a_likely_failure_with_no_horizon_is_unsafe():
    spec = padded("1 + y^2/5", "x >= 0.5", threshold=0.5)
    del spec["horizon"]
    assert steered(spec).verdict == "unsafe"


@pytest.mark.parametrize(
    "change",
    [
        {"diffusion": [["x", 0], [0, 1], [0, 0]]},
        {"drift": [0, "x - y", "y^2 - z"]},
        {"unsafe": "(x - 3)^2 + y^2 + z^2 <= 1"},
        {"jumps": [{"rate": 1, "size": [1, 0, 0]}]},
        {"goal": "x <= -1"},
    ],
)
def test_other_systems_are_declined(change):
    assert assessed(engine_named("steering"), sdeverify.load(padded(0, "x >= 3") | change)).fit == Fit.NONE
