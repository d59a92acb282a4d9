"""Hits and exits for every shape of set, and the search for the worst start."""

import math

import pytest
from simulation_support import assert_near, passage, plain, scalar

from sdeverify import load, simulate

BROWNIAN = {"drift": 0, "diffusion": 1}
PLANAR = {"variables": ["x", "y"], "drift": [0, 0], "diffusion": [[1, 0], [0, 1]]}


@pytest.mark.parametrize(
    ("domain", "unsafe"),
    [
        ("-1 <= x <= 3", "x == 3"),
        ("-1 <= x <= 3", "2*x >= 6"),
        ("(x - 1)^2 <= 4", "x >= 3"),
        ("x >= -1", "3 <= x <= 3.000001"),
        ("x >= -1", "(x - 3)^2 <= 0"),
        ("x >= -1", "x^3 >= 27"),
        ("-1 <= x <= 0.5 or 0.5 <= x <= 4", "x >= 3"),
        ("-1 <= x <= 2 or 1 <= x <= 4", "x >= 3 or x <= -2"),
    ],
)
def test_gamblers_ruin_however_it_is_written(domain, unsafe):
    assert_near(plain(scalar(**BROWNIAN, domain=domain, initial="x == 0", unsafe=unsafe), 8000), 0.25, bias=0)


@pytest.mark.parametrize("domain", ["-1 <= x <= 2.999", "-1 <= x <= 1 or 1.001 <= x <= 4"])
def test_an_unsafe_set_beyond_a_small_gap_is_never_reached(domain):
    problem = scalar(**BROWNIAN, domain=f"{domain} or x >= 10", initial="x == 0", unsafe="x >= 3")
    assert plain(problem, 3000).hits == 0


def test_a_small_disc_is_not_stepped_over():
    problem = load(
        {**PLANAR, "domain": "x^2 + y^2 <= 4", "initial": {"x": 1, "y": 0}, "unsafe": "x^2 + y^2 <= 1e-4"}
    )
    assert_near(plain(problem, 6000), math.log(2) / math.log(200))


def test_a_corner_needs_both_conditions_at_once():
    # Harmonic measure: from the negative axis, a quarter of the wedge's angle from one side.
    sets = {"domain": "x <= 0 or y <= 0", "initial": {"x": -1, "y": 0}, "unsafe": ["x >= 0", "y == 0"]}
    assert_near(plain(load({**PLANAR, **sets}), 5000), 1 / 3)


def test_a_start_on_the_boundary_leaves_only_if_pushed_out():
    keys = {"domain": "x >= 0", "initial": "x == 0", "unsafe": "x >= 1"}
    assert simulate(scalar(drift=1, **keys)).estimate == 1
    assert plain(scalar(drift=1, diffusion=1, **keys), 500).hits == 0


def test_an_unsafe_start_fails_at_once():
    assert plain(scalar(**BROWNIAN, initial="0 <= x <= 1", unsafe="x >= 1", horizon=1e-3), 100).estimate == 1


def test_the_worst_start_of_a_union_on_a_curved_piece():
    initial = "(x + 3)^2 + y^2 <= 1 or x^2 + (y - 1)^2 <= 0.5"
    estimate = plain(load({**PLANAR, "initial": initial, "unsafe": "x + y >= 4", "horizon": 1}))
    assert estimate.initial == pytest.approx({"x": 0.5, "y": 1.5}, abs=0.03)
    assert_near(estimate, passage(2, 1, sigma=math.sqrt(2)))


def test_the_worst_start_need_not_be_the_nearest():
    # Half a turn later, the start furthest from the unsafe set is the nearest to it.
    spec = {"variables": ["x", "y"], "drift": ["-y", "x"], "diffusion": [[0.05, 0], [0, 0.05]], "horizon": 4}
    estimate = plain(load({**spec, "initial": "(x + 1)^2 + y^2 <= 0.04", "unsafe": "x >= 1.3"}), 500)
    assert estimate.initial == pytest.approx({"x": -1.2, "y": 0}, abs=0.05)


def test_the_worst_start_may_be_inside_the_initial_set():
    spec = {"variables": ["x", "k"], "drift": ["-20*(k - 0.3)^2", 0], "diffusion": [[1], [0]], "horizon": 1}
    estimate = plain(load({**spec, "initial": {"x": 0, "k": [-1, 1]}, "unsafe": "x >= 1"}))
    assert estimate.initial["k"] == pytest.approx(0.3, abs=0.08)


def test_a_ranged_parameter_takes_its_worst_value():
    problem = scalar(
        parameters={"k": [0.2, 1]}, drift="-k", diffusion=1, initial="x == 0", unsafe="x >= 1", horizon=2
    )
    estimate = plain(problem)
    assert estimate.initial == {"x": 0, "k": 0.2}
    assert_near(estimate, passage(1, 2, -0.2))


def test_an_unbounded_initial_set():
    estimate = plain(scalar(**BROWNIAN, initial="x <= 100", unsafe="x >= 101", horizon=1), 3000)
    assert estimate.initial == {"x": 100}
    assert any("unbounded" in note for note in estimate.notes)


def test_a_uniform_start_gives_the_average():
    keys = {"initial": "0 <= x <= 1", "initial_distribution": "uniform"}
    estimate = plain(scalar(**BROWNIAN, domain="0 <= x <= 2", unsafe="x >= 2", **keys))
    assert (estimate.start, estimate.initial) == ("average", None)
    assert_near(estimate, 0.25, bias=0)
    assert_near(simulate(scalar(drift="x", unsafe="x >= 2", horizon=1, **keys)), 1 - 2 / math.e, bias=0.005)


def test_the_worst_start_of_an_ode():
    spec = {"variables": ["x", "y"], "drift": ["-y", "x"], "initial": "(x + 1)^2 + y^2 <= 0.04", "horizon": 4}
    assert simulate(load({**spec, "unsafe": "x >= 1.19"})).estimate == 1
    assert simulate(load({**spec, "unsafe": "x >= 1.21"})).estimate == 0
