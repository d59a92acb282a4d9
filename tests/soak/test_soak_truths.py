"""The soak's own answers, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from soak.case import Case, Jump, Truth, exact, point
from soak.families.corners import passage
from soak.truths.grid import Line, solve
from soak.truths.sampling import Output, by_paths

INF = math.inf
WALK = Line("0", "1", (0, 0), [(1, INF)], horizon=1)
RUIN = replace(WALK, domain=(-1, INF), horizon=None)


def kou_passage(level, drift, rate, mean):
    """For Brownian motion with exponential jumps up, from the two positive roots of its exponent."""
    eta = 1 / mean
    low, high = sorted(np.roots([-0.5, eta / 2 - drift, drift * eta + rate]))
    parts = (eta - low) * high * math.exp(-level * low) + (high - eta) * low * math.exp(-level * high)
    return parts / (eta * (high - low))


@pytest.mark.parametrize(
    ("line", "truth"),
    [
        (replace(WALK, noise="sqrt(1 + 2*t)"), passage(1, 2, 0, 1)),
        (replace(WALK, drift="0.5 - d^2", disturbance=(-1, 1)), passage(1, 1, 0.5, 1)),
        (replace(WALK, drift="k", parameter=(-1, 0.3), start=(-1, 0)), passage(1, 1, 0.3, 1)),
        (replace(WALK, unsafe=[], goal=[(1, INF)], drift="1"), 1 - passage(1, 1, 1, 1)),
        (replace(RUIN, start=(-0.5, 0), uniform=True), 0.375),
        (replace(RUIN, noise="exp(x)", stratonovich=True), (math.e - 1) / (math.e - 1 / math.e)),
        (
            replace(
                RUIN,
                drift="-1",
                domain=(-8, INF),
                jumps=[Jump("1", ["J"], {"J": {"law": "exponential", "mean": 0.4}})],
            ),
            kou_passage(1, -1, 1, 0.4),
        ),
    ],
)
def test_finite_differences_are_right_and_sharp(line, truth):
    found = solve(line)
    assert found.low <= truth <= found.high < 1.012 * found.low


def test_conditioned_gaussian_paths_hold_a_rare_truth():
    found = Output(np.zeros((1, 1)), np.ones((1, 1)), np.ones(1), np.zeros(1), 1).passage(6, (1,))
    assert found.low <= 2 * norm.sf(6) <= found.high < 2.5 * found.low


def test_plain_paths_hold_the_truth():
    case = Case(["x"], ["0.5"], [["1"]], point(x=0), Truth(0, 1), horizon=exact(1))
    found = by_paths(case, "1 - x", 1)
    assert found.low <= passage(1, 1, 0.5, 1) <= found.high < 1.4 * found.low
