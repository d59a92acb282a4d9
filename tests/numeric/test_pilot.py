"""The rough paths that guide the search."""

import math

import numpy as np
import pytest

from sdeverify import load
from sdeverify.numeric.pilot import run_pilot

WALK = {"variables": ["x"], "drift": 0, "diffusion": 1, "initial": "x == 0", "horizon": 1}


def pilot(spec, *seconds):
    problem = load(spec)
    return run_pilot(problem, problem.sets.initial, *seconds)


@pytest.mark.parametrize(
    ("keys", "truth"),
    [
        ({"unsafe": "x == 1"}, math.erfc(0.5**0.5)),
        ({"drift": "-sign(x)/100", "unsafe": "x >= 1"}, math.erfc(0.5**0.5)),
        ({"goal": "x >= 1"}, math.erf(0.5**0.5)),
        ({"drift": "3*cos(3*t)", "unsafe": "x >= 1 + sin(3*t)"}, math.erfc(0.5**0.5)),
        (
            {
                "diffusion": 0,
                "jumps": [{"rate": 9, "size": ["J"], "draw": {"J": {"law": "uniform", "low": 1, "high": 3}}}],
                "domain": "x <= 1.5",
                "unsafe": "x >= 1",
            },
            0.25,
        ),
    ],
)
def test_the_share_of_failed_paths(keys, truth):
    assert pilot(WALK | keys).plain.hit.mean() == pytest.approx(truth, abs=0.06)


def test_a_rare_event_gets_its_order_of_magnitude_from_louder_noise():
    found = pilot(WALK | {"unsafe": "x >= 5"})
    assert found.boost > 1 and not found.plain.hit.any()
    assert math.log(found.risk) == pytest.approx(math.log(math.erfc(5 / 2**0.5)), rel=0.4)


def test_a_stiff_system_stays_stable():
    motion = {"variables": ["x", "y"], "drift": ["-1e7*(x + x^3 - y)", 0], "diffusion": [[0], [0.1]]}
    found = pilot(WALK | motion | {"initial": {"x": 0, "y": 0}, "unsafe": "y >= 0.2"})
    assert np.abs(found.plain.states).max() < 0.5


def test_a_small_allowance_cuts_the_paths_short_and_says_why():
    names = [f"x{i}" for i in range(20)]
    drift = [
        f"100*({after} - {before})"
        for before, after in zip(names[-1:] + names, names[1:] + names[:1], strict=False)
    ]
    spec = {
        "variables": names,
        "drift": drift,
        "initial": dict.fromkeys(names, 0),
        "unsafe": "x0 >= 1",
        "horizon": 9,
    }
    found = pilot(spec, 0.05)
    assert found.seconds <= 0.05 and found.plain.times[-1] < 9
    assert "20 states" in found.note
