"""Proved bounds against closed forms. Each must hold, and be near."""

import math
import random
from functools import cache

import pytest
from scipy import integrate, special, stats
from sos_support import SPECS, check, line

import sdeverify
from sdeverify.core.spec import with_search
from sdeverify.search.schedule import verdicts


def assert_near(verdict, truth, above=1.1, below=0.8):
    assert below * truth <= verdict.lower_bound <= truth <= verdict.upper_bound <= above * truth


def exit_at_top(drift, variance, start, low, high):
    """By the scale function."""

    def slope(x):
        return math.exp(-integrate.quad(lambda u: 2 * drift(u) / variance(u), start, x)[0])

    return integrate.quad(slope, low, start)[0] / integrate.quad(slope, low, high)[0]


def passage_by(time, gap, drift, noise):
    """Brownian motion with drift, by reflection."""
    spread = noise * math.sqrt(time)
    mirror = math.exp(2 * drift * gap / noise**2) * stats.norm.cdf((-gap - drift * time) / spread)
    return stats.norm.cdf((drift * time - gap) / spread) + mirror


BALL = {"variables": ["x", "y", "z"], "drift": [0, 0, 0], "diffusion": [[1, 0, 0], [0, 1, 0], [0, 0, 1]]}
KNOWN = {
    "equilibrium": (SPECS / "population-growth.yaml", 1 / 32, 0.8),
    "equilibrium away from zero": (line("5 - x", "x - 5", "x == 6", "x >= 7", domain="x >= 5"), 1 / 8, 0.8),
    "power below one": (line("0.05*x", "0.5*x", "x == 1", "x >= 4", domain="x >= 0"), 0.25**0.6, 0.5),
    "decay at infinity": (line("0.3*x", "0.5*x", "x == 100", "x <= 50", domain="x >= 0"), 0.5**1.4, 0.5),
    "thin set": (line("0", "1", "x == 1", "x == 3", domain="0 <= x <= 4"), 1 / 3, 0.8),
    "half line": (line("2", "3", "4 <= x <= 9", "x <= 0"), math.exp(-16 / 9), 0.8),
    "rare": (line("-20", "1", "x == 0", "x >= 1"), math.exp(-40), 0),
    "horizon": (line("-1", "2", "x == 0", "x >= 3", horizon=2), passage_by(2, 3, -1, 2), 0.8),
    "extinction": (line("x", "sqrt(x)", "x == 1", "x <= 0", domain="x >= 0"), math.exp(-2), 0.8),
    "union": (line("0", "1", "x == 0", "x >= 3 or x <= -30", horizon=2), passage_by(2, 3, 0, 1), 0.5),
    "sphere": (BALL | {"initial": {"x": 2, "y": 0, "z": 0}, "unsafe": "x^2 + y^2 + z^2 <= 1"}, 0.5, 0.5),
    "disturbance": (line("d - 2", "1", "x == 0", "x >= 1", disturbances={"d": [-1, 1]}), math.exp(-2), 0.8),
    "ranged parameter": (SPECS / "uncertain-drift.yaml", math.expm1(3) / math.expm1(6), 0.8),
    "uniform start": (SPECS / "uniform-start.yaml", 91 / 1536, 0.8),
    "irrational": (line("-pi/2", "1", "x == 0", "x >= sqrt(2)"), math.exp(-math.pi * math.sqrt(2)), 0.8),
    "sine": (
        line("-sin(x)", "0.8", "x == 1", "x >= pi", domain="0 <= x <= 4"),
        exit_at_top(lambda x: -math.sin(x), lambda x: 0.64, 1, 0, math.pi),
        0.8,
    ),
    "saturation": (
        line("-2*x/(1 + x)", "exp(-x/5)", "x == 1", "x >= 2", domain="0 <= x <= 2"),
        exit_at_top(lambda x: -2 * x / (1 + x), lambda x: math.exp(-0.4 * x), 1, 0, 2),
        0.8,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN)
def test_both_bounds_are_near_the_truth(name):
    spec, truth, below = KNOWN[name]
    for verdict in verdicts(with_search(sdeverify.load(spec), {"effort": "quick"}), engines=["sos"]):
        assert verdict.lower_bound <= truth <= verdict.upper_bound
        if verdict.lower_bound >= below * truth and verdict.upper_bound <= 1.1 * truth:
            break
    assert_near(verdict, truth, below=below)


@pytest.mark.parametrize("seed", range(6))
def test_random_small_systems_are_bracketed(seed):
    rng = random.Random(seed)
    a, b, c, s, k = (rng.randint(*ends) / 4 for ends in ((-6, 3), (-4, 4), (-3, 3), (3, 6), (0, 2)))
    start, degree = rng.randint(1, 7) / 4, rng.randint(2, 7)
    if seed % 2:
        spec = line(f"{a} + {b}*x + {c}*x^2", f"{s} + {k}*x", f"x == {start}", "x >= 2", domain="x >= 0")
        truth = exit_at_top(lambda x: a + b * x + c * x * x, lambda x: (s + k * x) ** 2, start, 0, 2)
    else:
        spec = line(f"{a}", f"{s}", f"0 <= x <= {start}", "x >= 2", horizon=1 + k)
        truth = passage_by(1 + k, 2 - start, a, s)
    verdict = check(spec, degree=degree + 2)
    assert verdict.lower_bound <= truth * (1 + 1e-9) and truth <= verdict.upper_bound * (1 + 1e-9)
    assert verdict.verdict == "bounded"


class TestJumps:
    """Jumps of 1 at rate 1 from 0, with no other motion, so the count is Poisson."""

    def spec(self, unsafe):
        jumps = [{"rate": 1, "size": [1]}]
        return line("0", "0", "x == 0", unsafe, domain="0 <= x <= 10", jumps=jumps, horizon=1)

    def test_a_jump_into_a_thick_set_counts(self):
        truth, verdict = special.gammainc(4, 1), check(self.spec("3.5 <= x <= 10"), threshold=0.19)
        assert verdict.lower_bound <= truth <= verdict.upper_bound < 0.2

    def test_a_jump_over_a_thin_set_does_not_count(self):
        assert check(self.spec("0.45 <= x <= 0.55"), degree=6).lower_bound == 0

    def test_a_thin_set_does_not_shield_what_lies_behind_it(self):
        truth, verdict = special.gammainc(2, 1), check(self.spec("0.45 <= x <= 0.55 or x >= 1.9"), degree=6)
        assert verdict.lower_bound <= truth <= verdict.upper_bound

    def test_the_protect_example_beats_its_published_bound(self):
        assert check(SPECS / "protect-jump.yaml", threshold="3.1e-7").verdict == "safe"


class TestNoNoise:
    SPRING = {"variables": ["x", "v"], "drift": ["v", "-x - v/2 - x^3"], "initial": "(x - 1)^2 + v^2 <= 0.04"}

    def test_a_strict_barrier_gives_exactly_zero(self):
        assert check(self.SPRING | {"unsafe": "v >= 1.8"}).upper_bound == 0

    def test_a_path_that_fails_gives_exactly_one(self):
        assert check(self.SPRING | {"unsafe": "x <= 0.5", "horizon": 3}).lower_bound == 1

    def test_an_average_is_the_share_that_fails(self):
        spec = line("1", "0", "0 <= x <= 1", "x >= 1.75", horizon=1, initial_distribution="uniform")
        verdict = check(spec)
        assert verdict.start == "average"
        assert_near(verdict, 0.25, above=1.2)


class TestCertainFailure:
    def test_a_stable_system_with_additive_noise_fails_however_small_the_noise(self):
        spec = {"variables": ["p", "v"], "drift": ["v", "-p - v"], "diffusion": [[0], ["1e-3"]]}
        verdict = check(spec | {"initial": {"p": 0, "v": 0}, "unsafe": "p >= 5"})
        assert verdict.lower_bound == 1
        assert any("horizon" in note for note in verdict.notes)

    def test_an_unsafe_start_is_the_witness(self):
        verdict = check(line("-x", "1", "0 <= x <= 2", "x >= 1.5", horizon=1), threshold="0.5")
        assert (verdict.verdict, verdict.lower_bound) == ("unsafe", 1)
        assert verdict.witness["x"] >= 1.5


def reverting(scale, shift, pace):
    """One Ornstein-Uhlenbeck process, with x = scale u + shift and time running `pace` times as fast."""
    parameters = {"a": repr(scale), "b": repr(shift), "c": repr(pace)}
    spec = line("-c*(x - b)", "a*sqrt(c)/2", "abs(x - b) <= a/10", "x >= b + a", parameters=parameters)
    return spec | {"horizon": "3/c"}


@pytest.mark.parametrize("units", [(0.001, 7, 1e-3), (1000, -5000, 1e4)])
def test_units_do_not_matter(units):
    assert check(reverting(*units), degree=6).upper_bound == pytest.approx(plain_units_bound(), rel=0.05)


@cache
def plain_units_bound():
    return check(reverting(1, 0, 1), degree=6).upper_bound
