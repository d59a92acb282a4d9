"""Whole searches of systems that simplify, against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

import sdeverify
from sdeverify.core.proof.file import read_certificate
from sdeverify.engines.simplify.parts import parts_of

pytestmark = pytest.mark.slow

SEARCH = {"search": {"effort": "quick", "width": 0.1}}


def reaches(level, drift=0.0, sd=1.0):
    """The chance that a Brownian motion from 0 reaches `level` by time 1."""
    tails = [math.erfc((level + sign * drift) / sd / math.sqrt(2)) / 2 for sign in (-1, 1)]
    return tails[0] + math.exp(2 * drift * level / sd**2) * tails[1]


PLANE = {"variables": ["x", "y"], "drift": [0, 0], "diffusion": [[1, 0], [0, 1]], "initial": {"x": 0, "y": 0}}
CASES = {
    "annulus": (
        PLANE
        | {"domain": "x^2 + y^2 <= 25", "initial": "(x - 4)^2 + y^2 <= 0.25", "unsafe": "x^2 + y^2 <= 1"},
        math.log(5 / 3.5) / math.log(5),
        "closes on x^2 + y^2",
    ),
    "a thin front that travels": (
        {"variables": ["x"], "drift": 1, "diffusion": 0.01, "initial": {"x": 0}, "unsafe": "x >= 1.02"}
        | {"horizon": 1, "search": {"width": 0.1}},
        stats.invgauss.cdf(1, 1e-4 / 1.02, scale=1.02**2 / 1e-4),
        "restated in x",
    ),
    "either of two, in a wide domain": (
        PLANE | {"domain": "x + y >= -8", "unsafe": "x >= 1 or y >= 1.5", "horizon": 1},
        1 - (1 - reaches(1)) * (1 - reaches(1.5)),
        "less the risk of leaving",
    ),
    "exchange of two prices": (
        PLANE
        | {
            "diffusion": [["0.3*x", 0], [0, "0.4*y"]],
            "initial": {"x": [0.8, 1], "y": [1, 2]},
            "unsafe": "x >= 2*y",
            "horizon": 1,
        },
        reaches(math.log(2), (0.16 - 0.09) / 2, 0.5),
        "x/y",
    ),
    "ranged drift": (
        {
            "variables": ["x"],
            "parameters": {"k": [-1, 0.5]},
            "drift": "k",
            "diffusion": 1,
            "initial": "x == 0",
            "unsafe": "x >= 2",
            "horizon": 1,
            "search": {"width": 0.1},  # `quick` has no time to try each end of the range
        },
        reaches(2, 0.5),
        "k stays constant",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_bounds_hold_the_truth_closely_and_are_verified_again(case):
    spec, truth, note = CASES[case]
    problem = sdeverify.load(SEARCH | spec)
    verdict = sdeverify.check(problem)
    assert verdict.lower_bound <= truth <= verdict.upper_bound <= 1.15 * verdict.lower_bound
    assert any(note in each for each in verdict.notes)
    assert tuple(verdict.witness) == problem.variables
    again = sdeverify.verify(problem, verdict.proof)
    assert (again.lower_bound, again.upper_bound) == (verdict.lower_bound, verdict.upper_bound)


def test_a_start_on_a_noisy_side_of_the_domain_is_bounded_for_both_readings():
    spec = PLANE | {"domain": "y >= 0", "unsafe": "x >= 1", "horizon": 1}
    verdict = sdeverify.check(sdeverify.load(spec | SEARCH))
    assert verdict.lower_bound == 0
    assert reaches(1) <= verdict.upper_bound <= 1.15 * reaches(1)


def test_the_parts_of_a_proof_come_with_the_way_to_their_states():
    problem = sdeverify.load(CASES["exchange of two prices"][0] | SEARCH)
    (part,) = parts_of("upper", problem, read_certificate(sdeverify.check(problem).proof).upper)
    assert part.problem.variables == ("x/y",)
    assert part.proof.evidence != "simplified"
    assert part.chart(np.array([[1.0, 3.0], [2.0, 4.0]])).tolist() == [[0.5, 0.75]]
