"""Kinks, moving sets, random jumps and goals, against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats
from simulation_support import assert_near, exit_above, passage, plain, scalar

from sdeverify import load, simulate
from sdeverify.numeric.paths.swarm import Fate
from sdeverify.simulation import estimator, samples, trial

BROWNIAN = {"drift": 0, "diffusion": 1, "initial": "x == 0"}


@pytest.fixture(autouse=True)
def small_pilots(monkeypatch):
    monkeypatch.setattr(trial, "PILOT_PATHS", 100)


@pytest.mark.slow
def test_a_start_on_a_discontinuity_between_kinks():
    def drift(x):
        return min(max(9 * x, -1), 2) + math.copysign(3, x)

    sets = {"domain": "x >= -0.5", "initial": "x == 0", "unsafe": "x >= 0.4"}
    problem = scalar(drift="clip(9*x, -1, 2) + 3*sign(x)", diffusion=1, **sets)
    assert_near(plain(problem, 400), exit_above(drift, lambda x: 1, -0.5, 0, 0.4))


def test_a_bounded_quotient_may_start_at_its_pole():
    spec = {"variables": ["x", "y"], "drift": ["x/sqrt(x^2 + y^2)", "y/sqrt(x^2 + y^2)"], "horizon": 1.5}
    spec |= {"diffusion": [[0.01, 0], [0, 0.01]], "initial": {"x": 0, "y": 0}}
    assert plain(load(spec | {"unsafe": "x^2 + y^2 >= 1.4^2"}), 100).estimate == 1
    assert plain(load(spec | {"unsafe": "x^2 + y^2 >= 1.6^2"}), 100).estimate == 0


@pytest.mark.parametrize(
    ("keys", "truth"),
    [
        ({"unsafe": "x >= 1 + t/2"}, passage(1, 2, -0.5)),
        ({"initial": "x == sqrt(2)", "unsafe": "x >= pi"}, passage(math.pi - math.sqrt(2), 2)),
        ({"domain": "x + atan(x) <= 1 + pi/4", "unsafe": "x >= 1"}, passage(1, 2)),
    ],
    ids=["sloping", "irrational", "one-face-written-twice"],
)
def test_sets_that_move_or_are_not_polynomial(keys, truth):
    assert_near(plain(scalar(**(BROWNIAN | keys), horizon=2), 800), truth)


def test_a_brief_swing_of_a_set_is_not_stepped_over():
    keys = {"drift": 0, "diffusion": 1e-3, "initial": "x == 0", "horizon": 10}
    assert plain(scalar(**keys, unsafe="x >= 1 - 1.1*exp(-400*(t - 7.1)^2)"), 50).estimate == 1


@pytest.mark.parametrize(
    ("law", "known"),
    [
        ({"law": "exponential", "mean": 2}, stats.expon(scale=2)),
        ({"law": "normal", "mean": 1, "sd": "sqrt(2)"}, stats.norm(1, math.sqrt(2))),
        ({"law": "uniform", "low": -1, "high": 3}, stats.uniform(-1, 4)),
        ({"law": "lognormal", "mu": 0.3, "sigma": 0.8}, stats.lognorm(0.8, scale=math.exp(0.3))),
        ({"law": "gamma", "shape": 3, "scale": 0.5}, stats.gamma(3, scale=0.5)),
    ],
)
def test_each_law_of_a_jumps_size(law, known):
    # The first jump ends the path, since it takes the count out of the domain unless it is a hit.
    spec = {"variables": ["x", "count"], "drift": [0, 0], "initial": {"x": 0, "count": 0}, "unsafe": "x >= 2"}
    spec |= {"jumps": [{"rate": 1, "draw": {"J": law}, "size": ["J", 1]}], "domain": "count <= 0.5 or x >= 2"}
    assert_near(plain(load(spec), 20_000), known.sf(2), bias=0)


@pytest.mark.slow
def test_steering_tilts_the_law_of_a_jump_over_more_steps_than_the_first_pilot_takes(monkeypatch):
    monkeypatch.setattr(trial, "PILOT_PATHS", 1500)
    monkeypatch.setattr(trial, "PILOT_WORK", 3e8)
    claims = [{"rate": 1, "draw": {"Y": {"law": "exponential", "mean": 1}}, "size": ["-Y"]}]
    problem = scalar(drift=1.5, jumps=claims, initial="x == 40", unsafe="x <= 0")
    options = {"paths": 500, "confidence": 0.999, "sampling": "importance"}
    estimate = simulate(problem, steering=lambda t, x: np.exp(-x[:, 0] / 3), **options)
    assert_near(estimate, math.exp(-40 / 3) / 1.5)


def test_a_tilt_that_varies_does_not_foresee_the_jump():
    claims = [{"rate": 1, "size": [-1]}]
    problem = scalar(drift="1.25 + 1e-9*x", jumps=claims, initial="x == 0.5", unsafe="x <= 0", horizon=0.6)
    options = {"paths": 6000, "confidence": 0.999, "sampling": "importance"}
    estimate = simulate(problem, steering=lambda t, x: np.exp(-(np.maximum(x[:, 0], 0) ** 2) * 3), **options)
    # One claim ruins before t = 0.4, and two after.
    assert_near(estimate, 1 - 1.2 * math.exp(-0.6), bias=0)


@pytest.mark.parametrize(
    ("keys", "truth"),
    [
        ({"horizon": 2}, 1 - passage(1, 2)),
        ({"domain": "-3 <= x <= 1"}, 0.25),
        ({"drift": -0.25}, 1 - math.exp(-0.5)),
    ],
    ids=["deadline", "exit", "never-arrives"],
)
def test_a_path_fails_unless_it_reaches_the_goal(keys, truth):
    assert_near(plain(scalar(**(BROWNIAN | keys), goal="x >= 1"), 2400), truth)


@pytest.mark.slow
def test_a_path_that_blows_up_has_hit_what_it_passed():
    problem = scalar(
        drift="exp(8*x - 8) - x", diffusion=1, domain="x >= 0.6", initial="x == 1", unsafe="x >= 6"
    )
    truth = exit_above(lambda x: math.exp(8 * x - 8) - x, lambda x: 1, 0.6, 1, 1.8)  # from 1.8 none returns
    assert_near(plain(problem, 500), truth)


@pytest.mark.slow
def test_the_worst_start_may_be_midway_along_an_edge():
    spec = {
        "variables": ["x", "y"],
        "drift": ["y", "-x + (1 - x^2)*y"],
        "diffusion": [[1, 0], [0, 1]],
        "horizon": 2,
    }
    spec |= {"initial": {"x": [-4.5, 4.5], "y": [-4.5, 4.5]}, "unsafe": "abs(x) >= 5 or abs(y) >= 5"}
    estimate = plain(load(spec), 300)
    assert abs(estimate.initial["x"]) < 1.2 and estimate.estimate > 0.9


def test_the_worst_corner_of_many_disturbances():
    drift = " ".join(f"{'+-'[k % 2]} d{k}" for k in range(10))
    ranges = {f"d{k}": [-0.1, 0.1] for k in range(10)}
    problem = scalar(**(BROWNIAN | {"drift": drift}), disturbances=ranges, unsafe="x >= 4", horizon=4)
    assert_near(estimator.simulate(problem, paths=4000, confidence=0.999), passage(4, 4, 1))


def test_a_start_on_a_noisy_boundary_is_named():
    estimate = plain(scalar(**BROWNIAN, domain="x >= 0", unsafe="x >= 1"), 100)
    assert estimate.hits == 0 and any("start is on its boundary" in note for note in estimate.notes)


def test_work_that_is_cut_names_its_cause(monkeypatch):
    monkeypatch.setattr(trial, "PILOT_WORK", 2e7)
    monkeypatch.setattr(estimator, "WORK", 1e6)
    monkeypatch.setattr(samples, "TRACE_WORK", 5e6)
    drift = " + ".join(f"sin({k}*x)/40" for k in range(1, 15))
    problem = scalar(**(BROWNIAN | {"drift": drift}), unsafe="x >= 9", horizon=0.3)
    assert "14 function values" in plain(problem, 20).notes[0]
    drawn = samples.sample_paths(problem, 400, 0, None)
    assert len(drawn.paths) < 400 and "14 function values" in drawn.notes[0]


def test_sample_paths_tell_how_they_ended():
    problem = scalar(**BROWNIAN, goal="x >= 1", unsafe="x <= -1", horizon=1)
    paths = samples.sample_paths(problem, 24, 0, None).paths
    for fate, state, failed in ((Fate.ARRIVED, 1, False), (Fate.HIT, -1, True)):
        own = [path for path in paths if path.fate is fate]
        assert own and all(abs(path.points[0, -1] - state) < 0.2 and path.failed == failed for path in own)
    assert {path.failed for path in paths if path.fate is Fate.SURVIVED} == {True}
