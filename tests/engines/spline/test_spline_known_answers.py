"""The spline engine alone, against closed forms."""

import cmath
import re
from math import erfc, exp, log, pi, sqrt

import pytest
from scipy import integrate, special

import sdeverify
from sdeverify.engines.spline.opening import Opening
from sdeverify.search.schedule import verdicts


def line(drift, diffusion, initial, unsafe, **more):
    spec = {"variables": ["x"], "drift": drift, "diffusion": diffusion, "initial": initial, "unsafe": unsafe}
    return spec | more


def plane(drift, diffusion, initial, unsafe, **more):
    return line(drift, diffusion, initial, unsafe, **more) | {"variables": ["x", "y"]}


def search(spec, cores=1, **settings):
    *_, verdict = verdicts(sdeverify.load(spec | {"search": settings}), cores, engines=["spline"])
    return verdict


def passage(level, drift, horizon=1):
    """That drift t + W reaches the level."""
    far, near = ((level + sign * drift * horizon) / sqrt(2 * horizon) for sign in (1, -1))
    return (erfc(near) + exp(2 * drift * level) * erfc(far)) / 2


def stays_within(half, horizon):
    terms = (
        (-1) ** k / (2 * k + 1) * exp(-(((2 * k + 1) * pi / half) ** 2) * horizon / 8) for k in range(40)
    )
    return 4 / pi * sum(terms)


def leaves_disc(radius, horizon):
    """Brownian motion in the plane, from the centre."""
    zeros = special.jn_zeros(0, 40)
    return 1 - sum(2 / (z * special.j1(z)) * exp(-((z / radius) ** 2) * horizon / 2) for z in zeros)


def meets_quadrant(start, radius):
    """Before the circle. A power maps the rest of the disc to half a disc, whose arc has a known chance."""
    z = (abs(start) / radius) ** (2 / 3) * cmath.exp(2j / 3 * (cmath.phase(start / 1j) % (2 * pi)))
    return 1 - 2 / pi * cmath.phase((1 + z) / (1 - z))


def cir_empties_before(start, top):
    """By the scale function of dr = (0.04 - r) / 2 dt + 0.3 sqrt(r) dW."""

    def scale(low):
        return integrate.quad(lambda r: r ** (-0.04 / 0.09) * exp(r / 0.09), low, top)[0]

    return scale(start) / scale(0)


CLAIMS = [{"rate": 1, "draw": {"Y": {"law": "exponential", "mean": 1}}, "size": ["-Y"]}]
ONE_STATE = {
    "drift away from a wall": (line(-1, 1, "x == 0", "x >= 2", horizon=1), passage(2, -1)),
    "rare": (line(-1, 1, "x == 1", "x >= 10", domain="x >= 0"), (exp(2) - 1) / (exp(20) - 1)),
    "running off": (line(-1, 1, "x == 0", "x >= 1"), exp(-2)),
    "dying out": (line("-x", "x/sqrt(2)", "x == 1", "x >= 2"), 2**-5),
    "a set of starts": (line(0, 1, "0 <= x <= 0.5", "x >= 2", horizon=1), passage(1.5, 0)),
    "fading noise": (line(0, "exp(-t)", "x == 0", "x >= 1"), erfc(1)),
    "noise that varies": (line(0, "t", "x == 0", "x >= 1", horizon=1), passage(1, 0, 1 / 3)),
    "a moving set": (line(0, 1, "x == 0", "x >= 1 + t", horizon=1), passage(1, -1)),
    "an irrational end": (line(0, 1, "x == 1", "x >= pi", domain="0 <= x <= pi"), 1 / pi),
    "an irrational start": (line(0, 1, "x == sqrt(2)", "x >= 3", domain="x >= 0"), sqrt(2) / 3),
    "a start that is a root": (line(0, 1, "x^2 == 2", "x >= 3", domain="x >= -2"), (2 + sqrt(2)) / 5),
    "touching pieces": (line(0, 1, "x == 0.5", "x >= 2", domain="(0 <= x <= 1) or (1 <= x <= 2)"), 0.25),
    "a start where noise vanishes": (
        line(1, "2*sqrt(x)", "x == 0", "x >= 1", domain="x >= 0", horizon=1),
        1 - stays_within(1, 1),
    ),
    "a start on the domain's end, for ever": (line(1, "2*sqrt(x)", "x == 0", "x >= 1", domain="x >= 0"), 1),
    "a rate that reaches zero": (
        line("0.5*(0.04 - x)", "0.3*sqrt(x)", "x == 0.04", "x <= 0", domain="0 <= x <= 0.1"),
        cir_empties_before(0.04, 0.1),
    ),
    "a worst disturbance inside its range": (
        line("1 - d^2", 1, "x == 0.25", "x >= 1", domain="x >= 0", disturbances={"d": [-1, 1]}),
        (1 - exp(-0.5)) / (1 - exp(-2)),
    ),
    "a power of a size": (
        line("-sign(x)*abs(x)^1.5", 1, "x == 0", "x >= 1", domain="x >= -1"),
        0.5,
    ),
    "a face that is not affine": (line(0, 1, "x == 0", "x^3 >= 2", horizon=1), passage(2 ** (1 / 3), 0)),
    "a risk of 1e-12": (line(0, 1, "x == 0", "x >= 7", horizon=1), passage(7, 0)),
    "a pole in the drift": (line("1/x", 1, "x == 2", "x <= 1", domain="x > 0"), 0.5),
    "noise that dies out on the unsafe set": (line(0, "sqrt(x)", "x == 1", "x <= 0", horizon=1), exp(-2)),
    "a wall that paths drift away from": (line("1/x", 1, "x == 8", "x <= 1"), 1 / 8),
    "an end at which paths come to rest": (
        line("x*(1 - x)", "sqrt(x*(1 - x))", "x == 0.1", "x >= 1", domain="0 <= x <= 1"),
        (1 - exp(-0.2)) / (1 - exp(-2)),
    ),
    "a goal": (line(0, 1, "x == 0.25", "x >= 1", goal="x <= 0"), 0.25),
    "claims of random size": (line(2, 0, "x == 2", "x <= 0", jumps=CLAIMS), exp(-1) / 2),
    "the same claims on a logarithm, which land on many cells": (
        line(
            "2*x",
            0,
            "x == exp(1)",
            "x <= 1",
            jumps=[CLAIMS[0] | {"size": ["x*(exp(-Y) - 1)"]}],
            goal="x >= 20",
        ),
        (exp(-1 / 2) - 20**-0.5) / (2 - 20**-0.5),
    ),
}


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(kind, marks=[pytest.mark.slow] * ("claims" in kind or "dist" in kind))
        for kind in ONE_STATE
    ],
)
def test_one_state_is_bracketed_closely(kind):
    spec, truth = ONE_STATE[kind]
    verdict = search(spec, width=0.05)
    assert truth / 1.05 <= verdict.lower_bound <= truth * (1 + 1e-9)
    assert truth * (1 - 1e-9) <= verdict.upper_bound <= truth * 1.05


TWO_STATES = {
    "a ring": (
        plane([0, 0], [[1, 0], [0, 1]], {"x": 2, "y": 0}, "x^2 + y^2 <= 1", domain="x^2 + y^2 <= 9"),
        log(1.5) / log(3),
    ),
    "starts on a circle": (
        plane([0, 0], [[1, 0], [0, 1]], "x^2 + y^2 == 3", "x^2 + y^2 <= 1", domain="x^2 + y^2 <= 9"),
        0.5,
    ),
    "a curved face and a horizon": (
        plane([0, 0], [[1, 0], [0, 1]], {"x": 0, "y": 0}, "x^2 + y^2 >= 4", horizon=1.5),
        leaves_disc(2, 1.5),
    ),
    "a corner": (
        plane([0, 0], [[1, 0], [0, 1]], {"x": -1, "y": -0.5}, "x >= 0 and y >= 0", domain="x^2 + y^2 <= 9"),
        meets_quadrant(-1 - 0.5j, 3),
    ),
    "a union": (
        plane([0, 0], [[1, 0], [0, 1]], {"x": 0, "y": 0}, "x >= 1.5 or y >= 2", horizon=1),
        1 - (1 - passage(1.5, 0)) * (1 - passage(2, 0)),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", TWO_STATES)
def test_two_states_are_bracketed_within_the_promise(kind):
    spec, truth = TWO_STATES[kind]
    verdict = search(spec, cores=2, width=0.1)
    assert verdict.lower_bound <= truth <= verdict.upper_bound <= 1.1 * verdict.lower_bound


@pytest.mark.parametrize("side", ["upper", "lower"])
def test_time_steps_are_stable_on_a_face_that_cuts_cells(side):
    spec = plane([0, 0], [[0.6, 0], [0, 0.8]], {"x": 0, "y": 0}, "x + y >= 1.5", horizon=1)
    outcome = getattr(Opening(sdeverify.load(spec)), side)().run()
    assert outcome.estimate == pytest.approx(passage(1.5, 0), rel=0.1)


def test_an_ode_that_fails_does_so_for_certain():
    verdict = search(plane(["-y", "x"], [[0], [0]], {"x": 1, "y": 0}, "y >= 0.5"))
    assert verdict.lower_bound == 1


@pytest.mark.parametrize(("factor", "status"), [(2, "safe"), (0.5, "unsafe")])
def test_a_threshold_is_decided(factor, status):
    spec, truth = ONE_STATE["drift away from a wall"]
    assert search(spec | {"threshold": round(factor * truth, 4)}).verdict == status


@pytest.mark.slow
def test_more_effort_gives_no_wider_an_interval():
    spec, _ = ONE_STATE["noise that varies"]
    normal, thorough = (search(spec, effort=effort) for effort in ("normal", "thorough"))
    assert normal.lower_bound <= thorough.lower_bound <= thorough.upper_bound <= normal.upper_bound


@pytest.mark.slow
def test_a_miss_names_the_difficulty_its_place_and_the_outlook():
    spec = plane(["y", "-x - y"], [[0], [0.3]], {"x": 0, "y": 0}, "x >= 0.6", horizon=20)
    (note,) = (note for note in search(spec, effort="quick").notes if "loses most" in note)
    assert re.fullmatch(r"The \w+ bound loses most .+, near x = \S+, y = \S+\. More effort should .+", note)


def test_the_cores_do_not_change_the_certificate():
    spec, _ = ONE_STATE["a moving set"]
    assert search(spec, 1, width=0.3).proof == search(spec, 2, width=0.3).proof
