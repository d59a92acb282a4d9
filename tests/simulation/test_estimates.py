"""Intervals, seeds, the cutoff of an infinite horizon, steering, and bad arguments."""

import json
import math

import numpy as np
import pytest
from scipy.stats import binom, norm, poisson
from simulation_support import assert_near, exit_above, passage, plain, scalar

import sdeverify
from sdeverify import SpecError, simulate
from sdeverify.simulation import estimator
from sdeverify.simulation.intervals import binomial_interval

WALK = {"drift": 0, "diffusion": 1, "initial": "x == 0", "unsafe": "x >= 1", "horizon": 1}
QUEUE = {"drift": -20, "diffusion": 10, "domain": "x >= 0", "initial": "1 <= x <= 5", "unsafe": "x >= 50"}
OVERFLOW = math.expm1(2) / math.expm1(20)


@pytest.fixture
def no_barrier(monkeypatch):
    monkeypatch.setattr("sdeverify.api.single.find_steering", lambda problem, verdict: None)


@pytest.mark.parametrize(("hits", "paths"), [(1, 10), (37, 1000), (3, 2_000_000)])
def test_the_binomial_interval_inverts_both_tails(hits, paths):
    low, high = binomial_interval(hits, paths, 0.9)
    assert binom.sf(hits - 1, paths, low) == pytest.approx(0.05)
    assert binom.cdf(hits, paths, high) == pytest.approx(0.05)


def test_the_binomial_interval_at_its_ends():
    assert binomial_interval(0, 100, 0.95) == pytest.approx((0, 1 - 0.025**0.01))
    assert binomial_interval(100, 100, 0.95) == pytest.approx((0.025**0.01, 1))


def test_intervals_cover_the_truth():
    intervals = [
        simulate(scalar(**WALK), paths=300, seed=seed, confidence=0.7).interval for seed in range(15)
    ]
    assert 9 <= sum(low <= passage(1, 1) <= high for low, high in intervals) < 15


def test_a_seed_fixes_the_answer():
    problem = scalar(**{**WALK, "initial": "-1 <= x <= 0"})
    first = simulate(problem, seed=7)
    assert first == simulate(problem, seed=7)
    assert first.estimate != simulate(problem, seed=8).estimate
    document = json.loads(json.dumps(first.to_json(), allow_nan=False))
    assert document.keys() >= {"estimate", "interval", "confidence", "paths", "seed", "initial"}
    assert (document["initial"], document["estimate"]) == ({"x": 0}, document["hits"] / document["paths"])


def test_a_given_start_and_a_capped_step():
    estimate = plain(scalar(**WALK), initial=[-0.5], max_step=0.02)
    assert (estimate.start, estimate.initial) == ("given", {"x": -0.5})
    assert_near(estimate, passage(1.5, 1), bias=0)


def test_an_infinite_horizon_is_cut_off_after_the_hits_die_out():
    estimate = plain(scalar(drift=-0.5, diffusion=1, initial="x == 0", unsafe="x >= 2"))
    assert_near(estimate, math.exp(-2))
    assert passage(2, estimate.cutoff, -0.5) > 0.98 * math.exp(-2)
    assert estimate.undecided == estimate.paths - estimate.hits
    assert f"cut off at t = {estimate.cutoff:g}" in estimate.notes[0]


def test_a_cutoff_that_comes_too_soon_is_admitted():
    estimate = plain(scalar(drift="-x", diffusion=0.33, initial="x == 0", unsafe="x >= 1"), 200)
    assert estimate.estimate < 0.9  # the truth is 1
    assert "may be far higher" in estimate.notes[0]


def test_unfinished_paths_widen_the_interval(monkeypatch):
    monkeypatch.setattr(estimator, "WORK", 1e7)
    estimate = plain(scalar(**{**WALK, "drift": "-1e9*(x + x^3)"}), 200)
    assert (estimate.undecided, estimate.interval) == (200, (0, 1))
    assert "work ran out" in estimate.notes[0]


@pytest.mark.parametrize(
    "steering",
    [
        lambda t, x: np.expm1(0.4 * x[:, 0]),
        lambda t, x: np.exp(0.33 * x[:, 0]),
        lambda t, x: np.where(x[:, 0] < 47, np.exp(0.45 * x[:, 0] + np.sin(x[:, 0] / 3) / 4), np.nan),
    ],
    ids=["exact", "weak", "wrong-and-partial"],
)
def test_importance_sampling_is_unbiased_whatever_steers_it(steering):
    estimate = simulate(scalar(**QUEUE), initial=[5], paths=6000, confidence=0.999, steering=steering)
    assert (estimate.method, estimate.interval_method) == (
        "importance-sampling",
        "importance-sampling-normal",
    )
    assert_near(estimate, OVERFLOW, bias=0.005)


def test_importance_sampling_finds_the_worst_start_of_a_nonlinear_system():
    keys = {"domain": "x >= 0.2", "initial": "0.3 <= x <= 0.6", "unsafe": "x >= 2"}
    estimate = simulate(
        scalar(drift="-x^3", diffusion=0.6, **keys),
        paths=3000,
        confidence=0.999,
        sampling="importance",
        steering=lambda t, x: np.exp(x[:, 0] ** 4 / 0.72) * (x[:, 0] - 0.2) / (1 + x[:, 0] ** 4),
    )
    assert estimate.initial == {"x": 0.6}
    assert_near(estimate, exit_above(lambda x: -(x**3), lambda x: 0.36, 0.2, 0.6, 2))


def test_a_rare_event_is_not_biased_by_long_steps():
    """The truth is from a Chebyshev solve of the backward equation. The usual step gives 8% less."""
    keys = {"domain": "x >= 0", "initial": "x == 1", "unsafe": "x >= 2", "horizon": 8}
    problem = scalar(drift="0.7 - 0.5*x - 0.2*x^2", diffusion=0.25, **keys)
    proof = sdeverify.check(problem, width=0.5)
    estimate = sdeverify.simulate(problem, certificate=proof, paths=4000, confidence=0.999)
    assert_near(estimate, 9.6256e-7, bias=0)


def test_steering_that_depends_on_time():
    def steering(t, x):
        return norm.cdf((x[:, 0] - 7) / np.sqrt(1.001 - t))

    estimate = simulate(
        scalar(**{**WALK, "unsafe": "x >= 7"}), paths=3000, confidence=0.999, steering=steering
    )
    assert_near(estimate, passage(7, 1), bias=0.005)


def test_steering_tilts_the_jumps():
    problem = scalar(
        drift=0, jumps=[{"rate": 0.5, "size": [1]}], initial="x == 0", unsafe="x >= 8.5", horizon=1
    )
    estimate = simulate(problem, paths=8000, confidence=0.999, steering=lambda t, x: 18.0 ** (x[:, 0] - 9))
    assert_near(estimate, poisson.sf(8, 0.5), bias=0.005)


@pytest.mark.parametrize("steering", [None, lambda t, x: np.full(len(x), np.nan)])
def test_a_rare_event_with_nothing_to_steer_by(no_barrier, steering):
    estimate = simulate(scalar(**QUEUE), initial=[5], paths=1000, steering=steering)
    assert (estimate.method, estimate.hits, estimate.paths) == ("monte-carlo", 0, 1000)
    assert "Importance sampling was not used" in estimate.notes[-1]


def test_the_worst_constant_disturbance(no_barrier):
    estimate = plain(scalar(**{**WALK, "drift": "d - e"}, disturbances={"d": [-0.3, 0.2], "e": [-0.3, 0.5]}))
    assert estimate.disturbances == {"d": 0.2, "e": -0.3}
    assert_near(estimate, passage(1, 1, 0.5))


def test_an_adversary_beats_every_constant():
    # Pushing away from 0 is worst, and no constant does that on both sides.
    keys = {"diffusion": 1, "initial": "x == 0", "unsafe": "abs(x) >= 2", "horizon": 1}
    problem = scalar(drift="d", disturbances={"d": [-1, 1]}, **keys)
    estimate = plain(problem, steering=lambda t, x: np.cosh(x[:, 0]))
    assert estimate.disturbances == "greedy"
    assert estimate.interval[0] > 1.15 * (passage(2, 1, 1) + passage(2, 1, -1))
    assert "The adversary was the worst" in estimate.notes[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"paths": 0}, "paths must be"),
        ({"paths": 10**12}, "paths must be"),
        ({"seed": -1}, "seed must be"),
        ({"confidence": 95}, "confidence must be"),
        ({"confidence": math.nan}, "confidence must be"),
        ({"sampling": "fast"}, "sampling must be"),
        ({"max_step": 0}, "longest step"),
        ({"initial": {"y": 1}}, "a value for each of x; it has y"),
        ({"initial": [1, 2]}, "not 2"),
        ({"initial": [math.inf]}, "finite numbers"),
        ({"initial": [-1]}, "outside the domain"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(SpecError, match=cause):
        simulate(scalar(**QUEUE), **options)
