"""Barriers on an ellipsoid, against truths that owe nothing to them."""

import numpy as np
import pytest
from gaussian_support import line_crossing, simulated, verify
from sparse_support import chain, search

import sdeverify
from sdeverify.core.spec import with_search
from sdeverify.engines.gaussian import engine as gaussian
from sdeverify.search.schedule import verdicts

NAMES = ["a", "b", "c", "d"]


@pytest.mark.slow
def test_a_moving_mean_is_followed_in_time():
    """The sum of the first two states is a Brownian motion with drift -1."""
    spec = {
        "variables": NAMES,
        "drift": ["-1 - c", "c", "-b - c + d", "c - 2*d"],
        "diffusion": {"a": [0.6, 0], "b": [0, 0.8], "d": [0.2, 0.2]},
        "initial": dict.fromkeys(NAMES, 0),
        "unsafe": "a + b >= 2.5",
        "horizon": 3,
        "threshold": 0.012,
    }
    verdict, truth = search(spec), line_crossing(2.5, 1, 3)
    assert truth <= verdict.upper_bound <= 0.012
    assert verify(spec, verdict.proof).upper_bound == verdict.upper_bound


@pytest.mark.slow
def test_angles_that_wander_together_need_no_confining():
    spec = {
        "variables": NAMES,
        "drift": ["c", "d", "-sin(a - b) - c/2", "sin(a - b) - d/2"],
        "diffusion": {"c": [0.2]},
        "initial": dict.fromkeys(NAMES, 0),
        "unsafe": "abs(a - b) >= 0.5",
        "horizon": 6,
        "threshold": 0.5,
    }
    low, _ = simulated(
        lambda t, a, b, c, d: (c, d, -np.sin(a - b) - c / 2, np.sin(a - b) - d / 2),
        [0, 0, 0.2, 0],
        [0, 0, 0, 0],
        6,
        lambda t, a, b, c, d: abs(a - b) >= 0.5,
    )
    assert 0 < low <= search(spec).upper_bound <= 0.5


@pytest.mark.slow
def test_the_whole_search_bounds_a_chain_that_no_other_engine_takes():
    *_, verdict = verdicts(with_search(sdeverify.load(chain(8)), {"effort": "quick", "threshold": "0.5"}))
    assert verdict.verdict == "safe"
    assert "of the 8 states each" in verdict.notes[0]


def test_the_gaussian_engine_leaves_a_long_nonlinear_chain_to_this_one():
    noise = [[int(i == j) for j in range(24)] for i in range(24)]
    problem = sdeverify.load(chain(24, diffusion=noise))
    assert gaussian.assess(problem).fit
    assert not gaussian.assess(with_search(problem, {"effort": "quick"})).fit


@pytest.mark.slow
def test_a_hopeless_size_is_named():
    total = " + ".join(f"x{i}" for i in range(11))
    spec = chain(11, drift=[f"-x{i} - x{i}*({total})^2/1000" for i in range(11)])
    verdict = search(spec)
    assert verdict.upper_bound == 1
    assert "too large" in verdict.results[0].reason
